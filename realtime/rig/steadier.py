"""Undo a camera's turns, as its background shows them, so that the filters see a camera that never moves."""

import numpy as np

from body.bones import quiet_quantile
from body.frames import length
from body.skeleton import Array
from calib.camera import Lens
from calib.knock import rays, turn_between
from capture.detection import Flow

# The background of a fixed camera seems to turn by up to this, through noise and compression.
STILL_RAD = np.radians(0.1)


class Steadier:
    """`now_from_first` takes directions in the camera as it first stood to the camera as it stands now."""

    def __init__(self) -> None:
        self.now_from_first = np.eye(3)
        self._flow: Flow | None = None
        self._key_from_first = np.eye(3)
        self._has_turned = False

    def follow(self, flow: Flow, lens: Lens, zoom: float = 1.0) -> None:
        before, self._flow = self._flow, flow
        if flow is before:
            return
        if before is None or flow.key != before.key:
            self._key_from_first = self.now_from_first
        if quiet_quantile(length(flow.now - flow.then)) < STILL_RAD * lens.focal_px * zoom:
            self.now_from_first = self._key_from_first
        elif (turn := turn_between(lens.zoomed(zoom), flow.then, flow.now)) is not None:
            self.now_from_first, self._has_turned = turn @ self._key_from_first, True

    def steadied(self, points: Array, zoom: float) -> Array:
        """Points (..., xy) on the plane z = 1, as the camera would have seen them when it first stood."""
        if not self._has_turned:
            return points
        directions = rays(points / zoom) @ self.now_from_first
        return zoom * directions[..., :2] / directions[..., 2:]
