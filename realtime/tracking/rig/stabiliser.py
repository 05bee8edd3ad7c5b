"""Undoes a camera's rotations, as its background shows them, so that the filters see a camera that never moves.

A camera that only rotates sees each background ray r at R r. R is the robust Kabsch fit of the rays in the flow's key
picture to the same rays now.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_correction import LENS_SIZE, corrected, distort, undistort
from capture.detection import Flow
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.least_squares import reweighted_least_squares
from stereomocap_base.losses import GemanMcClureLoss
from stereomocap_base.rotations import kabsch_rotation, rotation_angle
from stereomocap_base.vectors import length, unit_rays

# The background of a fixed camera seems to rotate by up to this, through noise and compression.
STILL_RAD = np.radians(0.1)
# A hand's sway shows in this many frames.
SWAY_FRAMES = 60
# A camera is still once its background has been for this many frames.
STILL_FRAMES = 3
NO_CORRECTION = np.zeros(LENS_SIZE)


@dataclass(frozen=True)
class StabiliserOptions:
    # A corner is an outlier if it is off by more than this, and by this share of the rotation for intrinsics that are
    # not quite known. Most must be inliers.
    tolerance_rad: float = math.radians(0.25)
    lens_share: float = 0.1
    least_inlier_share: float = 0.6


def rotation_from_flow(
    lens: Intrinsics, then: Array, now: Array, options: StabiliserOptions | None = None
) -> Array | None:
    """`now_from_then` (3, 3) for background pixels (point, xy); None if no one rotation explains most of them."""
    options = options or StabiliserOptions()
    then, now = unit_rays(lens.normalise(then)), unit_rays(lens.normalise(now))
    has_rays = is_known(then + now)
    if not has_rays.any():
        return None
    then, now = then[has_rays], now[has_rays]

    def relative_squares(errors: Array) -> Array:
        return (errors / max(options.tolerance_rad, float(np.median(errors)))) ** 2

    def fit(weights: Array) -> tuple[Array, Array]:
        rotation = kabsch_rotation((now.T * weights) @ then)
        return rotation, relative_squares(length(now - then @ rotation.T))

    by_shift = relative_squares(length(now - then - np.median(now - then, axis=0)))
    rotation, _ = reweighted_least_squares(fit, GemanMcClureLoss(1.5), by_shift, iterations=3)
    inliers = length(now - then @ rotation.T) < options.tolerance_rad + options.lens_share * rotation_angle(rotation)
    return rotation if inliers.mean() >= options.least_inlier_share else None


class RotationStabiliser:
    """`now_from_first` takes directions in the camera as it first stood to the camera as it stands now.

    `turned_rad` is the sum of all its turns. `moved_s` is the last stamp at which the camera turned or may have: its
    background could not be followed.
    """

    def __init__(self) -> None:
        self.now_from_first = np.eye(3)
        self.turned_rad = 0.0
        self.moved_s = -np.inf
        self._flow: Flow | None = None
        self._key_from_first = np.eye(3)
        self._is_followed = False
        self._still_frames = 0
        self._history: deque[Array | None] = deque(maxlen=SWAY_FRAMES)

    @property
    def sway_rad(self) -> float:
        """How far the aim has lately strayed from its mean; infinite unless the background was mostly followed."""
        known = [each for each in self._history if each is not None]
        return float(np.sqrt(np.var(known, 0).sum() / 2)) if 2 * len(known) > len(self._history) else np.inf

    @property
    def is_still(self) -> bool:
        return self._still_frames >= STILL_FRAMES

    def add(self, flow: Flow | None, stamp_s: float, lens: Intrinsics, correction: Array = NO_CORRECTION) -> float:
        """Takes each frame's flow, or None for a frame that has none. Returns the angle that the camera turned by."""
        before = self.now_from_first
        if flow and flow is not self._flow:
            self._follow(flow, lens, correction)
        self._history.append(self.now_from_first if flow else None)
        turn_rad = 0.0 if self.now_from_first is before else rotation_angle(self.now_from_first @ before.T)
        self.turned_rad += turn_rad
        self._still_frames += 1
        if not (flow and self._is_followed) or turn_rad > 2 * STILL_RAD:
            self._still_frames = 0
            self.moved_s = stamp_s
        return turn_rad

    def _follow(self, flow: Flow, lens: Intrinsics, correction: Array) -> None:
        if self._flow is None or flow.key != self._flow.key:
            self._key_from_first = self.now_from_first
        self._flow = flow
        self._is_followed = True
        if nan_quantile(length(flow.now - flow.then)) < STILL_RAD * lens.focal_px:
            self.now_from_first = self._key_from_first
        elif (now_from_key := rotation_from_flow(corrected(lens, correction), flow.then, flow.now)) is not None:
            self.now_from_first = now_from_key @ self._key_from_first
        else:
            self._is_followed = False

    def stabilised(self, points: Array, correction: Array) -> Array:
        """Points (..., xy) on the plane z = 1, as the camera would have seen them when it first stood."""
        if not self.turned_rad:
            return points
        directions = unit_rays(undistort(points, correction)) @ self.now_from_first
        return distort(directions[..., :2] / directions[..., 2:], correction)
