"""Follows the room's corners from frame to frame, which shows whether the camera has turned."""

from dataclasses import dataclass

import cv2
import numpy as np

from body.keypoints import Person
from capture.detect.background.mask import room_mask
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
    # Most cameras stand still, and a glance at the corners tells so for a tenth of the cost of following them.
    # It passes if most have changed less than a shift by `still_px` of the whole picture would make them.
    glance_reach_px: int = 3
    still_px: float = 0.6
    most_glances: int = 15


class _Glance:
    """The pixels about some corners, as they were when those were last followed."""

    def __init__(self, rgb: Pyramid, corners: Array, options: FlowOptions) -> None:
        self._halvings = rgb.halvings_for(options.side_px)
        image = rgb.level(self._halvings)
        reach = options.glance_reach_px
        around = np.rint(corners / 2**self._halvings).astype(int)[:, :, None] + np.arange(-reach, reach + 1)
        columns, rows = (around[:, axis].clip(0, image.shape[1 - axis] - 1) for axis in range(2))
        self._greens = 3 * (rows[:, :, None] * image.shape[1] + columns[:, None]) + 1
        self._patches = image.take(self._greens).astype(np.int16)
        slopes = [np.abs(np.diff(self._patches, axis=axis)).mean((1, 2)) for axis in (1, 2)]
        self._allowed = np.minimum(*slopes) * self._patches[0].size * options.still_px / 2**self._halvings
        self._shape = rgb.shape
        self._left = options.most_glances

    def finds_still(self, rgb: Pyramid) -> bool:
        self._left -= 1
        if self._left < 0 or rgb.shape != self._shape:
            return False
        changes = np.abs(rgb.level(self._halvings).take(self._greens) - self._patches).sum((1, 2))
        return bool(2 * np.count_nonzero(changes < self._allowed) > len(changes))


class RoomFlow:
    def __init__(self, options: FlowOptions | None = None) -> None:
        self._options = options or FlowOptions()
        self._key = 0
        self._key_age = 0
        self._key_picture = np.zeros((0, 0), np.uint8)
        self._then = self._now = np.zeros((0, 2), np.float32)
        self._last: tuple[Flow, _Glance] | None = None

    def follow(self, rgb: Pyramid, people: tuple[Person, ...]) -> Flow | None:
        """Where the key picture's corners are now. When too few are left, this frame becomes the next key."""
        options = self._options
        if self._last and self._last[1].finds_still(rgb):
            return self._last[0]
        grey, scale = rgb.grey(options.side_px)
        self._key_age += 1
        flow = self._last = None
        if grey.shape == self._key_picture.shape and len(self._then) >= options.fewest_corners:
            found = self._find(grey)
            if found.sum() >= options.fewest_corners:
                then, now = ((points[found] + 0.5) * scale - 0.5 for points in (self._then, self._now))
                flow = Flow(self._key, then, now)
            if flow and found.mean() > 0.5:
                self._last = flow, _Glance(rgb, flow.now, options)
                return flow
        if flow or self._key_age >= options.retry_every_frames or grey.shape != self._key_picture.shape:
            mask = room_mask(grey, people, scale)
            corners = cv2.goodFeaturesToTrack(grey, options.corners, 0.02, max(grey.shape) / 16, mask=mask)
            self._then = np.asarray(() if corners is None else corners, np.float32).reshape(-1, 2)
            self._key = self._key + 1
            self._key_age = 0
            self._key_picture = grey
            self._now = self._then.copy()
        return flow

    def _find(self, grey: Image) -> Mask:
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
