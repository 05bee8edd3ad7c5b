"""Two cameras' fundamental matrix, in a minimal form that is valid for any value of its parameters.

The *base frame* has the first camera at the origin and the second at e = (1, 0, 0).
With R_i = `base_from_cam[i]` and the focal scale f_i, a point x on camera i's plane z = 1 lies along the ray

    r_i = A_i (x, 1),   where A_i = R_i diag(1 / f_i, 1 / f_i, 1).

The two rays of a match are coplanar with the baseline, so x_1' F x_0 = 0 with F = A_1' [e]x A_0.

A common rotation about the baseline changes nothing, which leaves five angles.
Two focal scales complete the seven parameters of a fundamental matrix. The clock offset travels with them.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Camera, Intrinsics, Rig
from calib.geometry.two_view import RelativePose, sampson_error
from stereomocap_base.arrays import Array
from stereomocap_base.least_squares import difference_steps
from stereomocap_base.rotations import Similarity, rotation_matrices

# A step is a local change of the geometry. It holds:
STEP_SIZE = 8
ROTATIONS = slice(0, 5)  # the first camera's rotation about y and z, and the second's about x, y and z, on base axes
FOCAL_SCALES = slice(5, 7)  # the change of each log focal scale
OFFSET = 7  # the change of the clock offset, in seconds

DIFFERENCE_STEPS = difference_steps(STEP_SIZE)
NO_STEP = DIFFERENCE_STEPS[:1]
BASELINE = np.array([1.0, 0.0, 0.0])
_BASELINE_CROSS = np.array([[0.0, 0, 0], [0, 0, -1], [0, 1, 0]])
# Rays that diverge, or nearly so, are taken to meet at 1 / this many baselines.
LEAST_CONVERGENCE = 1e-3


def step_rotations(steps: Array) -> Array:
    """The rotation vectors (..., camera, xyz) that steps (..., 8) hold."""
    padded = np.concatenate([np.zeros((*steps.shape[:-1], 1)), steps[..., ROTATIONS]], -1)
    return padded.reshape(*steps.shape[:-1], 2, 3)


# (step, xyz): the transposed Jacobian of the rotation between the cameras.
_RELATIVE_ROTATION = np.diff(step_rotations(np.eye(STEP_SIZE)), axis=1)[:, 0]


def rotation_uncertainty_deg(covariance: Array) -> float:
    """Twice the RMS error of the rotation between the cameras, which is exceeded at most about one time in twenty."""
    return float(np.degrees(2 * np.sqrt(np.vdot(_RELATIVE_ROTATION, covariance @ _RELATIVE_ROTATION))))


@dataclass(frozen=True, eq=False)
class StereoGeometry:
    """`base_from_cam` is (camera, 3, 3). `focal_scale` (camera,) multiplies the focal lengths first assumed."""

    base_from_cam: Array
    focal_scale: Array = field(default_factory=lambda: np.ones(2))
    offset_s: float = 0.0

    @classmethod
    def from_pose(cls, b_from_a: RelativePose, offset_s: float = 0.0) -> Self:
        along = -b_from_a.rotation.T @ b_from_a.translation
        base_from_a = Rotation.align_vectors([BASELINE], [along])[0].as_matrix()
        return cls(np.stack([base_from_a, base_from_a @ b_from_a.rotation.T]), offset_s=offset_s)

    @classmethod
    def from_rig(cls, rig: Rig, lenses: tuple[Intrinsics, ...]) -> tuple[Self, Similarity]:
        """The first two cameras of a rig, and `world_from_base`."""
        a, b = rig[:2]
        baseline = b.centre - a.centre
        rotation = Rotation.align_vectors([baseline], [BASELINE])[0].as_matrix()
        base_from_cam = np.stack([(camera.rotation @ rotation).T for camera in (a, b)])
        focal_scale = np.array([a.lens.focal_px / lenses[0].focal_px, b.lens.focal_px / lenses[1].focal_px])
        world_from_base = Similarity(float(np.linalg.norm(baseline)), rotation, a.centre)
        return cls(base_from_cam, focal_scale, b.offset_s - a.offset_s), world_from_base

    def stepped(self, step: Array) -> Self:
        return type(self)(*self.after_steps(step), self.offset_s + float(step[OFFSET]))

    def after_steps(self, steps: Array) -> tuple[Array, Array]:
        """`base_from_cam` (..., camera, 3, 3) and `focal_scale` (..., camera) after each of the steps (..., 8)."""
        base_from_cam = rotation_matrices(step_rotations(steps)) @ self.base_from_cam
        return base_from_cam, self.focal_scale * np.exp(steps[..., FOCAL_SCALES])

    def step_to(self, other: Self) -> Array:
        """The step that gives `other`'s geometry, once their common rotation about the baseline is taken out."""
        first = Rotation.from_matrix(other.base_from_cam[0] @ self.base_from_cam[0].T).as_quat()
        untwist = Rotation.from_rotvec(-2 * np.arctan2(first[0], first[3]) * BASELINE).as_matrix()
        rotations = Rotation.from_matrix(untwist @ other.base_from_cam @ self.base_from_cam.mT).as_rotvec()
        focal_steps = np.log(other.focal_scale / self.focal_scale)
        return np.concatenate([rotations.ravel()[1:], focal_steps, [other.offset_s - self.offset_s]])

    def with_camera_rotated(self, camera: int, rotation_rad: Array) -> Self:
        """After one camera has rotated about its centre, by a rotation vector on its own axes."""
        base_from_cam = self.base_from_cam.copy()
        base_from_cam[camera] = base_from_cam[camera] @ rotation_matrices(rotation_rad).T
        return replace(self, base_from_cam=base_from_cam)

    @property
    def b_from_a(self) -> RelativePose:
        return relative_pose(self.base_from_cam)

    @property
    def axes_angle_deg(self) -> float:
        """The angle between the cameras' optical axes."""
        a, b = self.base_from_cam[:, :, 2]
        return float(np.degrees(np.arccos(np.clip(a @ b, -1, 1))))

    def rig(self, lenses: tuple[Intrinsics, ...], world_from_base: Similarity) -> Rig:
        cameras = []
        for index in range(2):
            rotation = (world_from_base.rotation @ self.base_from_cam[index]).T
            centre = world_from_base(index * BASELINE)
            lens = lenses[index].with_focal_scale(float(self.focal_scale[index]))
            cameras.append(Camera(lens, rotation, -rotation @ centre, index * self.offset_s))
        return tuple(cameras)

    def fundamental_matrix(self, lenses: tuple[Intrinsics, ...]) -> Array:
        """F with `b' F a = 0` for undistorted pixels."""
        a, b = _ray_matrices(self.base_from_cam, self.focal_scale) @ np.linalg.inv([lens.matrix for lens in lenses])
        return b.T @ _BASELINE_CROSS @ a


def relative_pose(base_from_cam: Array) -> RelativePose:
    """`b_from_a`, for any number of geometries' `base_from_cam` (..., camera, 3, 3)."""
    b_from_base = base_from_cam[..., 1, :, :].mT
    return RelativePose(b_from_base @ base_from_cam[..., 0, :, :], -b_from_base @ BASELINE)


def _ray_matrices(base_from_cam: Array, focal_scale: Array) -> Array:
    """A_i, as (..., camera, 3, 3)."""
    matrices = base_from_cam.copy()
    matrices[..., :2] /= focal_scale[..., None, None]
    return matrices


def dot(a: Array, b: Array) -> Array:
    """The scalar products (step, ...) of vectors (step, xyz, ...)."""
    return np.einsum("sx...,sx...->s...", a, b)


class RayPairs:
    """Matched points as rays in the base frame, for a stereo geometry and any number of steps away from it.

    `points` is (camera, point, xy) on the plane z = 1 of the intrinsics first assumed, and `sd` (camera, point) is
    their standard deviation there. `by_offset` (point, xy) is the derivative of the second camera's points with
    respect to the clock offset. Vectors are (step, xyz, point), which keeps the arithmetic on long rows.
    """

    def __init__(self, stereo: StereoGeometry, steps: Array, points: Array, sd: Array, by_offset: Array) -> None:
        base_from_cam, self._focal_scale = stereo.after_steps(steps)
        self._matrices = _ray_matrices(base_from_cam, self._focal_scale)
        self._points = points[0].T, points[1].T + steps[:, OFFSET, None, None] * by_offset.T
        self._sd = sd

    @cached_property
    def rays(self) -> list[Array]:
        """Each camera's, scaled to a depth of 1."""
        return [self._matrices[:, i, :, :2] @ self._points[i] + self._matrices[:, i, :, 2:] for i in range(2)]

    def epipolar(self) -> Array:
        """(step, point): the signed Sampson error, in standard deviations."""
        fundamental = self._matrices[:, 1].mT @ _BASELINE_CROSS @ self._matrices[:, 0]
        return sampson_error(fundamental, self._points[0].mT, self._points[1].mT, *self._sd)

    def _intersect(self) -> tuple[Array, Array, Array, Array]:
        """The points, the unit vector (yz) from the baseline to each, and their depths in each camera.

        Both rays are rotated about the baseline into the plane half way between them, where they meet exactly.
        With the cotangent c_i = x_i / |yz_i| of each ray's angle to the baseline, they meet at the distance
        h = 1 / (c_0 - c_1) from the baseline, and at x = h c_0.
        """
        a, b = self.rays
        radial_a, radial_b = (np.sqrt(ray[:, 1] ** 2 + ray[:, 2] ** 2 + 1e-12) for ray in (a, b))
        distance = 1 / np.maximum(a[:, 0] / radial_a - b[:, 0] / radial_b, LEAST_CONVERGENCE)
        outward = a[:, 1:] / radial_a[:, None] + b[:, 1:] / radial_b[:, None]
        outward /= np.sqrt(dot(outward, outward)[:, None] + 1e-12)
        points = np.concatenate([(distance * a[:, 0] / radial_a)[:, None], distance[:, None] * outward], 1)
        return points, outward, distance / radial_a, distance / radial_b

    def triangulate(self) -> Array:
        return self._intersect()[0]

    def triangulate_with_errors(self) -> tuple[Array, list[Array]]:
        """The points, and three vectors e for each, whose e e' add up to its covariance.

        An error of one view within the epipolar plane slides the point along the other view's ray, by that error over
        the sine of the rays' angle. Across the plane, the point takes the mean of the two views' errors.
        """
        points, outward, depth_a, depth_b = self._intersect()
        error_a = depth_a * self._sd[0] / self._focal_scale[:, :1]
        error_b = depth_b * self._sd[1] / self._focal_scale[:, 1:]
        a, b = (ray / np.sqrt(dot(ray, ray)[:, None]) for ray in self.rays)
        sine = np.sqrt(np.maximum(1 - dot(a, b) ** 2, LEAST_CONVERGENCE**2))
        normal = np.stack([np.zeros_like(sine), -outward[:, 1], outward[:, 0]], 1)
        across = np.sqrt(error_a**2 + error_b**2) / 2
        return points, [b * (error_a / sine)[:, None], a * (error_b / sine)[:, None], normal * across[:, None]]
