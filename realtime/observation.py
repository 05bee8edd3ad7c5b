"""One person in one frame, as the filters take it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from body.keypoints import Person, looseness
from body.skeleton import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Observation:
    """`points` (joint, xy) lie on the plane z = 1 of the lens first assumed. `stamp_s` is on the camera's own clock."""

    camera: int
    stamp_s: float
    points: Array
    confidence: Array
    person: Person

    @cached_property
    def looseness(self) -> Array:
        return np.where(np.isfinite(self.points).all(1), looseness(self.confidence), np.nan)

    @cached_property
    def seen(self) -> Mask:
        return np.isfinite(self.looseness)

    @cached_property
    def usable(self) -> Array:
        """The points, NaN where the detector was guessing."""
        return np.where(self.seen[:, None], self.points, np.nan)

    def reordered(self, order: Indices) -> Self:
        return replace(self, points=self.points[order], confidence=self.confidence[order])
