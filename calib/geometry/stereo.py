"""Two cameras' fundamental matrix in a minimal form that is valid for any value of its parameters.

The *base frame* has the first camera at the origin and the second at (1, 0, 0). Each camera's attitude in it, less
the common turn about the baseline that changes nothing, gives five numbers; two focal lengths complete the seven
of a fundamental matrix. The clock offset travels with them.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Camera, Intrinsics, Rig
from calib.geometry.two_view import RelativePose
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import Similarity, rotation_matrices

# A step: the first camera's turn about y and z, the second's about x, y and z (base axes, radians),
# the change of each log focal length, and that of the clock offset in seconds.
STEP_SIZE = 8
ROTATIONS, FOCAL_SCALES, OFFSET = slice(0, 5), slice(5, 7), 7
# Rays that diverge, or nearly so, are taken to meet at 1 / this many baselines.
LEAST_CONVERGENCE = 1e-3


def step_rotations(steps: Array) -> Array:
    """The rotation vectors (..., camera, xyz) that steps (..., 8) hold."""
    return np.concatenate([np.zeros((*steps.shape[:-1], 1)), steps[..., ROTATIONS]], -1).reshape(
        *steps.shape[:-1], 2, 3
    )


# (step, xyz): the change of the rotation between the cameras.
_RELATIVE_TURN = np.diff(step_rotations(np.eye(STEP_SIZE)), axis=1)[:, 0]


def rotation_uncertainty_deg(covariance: Array) -> float:
    """The error of the rotation between the cameras that is exceeded about one time in twenty."""
    return float(np.degrees(2 * np.sqrt(np.vdot(_RELATIVE_TURN, covariance @ _RELATIVE_TURN))))


@dataclass(frozen=True, eq=False)
class StereoGeometry:
    """`base_from_cam` is (camera, 3, 3). `zoom` (camera,) multiplies the focal lengths of the lenses first assumed."""

    base_from_cam: Array
    zoom: Array = field(default_factory=lambda: np.ones(2))
    offset_s: float = 0.0

    @classmethod
    def from_pose(cls, b_from_a: RelativePose, offset_s: float = 0.0) -> Self:
        along = -b_from_a.rotation.T @ b_from_a.translation
        base_from_a = Rotation.align_vectors([[1.0, 0, 0]], [along])[0].as_matrix()
        return cls(np.stack([base_from_a, base_from_a @ b_from_a.rotation.T]), offset_s=offset_s)

    @classmethod
    def from_rig(cls, rig: Rig, lenses: tuple[Intrinsics, ...]) -> tuple[Self, Similarity]:
        """The first two cameras of a rig, and `world_from_base`."""
        a, b = rig[:2]
        baseline = b.centre - a.centre
        world_from_base = Rotation.align_vectors([baseline], [[1.0, 0, 0]])[0].as_matrix()
        attitudes = np.stack([(camera.rotation @ world_from_base).T for camera in (a, b)])
        zoom = np.array([a.lens.focal_px / lenses[0].focal_px, b.lens.focal_px / lenses[1].focal_px])
        place = Similarity(float(np.linalg.norm(baseline)), world_from_base, a.centre)
        return cls(attitudes, zoom, b.offset_s - a.offset_s), place

    def stepped(self, step: Array) -> Self:
        attitudes = rotation_matrices(step_rotations(step)) @ self.base_from_cam
        return type(self)(attitudes, self.zoom * np.exp(step[FOCAL_SCALES]), self.offset_s + float(step[OFFSET]))

    def step_to(self, other: Self) -> Array:
        """The step that gives `other`'s geometry."""
        first = Rotation.from_matrix(other.base_from_cam[0] @ self.base_from_cam[0].T).as_quat()
        untwist = Rotation.from_rotvec([-2 * np.arctan2(first[0], first[3]), 0, 0]).as_matrix()
        turns = Rotation.from_matrix(untwist @ other.base_from_cam @ self.base_from_cam.swapaxes(1, 2)).as_rotvec()
        return np.concatenate([turns.ravel()[1:], np.log(other.zoom / self.zoom), [other.offset_s - self.offset_s]])

    def rig(self, lenses: tuple[Intrinsics, ...], world_from_base: Similarity) -> Rig:
        cameras = []
        for index in range(2):
            rotation = (world_from_base.rotation @ self.base_from_cam[index]).T
            centre = world_from_base(np.array([index, 0.0, 0.0]))
            lens = lenses[index].with_focal_scale(float(self.zoom[index]))
            cameras.append(Camera(lens, rotation, -rotation @ centre, index * self.offset_s))
        return tuple(cameras)

    def fundamental_matrix(self, lenses: tuple[Intrinsics, ...]) -> Array:
        """F with `b' F a = 0` for undistorted pixels."""
        a, b = (
            self.base_from_cam[i] @ np.linalg.inv(lenses[i].with_focal_scale(float(self.zoom[i])).matrix)
            for i in range(2)
        )
        return b.T @ np.array([[0.0, 0, 0], [0, 0, -1], [0, 1, 0]]) @ a


def dot(a: Array, b: Array) -> Array:
    """The scalar products (step, ...) of vectors (step, xyz, ...)."""
    return np.einsum("sx...,sx...->s...", a, b)


class RayPairs:
    """Matched points as rays in the base frame, for a stereo geometry and any number of steps away from it.

    `seen` is (camera, point, xy) on the plane z = 1 of the lenses first assumed, and `noise` (camera, point) is its
    deviation there. `drift` (point, xy) is how the second camera's points change with the clock offset.
    Vectors are (step, xyz, point), which keeps the arithmetic on long rows.
    """

    def __init__(
        self, stereo: StereoGeometry, steps: Array, seen: Array, noise: Array, drift: Array | None = None
    ) -> None:
        zoom = stereo.zoom * np.exp(steps[:, FOCAL_SCALES])
        attitudes = rotation_matrices(step_rotations(steps)) @ stereo.base_from_cam
        self._axes = [attitudes[:, i, :, :2] / zoom[:, i, None, None] for i in range(2)]
        second = seen[1].T if drift is None else seen[1].T + steps[:, OFFSET, None, None] * drift.T
        self.a = self._axes[0] @ seen[0].T + attitudes[:, 0, :, 2:]
        self.b = self._axes[1] @ second + attitudes[:, 1, :, 2:]
        self._noise, self._zoom = noise, zoom

    def epipolar(self) -> Array:
        """(step, point): the signed Sampson distance, in deviations of the noise."""
        a, b = self.a[:, 1:], self.b[:, 1:]
        quarter_turn = np.array([[0.0, 1], [-1, 0]])
        slope_a = (self._axes[0][:, 1:].swapaxes(1, 2) @ quarter_turn) @ b
        slope_b = (self._axes[1][:, 1:].swapaxes(1, 2) @ quarter_turn) @ a
        variance = dot(slope_a, slope_a) * self._noise[0] ** 2 + dot(slope_b, slope_b) * self._noise[1] ** 2
        return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / np.sqrt(variance + 1e-30)

    def _meet(self) -> tuple[Array, Array, Array, Array]:
        """The points, the direction of each away from the baseline, and their depths in each camera."""
        a, b = self.a, self.b
        away_a, away_b = (np.sqrt(ray[:, 1] ** 2 + ray[:, 2] ** 2 + 1e-12) for ray in (a, b))
        distance = 1 / np.maximum(a[:, 0] / away_a - b[:, 0] / away_b, LEAST_CONVERGENCE)
        away = a[:, 1:] / away_a[:, None] + b[:, 1:] / away_b[:, None]
        away /= np.sqrt(dot(away, away)[:, None] + 1e-12)
        points = np.concatenate([(distance * a[:, 0] / away_a)[:, None], distance[:, None] * away], 1)
        return points, away, distance / away_a, distance / away_b

    def points(self) -> Array:
        return self._meet()[0]

    def points_and_errors(self) -> tuple[Array, list[Array]]:
        """The points, and the three independent displacements that one deviation of the noise gives each."""
        points, away, depth_a, depth_b = self._meet()
        miss_a, miss_b = depth_a * self._noise[0] / self._zoom[:, :1], depth_b * self._noise[1] / self._zoom[:, 1:]
        a, b = (ray / np.sqrt(dot(ray, ray)[:, None]) for ray in (self.a, self.b))
        sine = np.sqrt(np.maximum(1 - dot(a, b) ** 2, LEAST_CONVERGENCE**2))
        normal = np.stack([np.zeros_like(sine), -away[:, 1], away[:, 0]], 1)
        across = np.sqrt(miss_a**2 + miss_b**2) / 2
        return points, [b * (miss_a / sine)[:, None], a * (miss_b / sine)[:, None], normal * across[:, None]]
