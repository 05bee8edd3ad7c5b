"""One person in one frame, as the filters take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from body.keypoints import Person, sigma_scale
from calib.geometry.lens_correction import undistort
from stereomocap_base.arrays import Array, Indices, Mask, is_known
from stereomocap_base.vectors import length

# A camera that has shown nobody for this long, beyond one frame, has lost the person.
ABSENT_S = 0.4
# In one frame, a keypoint leaves its course by no more than this noise, and what this acceleration in m/s² adds.
JUMP_M = 0.05
FASTEST_ACCELERATION = 30.0


@dataclass(frozen=True, eq=False)
class Observation:
    """`points` (joint, xy) lie on the plane z = 1 of the intrinsics first assumed.

    `stamp_s` is on the camera's own clock. `person` is as the detector gave it, in pixels.
    """

    camera: int
    stamp_s: float
    points: Array
    confidence: Array
    person: Person

    @cached_property
    def present(self) -> Mask:
        """In the picture, however unsure the detector is."""
        return is_known(self.points)

    @cached_property
    def sigma_scale(self) -> Array:
        return np.where(self.present, sigma_scale(self.confidence), np.nan)

    @cached_property
    def seen(self) -> Mask:
        return np.isfinite(self.sigma_scale)

    @cached_property
    def usable(self) -> Array:
        """The points, NaN where the detector was guessing."""
        return np.where(self.seen[:, None], self.points, np.nan)

    def as_person(self) -> Person:
        """With these points in place of its pixels."""
        return replace(self.person, points=self.points, confidence=self.confidence)

    def undistorted(self, correction: Array) -> Self:
        """On the true plane z = 1, given its lens's correction."""
        return replace(self, points=undistort(self.points, correction)) if correction.any() else self

    def reordered(self, order: Indices) -> Self:
        return replace(self, points=self.points[order], confidence=self.confidence[order])


def jumps(views: Sequence[Observation], metres_per_unit: float) -> Mask:
    """(joint,): the keypoints of the last of three frames that a constant velocity does not predict."""
    if len(views) < 3:
        return np.zeros(len(views[-1].points), bool)
    first, second, third = views
    before_s = second.stamp_s - first.stamp_s
    step_s = third.stamp_s - second.stamp_s
    predicted = second.usable + (second.usable - first.usable) * step_s / max(before_s, step_s / 2, 1e-6)
    allowed_m = JUMP_M + FASTEST_ACCELERATION * max(before_s, step_s) ** 2 / 2
    return length(third.usable - predicted) * metres_per_unit > allowed_m
