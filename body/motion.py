"""A body's joints over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from body.skeleton import JOINT_COUNT, Array


@dataclass(frozen=True, eq=False)
class Motion:
    """Joint positions in the world: metres, Z up, the floor at Z = 0.

    `time_s` is (frame,) and increasing. `points` is (frame, joint, xyz), NaN where unknown.
    `views` is (frame, joint): how many cameras saw the joint, 0 where it is inferred.
    """

    time_s: Array
    points: Array
    views: NDArray[np.integer]

    def __post_init__(self) -> None:
        shape = (len(self.time_s), JOINT_COUNT)
        if self.points.shape != (*shape, 3) or self.views.shape != shape:
            raise ValueError(f"points {self.points.shape} and views {self.views.shape} do not fit {shape}")


def resample(time_s: Array, values: Array, at_s: Array, longest_gap_s: float) -> Array:
    """`values` (frame, ...) interpolated linearly at `at_s`; NaN across a longer gap and beyond either end."""
    result = np.full((len(at_s), *values.shape[1:]), np.nan)
    if len(time_s) == 0:
        return result
    after = np.searchsorted(time_s, at_s).clip(0, len(time_s) - 1)
    before = (after - 1).clip(0)
    span = time_s[after] - time_s[before]
    weight = (at_s - time_s[before]) / np.maximum(span, 1e-12)
    inside = (span <= longest_gap_s) & (weight >= 0) & (weight <= 1)
    blend = values[before] + weight.reshape(-1, *[1] * (values.ndim - 1)) * (values[after] - values[before])
    result[inside] = blend[inside]
    for neighbour in (before, after):
        exact = np.abs(time_s[neighbour] - at_s) < 1e-6
        result[exact] = values[neighbour[exact]]
    return result
