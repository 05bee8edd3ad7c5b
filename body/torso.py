"""The frame that is fixed to the torso. Everything is vectorised, and NaN stays NaN."""

import numpy as np

from body.skeleton import HIPS, SHOULDERS
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import cross, length, unit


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
