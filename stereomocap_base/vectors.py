"""Vectors along the last axis of an array. NaN stays NaN."""

import numpy as np

from stereomocap_base.arrays import Array, row_sums

UP = np.array([0.0, 0.0, 1.0])  # in the world
# A point is projected as if it were no nearer to the camera than this, which keeps Jacobians finite.
NEAREST_DEPTH_M = 0.15
_VECDOT_SLOWER_FROM = 300  # numbers in the array
_NEXT = np.array([1, 2, 0])
_PREVIOUS = np.array([2, 0, 1])


def length(vectors: Array) -> Array:
    is_small = np.size(vectors) < _VECDOT_SLOWER_FROM
    return np.sqrt(np.vecdot(vectors, vectors) if is_small else row_sums(vectors * vectors))


def unit(vectors: Array) -> Array:
    """Vectors scaled to length 1. A zero vector stays zero."""
    return vectors / np.maximum(length(vectors), 1e-12)[..., None]


def cross(a: Array, b: Array) -> Array:
    """`np.cross` for (..., 3), at a fifth of its cost on small arrays."""
    return a.take(_NEXT, -1) * b.take(_PREVIOUS, -1) - a.take(_PREVIOUS, -1) * b.take(_NEXT, -1)


def perpendicular(vectors: Array, axis: Array) -> Array:
    """The part of `vectors` at right angles to the unit vector `axis`."""
    return vectors - np.vecdot(vectors, axis)[..., None] * axis


def homogeneous(points: Array) -> Array:
    """Points (..., xy) as (..., xy1)."""
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], -1)


def unit_rays(points: Array) -> Array:
    """The directions (..., xyz) of points (..., xy) on the plane z = 1."""
    return unit(homogeneous(points))
