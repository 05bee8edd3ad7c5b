"""Array types, and statistics for arrays in which NaN marks what is unknown."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

# The standard deviation of a Gaussian, over its median absolute deviation.
SD_PER_MAD = 1.4826


@cache
def _ones(count: int, dtype: np.dtype) -> Array:
    return np.ones(count, dtype)


def row_sums(values: Array) -> Array:
    """`values.sum(-1)`, at a fifth of its cost where that axis is short."""
    return values @ _ones(values.shape[-1], values.dtype)


def is_known(points: Array) -> Mask:
    """Which of the points (..., coordinate) are free of NaN."""
    return np.asarray(np.isfinite(row_sums(points)))


def nan_to_zero(values: Array) -> Array:
    """`np.nan_to_num`, at a tenth of its cost on small arrays."""
    return np.where(np.isnan(values), 0.0, values)


def nan_quantile(values: Array, share: float = 0.5, axis: int = 0) -> Array:
    """The quantile of the finite values along an axis: by default, their median.

    Unlike `np.nanquantile` it gives NaN without a warning where there are none, and it is fast on small arrays.
    """
    if values.ndim == 1:
        listed = np.sort(values[np.isfinite(values)]).tolist() or [np.nan]
        first, part = divmod(share * (len(listed) - 1), 1)
        return np.array(listed[int(first)] * (1 - part) + listed[int(first) + (part > 0)] * part)
    if values.shape[axis] == 0:
        return np.full(np.delete(values.shape, axis), np.nan)
    ordered = np.sort(values, axis=axis)
    place = share * (np.isfinite(values).sum(axis, keepdims=True) - 1).clip(0)
    below, above = (np.take_along_axis(ordered, end(place).astype(int), axis) for end in (np.floor, np.ceil))
    return (below + (above - below) * (place % 1)).squeeze(axis)


def robust_sd(values: Array) -> Array:
    """The standard deviation along the first axis, from the median absolute deviation."""
    return SD_PER_MAD * nan_quantile(np.abs(values - nan_quantile(values)))


def equal_rows(masks: Mask) -> list[tuple[Mask, Indices]]:
    """Each distinct row of `masks` (row, column), with the indices at which it occurs."""
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(masks):
        groups.setdefault(row.tobytes(), []).append(index)
    return [(masks[indices[0]], np.array(indices)) for indices in groups.values()]
