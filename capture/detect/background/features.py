"""Describes the background by its straight edges and, for a camera that shares it with another, by SIFT features."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from body.keypoints import Person
from calib.background.features import ImageFeatures
from calib.background.vanishing import find_edges
from capture.detect.background import background_mask
from capture.detection import Detail
from capture.image.picture import Image
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array


@dataclass(frozen=True)
class FeatureOptions:
    side_px: int = 1280  # any larger, and noise breaks long edges into pieces
    most_points: int = 2500
    least_contrast: float = 0.006  # low, because rooms behind a desk are dim
    # SIFT needs 230 bytes a pixel, so a picture is described in strips. The margin holds a usual feature's patch.
    strip_pixels: int = 310_000
    strip_margin_px: int = 32


def describe(
    rgb: Pyramid, people: tuple[Person, ...], detail: Detail, options: FeatureOptions | None = None
) -> ImageFeatures:
    options = options or FeatureOptions()
    grey, scale = rgb.grey(options.side_px)
    points = np.zeros((0, 2))
    descriptors = np.zeros((0, 128), np.uint8)
    background = background_mask(grey, people, scale)
    if detail == Detail.POINTS:
        points, descriptors = _sift(grey, background, options)
    return ImageFeatures((points + 0.5) * scale - 0.5, descriptors, (find_edges(grey, background) + 0.5) * scale - 0.5)


def _sift(grey: Image, background: Image, options: FeatureOptions) -> tuple[Array, NDArray[np.uint8]]:
    """Lowe, "Distinctive Image Features from Scale-Invariant Keypoints"."""
    sift = cv2.SIFT.create(options.most_points, contrastThreshold=options.least_contrast, enable_precise_upscale=True)
    points = []
    strengths = []
    descriptors = []
    rows = max(options.strip_pixels // grey.shape[1] // 16, 1) * 16
    for top in range(0, len(grey), rows):
        strip = slice(max(top - options.strip_margin_px, 0), top + rows + options.strip_margin_px)
        mask = np.zeros_like(background)
        mask[top : top + rows] = background[top : top + rows]
        keypoints, described = sift.detectAndCompute(grey[strip], mask[strip])
        points += [(keypoint.pt[0], keypoint.pt[1] + strip.start) for keypoint in keypoints]
        strengths += [keypoint.response for keypoint in keypoints]
        descriptors += list(described if keypoints else ())
    best = np.argsort(-np.array(strengths), kind="stable")[: options.most_points]
    return np.array(points).reshape(-1, 2)[best], np.array(descriptors, np.uint8).reshape(-1, 128)[best]
