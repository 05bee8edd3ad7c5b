"""Plain triangulation through known cameras, which serves as a baseline and for the studio's reference."""

from collections.abc import Sequence

import numpy as np

from calib.geometry.camera import Camera
from stereomocap_base.arrays import Array, is_known


def triangulate(rig: Sequence[Camera], pixels: Array) -> Array:
    """Points (..., xyz) from pixels (camera, ..., xy) by the direct linear transform; NaN unless all see them."""
    equations = []
    for camera, seen in zip(rig, np.nan_to_num(pixels), strict=True):
        projection = np.column_stack([camera.rotation, camera.translation])
        equations.append(camera.lens.normalise(seen)[..., None] * projection[2] - projection[:2])
    homogeneous = np.linalg.svd(np.concatenate(equations, -2))[2][..., -1, :]
    return np.where(is_known(pixels).all(0)[..., None], homogeneous[..., :3] / homogeneous[..., 3:], np.nan)
