"""How far a rig is from the true one, at its worst camera. Neither figure depends on the choice of world or scale."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Camera
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import unit


def rotation_error_deg(rig: Sequence[Camera], truth: Sequence[Camera]) -> float:
    """The error of the rotation from the first camera to another."""
    return float(np.degrees(Rotation.from_matrix(_from_first(rig) @ _from_first(truth).mT).magnitude().max()))


def direction_error_deg(rig: Sequence[Camera], truth: Sequence[Camera]) -> float:
    """The error of the direction in which another camera sees the first."""
    return float(np.degrees(np.arccos(np.vecdot(_directions(rig), _directions(truth)).min().clip(-1, 1))))


def _from_first(rig: Sequence[Camera]) -> Array:
    return np.array([camera.rotation @ rig[0].rotation.T for camera in rig[1:]])


def _directions(rig: Sequence[Camera]) -> Array:
    return unit(np.array([camera.from_world(rig[0].centre) for camera in rig[1:]]))
