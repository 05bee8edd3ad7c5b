"""Directions, turns and the frames that are fixed to the torso. Everything is vectorised, and NaN stays NaN."""

import numpy as np

from body.skeleton import Array, Mask, pair

UP = np.array([0.0, 0.0, 1.0])
SHOULDERS, HIPS, ANKLES, SOLES = pair("shoulder"), pair("hip"), pair("ankle"), pair("heel", "big_toe")
TORSO, LIMB_JOINTS = pair("shoulder", "hip"), pair("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
FEET = pair("ankle", "heel", "big_toe").reshape(3, 2)  # (part, side)
_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def is_known(points: Array) -> Mask:
    """Which of the points (..., coordinate) are free of NaN."""
    return np.asarray(np.isfinite(points).all(-1))


def or_zero(values: Array) -> Array:
    """NaN made 0: `np.nan_to_num` at a tenth of its cost on small arrays."""
    return np.where(np.isnan(values), 0.0, values)


def length(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def unit(vectors: Array) -> Array:
    """Vectors (..., 3) scaled to length 1; a zero vector stays zero."""
    return vectors / np.maximum(length(vectors), 1e-12)[..., None]


def cross(a: Array, b: Array) -> Array:
    """`np.cross` for (..., 3), at a fifth of its cost on small arrays."""
    return a.take(_NEXT, -1) * b.take(_PREVIOUS, -1) - a.take(_PREVIOUS, -1) * b.take(_NEXT, -1)


def across(vectors: Array, axis: Array) -> Array:
    """The part of `vectors` at right angles to the unit vector `axis`."""
    return vectors - np.vecdot(vectors, axis)[..., None] * axis


def swing(vectors: Array, start: Array, end: Array) -> Array:
    """`vectors` turned by the least rotation that takes the unit vector `start` to the unit vector `end`."""
    half = unit(start + end)
    mirrored = vectors - 2 * np.vecdot(vectors, half)[..., None] * half
    return mirrored - 2 * np.vecdot(mirrored, end)[..., None] * end


def turned(vectors: Array, axis: Array, angle: Array) -> Array:
    """`vectors`, which are at right angles to the unit vector `axis`, turned about it by `angle` (...,) radians."""
    return np.cos(angle)[..., None] * vectors + np.sin(angle)[..., None] * cross(axis, vectors)


def angle_about(axis: Array, zero: Array, vectors: Array) -> Array:
    """How far about the unit vector `axis` the `vectors` lie from `zero`, which is at right angles to it."""
    return np.arctan2(np.vecdot(vectors, cross(axis, zero)), np.vecdot(vectors, zero))


def wrapped(angle: Array) -> Array:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def middle(points: Array, joints: np.ndarray) -> Array:
    """The point half way between two joints of poses (..., joint, xyz)."""
    return (points[..., joints[0], :] + points[..., joints[1], :]) / 2


def upright_frame(leftward: Array, upward: Array) -> Array:
    """Axes (..., 3, xyz) whose rows point forward, left and up; up is exactly along `upward`."""
    up = unit(upward)
    forward = unit(cross(leftward, up))
    left = cross(up, forward)
    axes = np.empty((*forward.shape[:-1], 3, 3))
    axes[..., 0, :], axes[..., 1, :], axes[..., 2, :] = forward, left, up
    return axes


def torso_frame(points: Array) -> tuple[Array, Array, Array]:
    """The mid-hip (..., xyz), the torso's axes as in `upright_frame`, and the backbone's length (...,).

    The backbone runs from mid-hip to mid-shoulder, and the torso faces half way between the hips and the shoulders.
    """
    origin = middle(points, HIPS)
    backbone = middle(points, SHOULDERS) - origin
    leftward = sum(unit(points[..., left, :] - points[..., right, :]) for left, right in (SHOULDERS, HIPS))
    return origin, upright_frame(np.asarray(leftward), backbone), length(backbone)


def best_rotation(correlation: Array) -> Array:
    """The proper rotation R (..., 3, 3) that maximises the sum of b . (R a), given the sum of outer(b, a)."""
    u, _, vt = np.linalg.svd(correlation)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return u @ vt
