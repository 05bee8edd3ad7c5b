"""The epipolar geometry of two cameras whose lenses and poses are known."""

import numpy as np

from calib.geometry.camera import Camera
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.vectors import cross

# Rounding leaves two cameras in one place about a thousandth of this apart.
LEAST_BASELINE_M = 1e-12


def fundamental_matrix(a: Camera, b: Camera) -> Array:
    """F (3, 3), with x_b' F x_a = 0 for the homogeneous, undistorted pixels of any point in the two cameras.

        F = K_b^-T [t]x R K_a^-1,    where b_from_a is (R, t)

    It is scaled by a positive factor to a Frobenius norm of 1. So its sign does not flip as the cameras move, and
    swapping them gives its transpose.
    """
    if not (a.is_placed and b.is_placed):
        raise UserError("a camera that has no place has no fundamental matrix: give two whose `is_placed` is true")
    rotation = b.rotation @ a.rotation.T
    translation = b.from_world(a.centre)
    if np.linalg.norm(translation) < LEAST_BASELINE_M:
        raise UserError("two cameras in one place have no fundamental matrix: give two different cameras")
    essential = cross(translation, rotation.T).T
    matrix = _inverse_matrix(b).T @ essential @ _inverse_matrix(a)
    return matrix / np.linalg.norm(matrix)


def _inverse_matrix(camera: Camera) -> Array:
    """Without any skew, which projection ignores as OpenCV does."""
    matrix = camera.lens.matrix.astype(float)
    matrix[0, 1] = 0.0
    return np.linalg.inv(matrix)
