"""A rotated square of a picture, and the way from its pixels back to the picture's."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from capture.image.picture import Image, brightened
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array

# Bilinear sampling skips no pixel up to a step of 2. Beyond that it aliases, and keypoints jitter.
LONGEST_STEP_PX = 2.0


@dataclass(frozen=True)
class Crop:
    """A square of `side` pixels about (`x`, `y`), whose up is rotated clockwise from the picture's by `angle`.

    Pixel centres are at whole numbers, in the picture and in the cut-out alike.
    """

    x: float
    y: float
    side: float
    angle: float = 0.0

    @property
    def centre(self) -> Array:
        return np.array([self.x, self.y])

    @property
    def rotation(self) -> Array:
        """(2, 2): the cut-out's axes in the picture."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return np.array([[cos, -sin], [sin, cos]])

    def to_picture(self, points: Array, size: int) -> Array:
        """Points (..., xy) of a cut-out of `size` pixels, in the picture."""
        return (points - (size - 1) / 2) @ (self.rotation.T * (self.side / size)) + self.centre

    def cut(self, rgb: Image | Pyramid, size: int, border: int = cv2.BORDER_REPLICATE) -> Image:
        """The crop as a (size, size, rgb) picture, averaged down rather than sampled, at the pyramid's gain."""
        pyramid = Pyramid.of(rgb)
        step = self.side / size
        halvings = 0
        while step > LONGEST_STEP_PX * 2**halvings and min(rgb.shape[:2]) >> halvings > 1:
            halvings += 1
        scale = 0.5**halvings
        middle = (size - 1) / 2
        cos, sin = step * scale * math.cos(self.angle), step * scale * math.sin(self.angle)
        x, y = (self.x + 0.5) * scale - 0.5, (self.y + 0.5) * scale - 0.5
        matrix = np.array([[cos, -sin, x - middle * (cos - sin)], [sin, cos, y - middle * (sin + cos)]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        cut = cv2.warpAffine(pyramid.level(halvings), matrix, (size, size), flags=flags, borderMode=border)
        return brightened(np.asarray(cut), pyramid.gain)


def upright_crop(centre: Array, top: Array, margin: float) -> Crop:
    """The crop about `centre` that has `top` straight above it, `margin` times as far out as `top`."""
    x, y = centre.tolist()
    right, down = (top - centre).tolist()
    return Crop(x, y, 2 * margin * math.hypot(right, down), math.atan2(right, -down))


def search_views(width: int, height: int) -> list[Crop]:
    """The whole picture; then overlapping tiles, for small people; then the whole rotated, for those not upright."""
    x = (width - 1) / 2
    y = (height - 1) / 2
    long = max(width, height)
    short = min(width, height)
    views = [Crop(x, y, long)]
    for side in (short, 0.6 * short):
        across, down = (
            np.linspace(side / 2, extent - side / 2, math.ceil((extent - side) / (0.8 * side)) + 1) - 0.5
            for extent in (width, height)
        )
        views += [Crop(float(column), float(row), side) for row in down for column in across]
        views += [
            Crop(x, y, long, quarter_turns * math.pi / 2) for quarter_turns in ((1, -1) if side == short else (2,))
        ]
    return views


def crop_difference(a: Crop, b: Crop) -> float:
    """How unlike two crops are, as a share of the side of `b`.

    It is the largest of the shift, half the change of side, and a quarter of the angle between them in radians.
    """
    angle_share = abs(math.remainder(a.angle - b.angle, math.tau)) / 4
    return max(math.hypot(a.x - b.x, a.y - b.y), abs(a.side - b.side) / 2, angle_share * b.side) / max(b.side, 1)
