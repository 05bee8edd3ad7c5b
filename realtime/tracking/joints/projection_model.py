"""How one camera sees the body filter's joints at one time."""

import numpy as np

from calib.geometry.camera import Camera
from realtime.tracking.joints.body_filter import SIZE, BodyFilter, columns
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.rotations import rotation_matrices

# A joint that strays to the lens itself must not make the slopes infinite.
NEAREST_M = 0.2
# (xyz, turn * xyz): a point's product with this is how it moves with a small turn about each axis.
_TURNED = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


class ProjectionModel:
    """Lengths across the line of sight are at the person."""

    def __init__(self, body: BodyFilter, camera: Camera, index: int, time_s: float) -> None:
        self._body, self._index, self._ahead_s = body, index, time_s - body.time_s
        self.focal_scale = camera.lens.focal_px
        turn = rotation_matrices(body.sways[index])
        self._rotation = turn @ camera.rotation
        local = body.at(time_s) @ self._rotation.T + turn @ camera.translation
        self.depth = np.maximum(local[:, 2:], NEAREST_M)
        self._plane = local[:, :2] / self.depth
        local[:, 2:] = self.depth
        self.by_sway = self._flattened((local @ _TURNED).reshape(-1, 3, 3).mT)

    @property
    def metres_per_unit(self) -> float:
        """Of observed points, at the person."""
        return float(self.depth.sum()) / len(self.depth) / self.focal_scale

    def _flattened(self, moves: Array) -> Array:
        """(joint, xy, cause), from moves (joint, xyz, cause) in the camera's frame."""
        return moves[:, :2] - self._plane[..., None] * moves[:, 2:]

    def misses(self, points: Array) -> Array:
        """(..., joint, xy) in metres, for observed points (..., joint, xy)."""
        return (points / self.focal_scale - self._plane) * self.depth

    def slopes(self, joints: Indices) -> Array:
        """(joint, xy, state). The velocities are left out if the filter is at this very time."""
        slopes = np.zeros((len(joints), 2, len(self._body.state) - (0 if self._ahead_s else SIZE)))
        rows, places = np.arange(len(joints))[:, None], columns(joints)
        by_position = self._flattened(self._rotation[None])[joints].mT
        slopes[rows, :, places] = by_position
        if self._ahead_s:
            slopes[rows, :, places - SIZE] = self._ahead_s * by_position
        slopes[..., SIZE + 3 * self._index : SIZE + 3 * self._index + 3] = self.by_sway[joints]
        return slopes
