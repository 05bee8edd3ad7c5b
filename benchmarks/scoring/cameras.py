"""How far a pair of cameras is from the true pair. Neither figure depends on the choice of world or scale."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Camera
from stereomocap_base.arrays import Array


def rotation_error_deg(rig: Sequence[Camera], truth: Sequence[Camera]) -> float:
    """The error of the rotation from the first camera to the second."""
    return float(np.degrees(Rotation.from_matrix(_b_from_a(rig) @ _b_from_a(truth).T).magnitude()))


def direction_error_deg(rig: Sequence[Camera], truth: Sequence[Camera]) -> float:
    """The error of the direction in which the second camera sees the first."""
    return float(np.degrees(np.arccos(np.clip(_direction(rig) @ _direction(truth), -1, 1))))


def _b_from_a(rig: Sequence[Camera]) -> Array:
    return rig[1].rotation @ rig[0].rotation.T


def _direction(rig: Sequence[Camera]) -> Array:
    baseline = rig[1].from_world(rig[0].centre)
    return baseline / np.linalg.norm(baseline)
