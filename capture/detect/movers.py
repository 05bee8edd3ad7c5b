"""Finds people by their movement, where the person finder fails: it goes by faces.

Two small pictures a moment apart are compared, outside everybody who is known. The comparison is of logarithms, so a
dim corner counts like a bright one.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from capture.detect.background import hulls_mask
from capture.image.crop import Crop
from capture.image.picture import Image
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array

_LOGARITHMS = np.rint(70 * np.log(1 + np.arange(256) / 8)).astype(np.uint8)


@dataclass(frozen=True)
class MoverOptions:
    side_px: int = 320  # optical flow makes the pyramid's level for this size anyway
    least_change: int = 8  # in seventieths of a logarithm: about 12%
    most_changed: float = 0.3  # where a larger share of the picture changes, the camera moved or the light did
    # A person's moving outline is broken. Gaps of these shares of the short side are closed, upwards and across.
    gap_shares: tuple[float, float] = (0.12, 0.05)
    least_share: float = 0.12  # of that side: the network finds nobody smaller
    crop_per_extent: float = 1.9  # seldom does all of a person move
    # After each look that finds nobody, the next waits this many times longer: shadows and screens go on moving.
    wait_growth: float = 1.4
    longest_wait_s: float = 1.5


class Movers:
    """Of one camera."""

    def __init__(self, options: MoverOptions | None = None) -> None:
        self._options = options or MoverOptions()
        self._before: tuple[Image, list[Array]] | None = None
        self._compared_s = -math.inf
        self._looked_s = -math.inf
        self._wait_s = 0.0

    def find(self, rgb: Pyramid, time_s: float, people: list[Array], every_s: float) -> list[Crop]:
        """A crop about each moving thing, the largest first. `people` are the keypoints of those who are known."""
        if time_s - self._compared_s < 0.9 * every_s:
            return []
        self._compared_s = time_s
        grey, scale = rgb.grey(self._options.side_px)
        now = np.asarray(cv2.LUT(cv2.blur(grey, (3, 3)), _LOGARITHMS), np.uint8)
        before, self._before = self._before, (now, people)
        if before is None or before[0].shape != now.shape or time_s - self._looked_s < self._wait_s:
            return []
        changed = cv2.compare(cv2.absdiff(now, before[0]), np.full_like(now, self._options.least_change), cv2.CMP_GT)
        if cv2.countNonZero(changed) > self._options.most_changed * changed.size:
            return []
        return self._crops(np.asarray(changed, np.uint8) & hulls_mask(grey, [*people, *before[1]], scale), scale)

    def note_outcome(self, was_anybody: bool) -> None:
        """Of a look at one of the last crops."""
        options = self._options
        longer_s = min(max(self._wait_s, 0.1) * options.wait_growth, options.longest_wait_s)
        self._wait_s = 0.0 if was_anybody else longer_s
        self._looked_s = self._compared_s

    def _crops(self, changed: Image, scale: Array) -> list[Crop]:
        options = self._options
        short_px = min(changed.shape)
        solid = cv2.morphologyEx(changed, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
        if cv2.countNonZero(solid) < options.least_share * short_px:
            return []
        gaps = np.ones([int(share * short_px / 2) * 2 + 1 for share in options.gap_shares], np.uint8)
        outlines, _ = cv2.findContours(
            cv2.morphologyEx(solid, cv2.MORPH_CLOSE, gaps), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
        )
        boxes = sorted(map(cv2.boundingRect, outlines), key=lambda box: -box[2] * box[3])
        return [
            Crop(
                (x + width / 2) * scale[0],
                (y + height / 2) * scale[1],
                options.crop_per_extent * max(width, height) * scale[1],
            )
            for x, y, width, height in boxes
            if height >= options.least_share * short_px
        ]
