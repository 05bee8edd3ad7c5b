"""One person in one frame, as the filters take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from body.keypoints import Person, sigma_scale
from stereomocap_base.arrays import Array, Indices, Mask, is_known
from stereomocap_base.vectors import length

# A camera that has shown nobody for this long, beyond one frame, has lost the person.
ABSENT_S = 0.4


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

    def reordered(self, order: Indices) -> Self:
        return replace(self, points=self.points[order], confidence=self.confidence[order])


class ConstantVelocityResidual(NamedTuple):
    """How far each keypoint (joint,) has left the straight course of its last two frames, over `span_s`."""

    distances_m: Array
    span_s: float

    def allowance_m(self, noise_m: float, acceleration: float) -> float:
        """The distance that noise and an acceleration, in m/s², account for."""
        return noise_m + acceleration * self.span_s**2 / 2

    @classmethod
    def of(cls, views: Sequence[Observation], metres_per_unit: float) -> "ConstantVelocityResidual":
        if len(views) < 3:
            return cls(np.full(len(views[-1].points), np.nan), 0.0)
        first, second, third = views
        before_s, step_s = second.stamp_s - first.stamp_s, third.stamp_s - second.stamp_s
        off = third.usable - second.usable - (second.usable - first.usable) * step_s / max(before_s, step_s / 2, 1e-6)
        return cls(length(off) * metres_per_unit, max(before_s, step_s))
