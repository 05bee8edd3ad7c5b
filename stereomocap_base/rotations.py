"""Rotations and similarity transforms. Angles are in radians. A rotation vector is the axis times the angle."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.vectors import cross, unit


def rotation_matrices(vectors: Array) -> Array:
    """The exponential map, from rotation vectors (..., 3) to matrices (..., 3, 3)."""
    if vectors.ndim == 1:
        return _rodrigues(*vectors.tolist())
    from scipy.spatial.transform import Rotation  # here, so that the command line starts quickly

    return Rotation.from_rotvec(vectors.reshape(-1, 3)).as_matrix().reshape(*vectors.shape, 3)


def _rodrigues(x: float, y: float, z: float) -> Array:
    """R = I cos t + [k]x sin t + k k' (1 - cos t), for the axis k and the angle t.

    One matrix is needed several times a frame, and for that the libraries cost five times as much.
    """
    angle = math.hypot(x, y, z) + 1e-300
    x, y, z = x / angle, y / angle, z / angle
    cos, sin = math.cos(angle), math.sin(angle)
    u, v, w = x * (1 - cos), y * (1 - cos), z * (1 - cos)
    return np.array(
        [
            [u * x + cos, u * y - z * sin, u * z + y * sin],
            [v * x + z * sin, v * y + cos, v * z - x * sin],
            [w * x - y * sin, w * y + x * sin, w * z + cos],
        ]
    )


def rotation_angle(rotation: Array) -> float:
    """The angle of a rotation matrix, from trace R = 1 + 2 cos t."""
    return float(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1)))


def kabsch_rotation(correlation: Array) -> Array:
    """The proper rotation R (..., 3, 3) that minimises sum |b - R a|², given the sum of b a'.

    Kabsch, "A Solution for the Best Rotation to Relate Two Sets of Vectors".
    """
    u, _, vt = np.linalg.svd(correlation)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt


def swing(vectors: Array, start: Array, end: Array) -> Array:
    """`vectors` after the least rotation that takes the unit vector `start` to the unit vector `end`."""
    half = unit(start + end)
    mirrored = vectors - 2 * np.vecdot(vectors, half)[..., None] * half
    return mirrored - 2 * np.vecdot(mirrored, end)[..., None] * end


def rotated_about(vectors: Array, axis: Array, angle: Array) -> Array:
    """`vectors`, which are at right angles to the unit vector `axis`, rotated about it by `angle` (...,)."""
    return np.cos(angle)[..., None] * vectors + np.sin(angle)[..., None] * cross(axis, vectors)


def angle_about(axis: Array, zero: Array, vectors: Array) -> Array:
    """How far about the unit vector `axis` the `vectors` lie from `zero`, which is at right angles to it."""
    return np.arctan2(np.vecdot(vectors, cross(axis, zero)), np.vecdot(vectors, zero))


def wrap_angle(angle: Array) -> Array:
    """The same angle, from -pi to pi."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


@dataclass(frozen=True, eq=False)
class Similarity:
    """An element of Sim(3): `y = scale * rotation @ x + translation`. Call it on points (..., xyz)."""

    scale: float = 1.0
    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def fit(cls, source: Array, target: Array) -> Self:
        """The map of points (point, xyz) onto others.

        The scale is the ratio of their spreads, so noise does not shrink it and the inverse fit is the inverse map
        (Horn, "Closed-Form Solution of Absolute Orientation Using Unit Quaternions").
        """
        a, b = source - source.mean(0), target - target.mean(0)
        scale = float(np.sqrt((b**2).sum() / (a**2).sum()))
        rotation = kabsch_rotation(b.T @ a)
        return cls(scale, rotation, target.mean(0) - scale * rotation @ source.mean(0))

    def __call__(self, points: Array) -> Array:
        return self.scale * points @ self.rotation.T + self.translation

    def __matmul__(self, inner: Self) -> Self:
        return type(self)(self.scale * inner.scale, self.rotation @ inner.rotation, self(inner.translation))
