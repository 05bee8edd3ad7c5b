"""Sparse optical flow of the background (pyramidal Lucas-Kanade), which shows whether the camera has rotated."""

from dataclasses import dataclass

import cv2
import numpy as np

from body.keypoints import Person
from capture.detect.background import background_mask
from capture.detection import Flow
from capture.image.picture import Image
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array, Mask


@dataclass(frozen=True)
class FlowOptions:
    side_px: int = 320  # at this size a tenth of a pixel is 0.02 degrees
    corners: int = 40
    fewest_corners: int = 8
    most_difference: float = 12.0  # in grey levels; a corner whose patch differs by more is hidden, or lit differently
    retry_every_frames: int = 15  # a bare wall is not searched for corners again at every frame
    # Most cameras stand still. Comparing the patches at the corners shows that for a tenth of the cost of tracking.
    # The camera is still if most patches have changed less than they would under a shift of `still_px`.
    patch_radius_px: int = 3
    still_px: float = 0.6
    most_still_frames: int = 15


class _StillnessCheck:
    """Compares the patches around some corners with how they looked when those were last tracked."""

    def __init__(self, rgb: Pyramid, corners: Array, options: FlowOptions) -> None:
        self._halvings = rgb.halvings_for(options.side_px)
        image = rgb.level(self._halvings)
        radius = options.patch_radius_px
        around = np.rint(corners / 2**self._halvings).astype(int)[:, :, None] + np.arange(-radius, radius + 1)
        columns, rows = (around[:, axis].clip(0, image.shape[1 - axis] - 1) for axis in range(2))
        self._green_indices = 3 * (rows[:, :, None] * image.shape[1] + columns[:, None]) + 1
        self._patches = image.take(self._green_indices).astype(np.int16)
        gradients = [np.abs(np.diff(self._patches, axis=axis)).mean((1, 2)) for axis in (1, 2)]
        self._allowed = np.minimum(*gradients) * self._patches[0].size * options.still_px / 2**self._halvings
        self._shape = rgb.shape
        self._checks_left = options.most_still_frames

    def is_still(self, rgb: Pyramid) -> bool:
        self._checks_left -= 1
        if self._checks_left < 0 or rgb.shape != self._shape:
            return False
        changes = np.abs(rgb.level(self._halvings).take(self._green_indices) - self._patches).sum((1, 2))
        return bool(2 * np.count_nonzero(changes < self._allowed) > len(changes))


class BackgroundFlow:
    """Tracks the corners of a key picture into each later frame of one camera."""

    def __init__(self, options: FlowOptions | None = None) -> None:
        self._options = options or FlowOptions()
        self._key = 0
        self._key_age = 0
        self._key_picture = np.zeros((0, 0), np.uint8)
        self._key_corners = np.zeros((0, 2), np.float32)
        self._corners = np.zeros((0, 2), np.float32)
        self._last: tuple[Flow, _StillnessCheck] | None = None

    def track(self, rgb: Pyramid, people: tuple[Person, ...]) -> Flow | None:
        """Where the key picture's corners are now. When too few are left, this frame becomes the next key."""
        options = self._options
        if self._last and self._last[1].is_still(rgb):
            return self._last[0]
        grey, scale = rgb.grey(options.side_px)
        self._key_age += 1
        self._last = None
        flow = None
        if grey.shape == self._key_picture.shape and len(self._key_corners) >= options.fewest_corners:
            found = self._track(grey)
            if found.sum() >= options.fewest_corners:
                then, now = ((points[found] + 0.5) * scale - 0.5 for points in (self._key_corners, self._corners))
                flow = Flow(self._key, then, now)
            if flow and found.mean() > 0.5:
                self._last = flow, _StillnessCheck(rgb, flow.now, options)
                return flow
        if flow or self._key_age >= options.retry_every_frames or grey.shape != self._key_picture.shape:
            mask = background_mask(grey, people, scale)
            corners = cv2.goodFeaturesToTrack(grey, options.corners, 0.02, max(grey.shape) / 16, mask=mask)
            self._key_corners = np.asarray(() if corners is None else corners, np.float32).reshape(-1, 2)
            self._key += 1
            self._key_age = 0
            self._key_picture = grey
            self._corners = self._key_corners.copy()
        return flow

    def _track(self, grey: Image) -> Mask:
        now, found, difference = cv2.calcOpticalFlowPyrLK(
            self._key_picture,
            grey,
            self._key_corners,
            self._corners.copy(),
            winSize=(11, 11),
            maxLevel=3,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        good = (found.ravel() > 0) & (difference.ravel() < self._options.most_difference)
        if good.any():
            moved = np.asarray(now) - self._key_corners
            self._corners = (self._key_corners + np.where(good[:, None], moved, np.median(moved[good], 0))).astype(
                np.float32
            )
        return np.asarray(good)
