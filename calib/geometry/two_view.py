"""The pose of one camera relative to another, from matched points alone.

Points are (point, xy) on each camera's plane z = 1. A pose is `b_from_a`: x_b = R x_a + t, with |t| = 1.
A match satisfies the epipolar constraint b' E a = 0, where E = [t]x R, and a and b are homogeneous.
Hartley and Zisserman, "Multiple View Geometry in Computer Vision", chapters 9, 11 and 14, derive all of this.
"""

from typing import NamedTuple

import numpy as np
import poselib

from calib.geometry.camera import UNIT_INTRINSICS, Camera
from calib.geometry.triangulate import linear
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.least_squares import reweighted_least_squares
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.vectors import cross, homogeneous


class RelativePose(NamedTuple):
    """`rotation` (..., 3, 3) and `translation` (..., 3)."""

    rotation: Array
    translation: Array

    @property
    def essential_matrix(self) -> Array:
        return cross(self.translation[..., None, :], self.rotation.mT).mT


def sampson_error(matrix: Array, a: Array, b: Array, sd_a: Array | float = 1.0, sd_b: Array | float = 1.0) -> Array:
    """(..., point): how far each match must move, to first order, to satisfy b' F a = 0. Signed.

        e = b' F a / sqrt(sd_a² |(F' b)_xy|² + sd_b² |(F a)_xy|²)

    `matrix` is F (..., 3, 3), and `a` and `b` are (..., point, xy). Given the points' standard deviations, the error
    is in standard deviations.
    """
    lines_b = matrix[..., :2] @ a.mT + matrix[..., 2:]
    lines_a = matrix.mT[..., :2, :2] @ b.mT + matrix.mT[..., :2, 2:]
    algebraic = lines_b[..., 0, :] * b[..., 0] + lines_b[..., 1, :] * b[..., 1] + lines_b[..., 2, :]
    gradient_a, gradient_b = (lines[..., 0, :] ** 2 + lines[..., 1, :] ** 2 for lines in (lines_a, lines_b))
    return algebraic / np.sqrt(sd_a**2 * gradient_a + sd_b**2 * gradient_b + 1e-30)


def _normalising_transform(points: Array) -> Array:
    """The map that centres points and brings their mean distance from the origin to the root of 2."""
    centre = points.mean(0)
    scale = np.sqrt(2) / max(float(np.linalg.norm(points - centre, axis=1).mean()), 1e-12)
    return np.array([[scale, 0, -scale * centre[0]], [0, scale, -scale * centre[1]], [0, 0, 1]])


def fundamental_matrix(a: Array, b: Array, weights: Array | None = None) -> Array:
    """The rank-2 F with b' F a = 0 (Hartley, "In Defense of the Eight-Point Algorithm"). Pixels work too."""
    if len(a) < 8:
        raise ValueError(f"the eight-point method needs 8 points, not {len(a)}")
    to_a, to_b = _normalising_transform(a), _normalising_transform(b)
    design = ((homogeneous(b) @ to_b.T)[:, :, None] * (homogeneous(a) @ to_a.T)[:, None, :]).reshape(-1, 9)
    if weights is not None:
        design = design * weights[:, None]
    u, s, vt = np.linalg.svd(np.linalg.eigh(design.T @ design)[1][:, 0].reshape(3, 3))
    matrix = to_b.T @ (u * [s[0], s[1], 0]) @ vt @ to_a
    return matrix / np.linalg.norm(matrix)


def affine_epipolar(matches: Array, outlier_distance: Array | float) -> tuple[Array, Array]:
    """The affine epipolar constraint n . (m - mean) = 0, which the matches m (point, xyxy) of a distant object obey.

    Returns the unit normal n (4,), and each match's squared distance from that hyperplane.
    """

    def fit(weights: Array) -> tuple[Array, Array]:
        centred = matches - weights @ matches / weights.sum()
        normal = np.linalg.eigh((centred.T * weights) @ centred)[1][:, 0]
        return normal, (centred @ normal) ** 2

    return reweighted_least_squares(fit, CauchyLoss(outlier_distance), np.zeros(len(matches)), iterations=5)


def pose_from_essential(essential: Array, a: Array, b: Array) -> RelativePose:
    """Of the four poses that an essential matrix allows, the one with most points in front of both cameras."""
    u, _, vt = np.linalg.svd(essential)
    u *= np.linalg.det(u)
    vt *= np.linalg.det(vt)
    quarter_turn = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])

    def count_in_front(pose: RelativePose) -> int:
        second = Camera(UNIT_INTRINSICS, *pose)
        points = linear((Camera(UNIT_INTRINSICS), second), np.stack([a, b]))
        return int(((points[:, 2] > 0) & (second.from_world(points)[:, 2] > 0)).sum())

    poses = (RelativePose(u @ w @ vt, sign * u[:, 2]) for w in (quarter_turn, quarter_turn.T) for sign in (1, -1))
    return max(poses, key=count_in_front)


def eight_point(a: Array, b: Array) -> RelativePose:
    """The normalised eight-point estimate. It has no defence against outliers, and serves only as a baseline."""
    return pose_from_essential(fundamental_matrix(a, b), a, b)


def robust_pose(a: Array, b: Array, tolerance: float, iterations: int = 200) -> tuple[RelativePose, Mask] | None:
    """PoseLib's five-point RANSAC with its inliers, or None if it finds no pose. Repeatable."""
    if len(a) < 8:
        return None
    camera = {"model": "SIMPLE_PINHOLE", "width": 2, "height": 2, "params": [1.0, 0.0, 0.0]}
    options = {"max_epipolar_error": tolerance, "min_iterations": iterations // 4, "max_iterations": iterations}
    pose, report = poselib.estimate_relative_pose(a, b, camera, camera, options, {"max_iterations": 10})
    length = np.linalg.norm(pose.t)
    if report["num_inliers"] < 8 or not length > 1e-9:
        return None
    return RelativePose(np.array(pose.R), pose.t / length), np.array(report["inliers"], dtype=bool)
