"""Undoes a camera's rotations, as its background shows them, so that the filters see a camera that never moves.

A camera that only rotates sees each background ray r at R r. R is the robust Kabsch fit of the rays in the flow's key
picture to the same rays now.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from calib.geometry.camera import Intrinsics
from capture.detection import Flow
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.least_squares import reweighted_least_squares
from stereomocap_base.losses import GemanMcClureLoss
from stereomocap_base.rotations import kabsch_rotation, rotation_angle
from stereomocap_base.vectors import length, unit_rays

# The background of a fixed camera seems to rotate by up to this, through noise and compression.
STILL_RAD = np.radians(0.1)
# A hand's shake shows in this many frames.
SHAKE_FRAMES = 60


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
    """`now_from_first` takes directions in the camera as it first stood to the camera as it stands now."""

    def __init__(self) -> None:
        self.now_from_first = np.eye(3)
        self._flow: Flow | None = None
        self._key_from_first = np.eye(3)
        self._has_rotated = False
        self._history: deque[Array | None] = deque(maxlen=SHAKE_FRAMES)

    @property
    def shake_rad(self) -> float:
        """How far the aim has lately strayed from its mean; infinite unless the background was mostly followed."""
        known = [each for each in self._history if each is not None]
        return float(np.sqrt(np.var(known, 0).sum() / 2)) if 2 * len(known) > len(self._history) else np.inf

    def add(self, flow: Flow | None, lens: Intrinsics, focal_scale: float = 1.0) -> None:
        """Takes each frame's flow, or None for a frame that has none."""
        if flow and flow is not self._flow:
            self._follow(flow, lens.with_focal_scale(focal_scale))
        self._history.append(self.now_from_first if flow else None)

    def _follow(self, flow: Flow, lens: Intrinsics) -> None:
        if self._flow is None or flow.key != self._flow.key:
            self._key_from_first = self.now_from_first
        self._flow = flow
        if nan_quantile(length(flow.now - flow.then)) < STILL_RAD * lens.focal_px:
            self.now_from_first = self._key_from_first
        elif (now_from_key := rotation_from_flow(lens, flow.then, flow.now)) is not None:
            self.now_from_first = now_from_key @ self._key_from_first
            self._has_rotated = True

    def stabilised(self, points: Array, focal_scale: float) -> Array:
        """Points (..., xy) on the plane z = 1, as the camera would have seen them when it first stood."""
        if not self._has_rotated:
            return points
        directions = unit_rays(points / focal_scale) @ self.now_from_first
        return focal_scale * directions[..., :2] / directions[..., 2:]
