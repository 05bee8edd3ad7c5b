"""Undo a camera's turns, as its background shows them, so that the filters see a camera that never moves."""

from collections import deque

import numpy as np

from calib.geometry.camera import Intrinsics
from calib.recovery.bump import turn_between
from capture.detection import Flow
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.vectors import length, unit_rays

# The background of a fixed camera seems to turn by up to this, through noise and compression.
STILL_RAD = np.radians(0.1)
# A hand's wobble shows in this many frames.
WOBBLE_FRAMES = 60


class RotationStabiliser:
    """`now_from_first` takes directions in the camera as it first stood to the camera as it stands now."""

    def __init__(self) -> None:
        self.now_from_first = np.eye(3)
        self._flow: Flow | None = None
        self._key_from_first = np.eye(3)
        self._has_turned = False
        self._attitudes: deque[Array | None] = deque(maxlen=WOBBLE_FRAMES)

    @property
    def wobble_rad(self) -> float:
        """How far the aim has lately strayed from its mean; infinite unless the background was mostly followed."""
        known = [each for each in self._attitudes if each is not None]
        return float(np.sqrt(np.var(known, 0).sum() / 2)) if 2 * len(known) > len(self._attitudes) else np.inf

    def follow(self, flow: Flow | None, lens: Intrinsics, zoom: float = 1.0) -> None:
        """Takes each frame's flow, or None for a frame that has none."""
        if flow and flow is not self._flow:
            self._turn(flow, lens, zoom)
        self._attitudes.append(self.now_from_first if flow else None)

    def _turn(self, flow: Flow, lens: Intrinsics, zoom: float) -> None:
        before, self._flow = self._flow, flow
        if before is None or flow.key != before.key:
            self._key_from_first = self.now_from_first
        if nan_quantile(length(flow.now - flow.then)) < STILL_RAD * lens.focal_px * zoom:
            self.now_from_first = self._key_from_first
        elif (turn := turn_between(lens.with_focal_scale(zoom), flow.then, flow.now)) is not None:
            self.now_from_first, self._has_turned = turn @ self._key_from_first, True

    def steadied(self, points: Array, zoom: float) -> Array:
        """Points (..., xy) on the plane z = 1, as the camera would have seen them when it first stood."""
        if not self._has_turned:
            return points
        directions = unit_rays(points / zoom) @ self.now_from_first
        return zoom * directions[..., :2] / directions[..., 2:]
