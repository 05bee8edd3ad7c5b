"""The background of one camera: followed from frame to frame, and described for matching with another camera."""

from dataclasses import dataclass

import cv2
import numpy as np

from body.keypoints import Person
from calib.vanishing import find_edges
from capture.detection import Features, Flow
from capture.picture import Image, halve
from capture.pyramid import Pyramid


@dataclass(frozen=True)
class RoomOptions:
    # At this size a tenth of a pixel is 0.02 degrees, and following the corners takes a third of a millisecond.
    flow_side_px: int = 320
    corners: int = 40
    fewest_corners: int = 8
    # A corner whose patch differs by more than this many grey levels is hidden, or lit differently.
    most_difference: float = 12.0
    # A bare wall is not searched for corners again at every frame.
    retry_every_frames: int = 15
    feature_side_px: int = 1280
    features: int = 2500
    least_contrast: float = 0.006  # low, because rooms behind a desk are dim
    # SIFT needs 230 bytes a pixel, so a picture is described in strips. The margin holds a usual feature's patch.
    strip_pixels: int = 310_000
    strip_margin_px: int = 32
    # Hair, clothes and shadow reach this share of a person's size beyond the keypoints.
    margin: float = 0.11


class Room:
    def __init__(self, options: RoomOptions | None = None) -> None:
        self._options = options or RoomOptions()
        self._key, self._key_age = 0, 0
        self._key_picture = np.zeros((0, 0), np.uint8)
        self._then = self._now = np.zeros((0, 2), np.float32)

    def flow(self, rgb: Pyramid, people: tuple[Person, ...]) -> Flow | None:
        """Where the key picture's corners are now. When too few are left, this frame becomes the next key."""
        options = self._options
        grey = _shrunk(rgb, options.flow_side_px)
        scale = np.array(rgb.shape[1::-1]) / grey.shape[::-1]
        self._key_age += 1
        flow = None
        if grey.shape == self._key_picture.shape and len(self._then) >= options.fewest_corners:
            found = self._follow(grey)
            if found.sum() >= options.fewest_corners:
                then, now = ((points[found] + 0.5) * scale - 0.5 for points in (self._then, self._now))
                flow = Flow(self._key, then, now)
            if flow and found.mean() > 0.5:
                return flow
        if flow or self._key_age >= options.retry_every_frames or grey.shape != self._key_picture.shape:
            mask = self._background(grey, people, scale)
            corners = cv2.goodFeaturesToTrack(grey, options.corners, 0.02, max(grey.shape) / 16, mask=mask)
            self._then = np.asarray(() if corners is None else corners, np.float32).reshape(-1, 2)
            self._key, self._key_age, self._key_picture, self._now = self._key + 1, 0, grey, self._then.copy()
        return flow

    def _follow(self, grey: Image) -> np.ndarray:
        now, found, difference = cv2.calcOpticalFlowPyrLK(
            self._key_picture,
            grey,
            self._then,
            self._now.copy(),
            winSize=(11, 11),
            maxLevel=3,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        good = (found.ravel() > 0) & (difference.ravel() < self._options.most_difference)
        if good.any():
            moved = np.asarray(now) - self._then
            self._now = (self._then + np.where(good[:, None], moved, np.median(moved[good], 0))).astype(np.float32)
        return np.asarray(good)

    def features(self, rgb: Pyramid, people: tuple[Person, ...]) -> Features:
        """SIFT features (Lowe, "Distinctive Image Features from Scale-Invariant Keypoints") away from the people."""
        options = self._options
        grey = _shrunk(rgb, options.feature_side_px)
        scale = np.array(rgb.shape[1::-1]) / grey.shape[::-1]
        sift = cv2.SIFT.create(options.features, contrastThreshold=options.least_contrast, enable_precise_upscale=True)
        background = self._background(grey, people, scale)
        points, strengths, descriptors = [], [], []
        for top in range(0, len(grey), rows := max(options.strip_pixels // grey.shape[1] // 16, 1) * 16):
            strip = slice(max(top - options.strip_margin_px, 0), top + rows + options.strip_margin_px)
            mask = np.zeros_like(background)
            mask[top : top + rows] = background[top : top + rows]
            keypoints, described = sift.detectAndCompute(grey[strip], mask[strip])
            points += [(keypoint.pt[0], keypoint.pt[1] + strip.start) for keypoint in keypoints]
            strengths += [keypoint.response for keypoint in keypoints]
            descriptors += list(described if keypoints else ())
        best = np.argsort(-np.array(strengths), kind="stable")[: options.features]
        found = np.array(points).reshape(-1, 2)[best]
        described = np.array(descriptors, np.uint8).reshape(-1, 128)[best]
        return Features((found + 0.5) * scale - 0.5, described, (find_edges(grey) + 0.5) * scale - 0.5)

    def _background(self, grey: Image, people: tuple[Person, ...], scale: np.ndarray) -> Image:
        mask = np.full(grey.shape, 255, np.uint8)
        for person in people:
            points = person.points[np.isfinite(person.points).all(1)] / scale
            if len(points):
                hull = cv2.convexHull(points.astype(np.int32))
                cv2.fillConvexPoly(mask, hull, 0)
                cv2.polylines(mask, [hull], True, 0, 1 + int(2 * self._options.margin * np.ptp(points, axis=0).max()))
        return mask


def _shrunk(rgb: Pyramid, long_side: int) -> Image:
    """Grey, and no larger than `long_side`."""
    shrink = max(rgb.shape[:2]) / long_side
    if shrink <= 1:
        return np.asarray(cv2.cvtColor(rgb.level(0), cv2.COLOR_RGB2GRAY))
    size = (max(round(rgb.shape[1] / shrink), 1), max(round(rgb.shape[0] / shrink), 1))
    grey = np.asarray(cv2.cvtColor(rgb.level(1 if shrink >= 2 and min(rgb.shape[:2]) > 1 else 0), cv2.COLOR_RGB2GRAY))
    while grey.shape[1] >= 2 * size[0] and grey.shape[0] >= 2 * size[1]:
        grey = halve(grey)
    return np.asarray(cv2.resize(grey, size, interpolation=cv2.INTER_LINEAR))
