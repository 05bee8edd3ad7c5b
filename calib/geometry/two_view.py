"""The pose of one camera relative to another, from matched points alone.

Points are (point, xy) on each camera's plane z = 1. A pose is `b_from_a`, with a translation of length 1.
"""

from typing import NamedTuple

import numpy as np
import poselib

from calib.geometry.camera import Camera, Intrinsics
from calib.geometry.triangulate import linear
from stereomocap_base.arrays import Array, Mask

UNIT_INTRINSICS = Intrinsics((2, 2), np.eye(3))


class RelativePose(NamedTuple):
    rotation: Array
    translation: Array


def _homogeneous(points: Array) -> Array:
    return np.column_stack([points, np.ones(len(points))])


def _conditioner(points: Array) -> Array:
    """The map that centres points and brings their mean distance from the origin to the root of 2."""
    centre = points.mean(0)
    scale = np.sqrt(2) / max(float(np.linalg.norm(points - centre, axis=1).mean()), 1e-12)
    return np.array([[scale, 0, -scale * centre[0]], [0, scale, -scale * centre[1]], [0, 0, 1]])


def fundamental_matrix(a: Array, b: Array, weights: Array | None = None) -> Array:
    """The rank-2 F with `b' F a = 0` (Hartley, "In Defense of the Eight-Point Algorithm"). Pixels work too."""
    if len(a) < 8:
        raise ValueError(f"the eight-point method needs 8 points, not {len(a)}")
    to_a, to_b = _conditioner(a), _conditioner(b)
    rows = ((_homogeneous(b) @ to_b.T)[:, :, None] * (_homogeneous(a) @ to_a.T)[:, None, :]).reshape(-1, 9)
    if weights is not None:
        rows = rows * weights[:, None]
    u, s, vt = np.linalg.svd(np.linalg.eigh(rows.T @ rows)[1][:, 0].reshape(3, 3))
    matrix = to_b.T @ (u * [s[0], s[1], 0]) @ vt @ to_a
    return matrix / np.linalg.norm(matrix)


def affine_epipolar(matches: Array, tolerance: Array | float) -> tuple[Array, Array]:
    """The normal (4,) of the plane on which matches (point, xyxy) of a distant object lie, and each one's miss."""
    weights = np.ones(len(matches))
    for _ in range(5):
        centred = matches - weights @ matches / weights.sum()
        normal = np.linalg.eigh((centred.T * weights) @ centred)[1][:, 0]
        misses = centred @ normal
        weights = 1 / (1 + (misses / tolerance) ** 2)
    return normal, misses


def sampson_distance(matrix: Array, a: Array, b: Array) -> Array:
    """How far each match must move, to first order, to satisfy `b' matrix a = 0`. Signed."""
    lines_b, lines_a = _homogeneous(a) @ matrix.T, _homogeneous(b) @ matrix
    slope = np.sqrt((lines_a[:, :2] ** 2 + lines_b[:, :2] ** 2).sum(1))
    return (lines_b * _homogeneous(b)).sum(1) / np.maximum(slope, 1e-15)


def pose_from_essential(essential: Array, a: Array, b: Array) -> RelativePose:
    """Of the four poses that an essential matrix allows, the one with most points in front of both cameras."""
    u, _, vt = np.linalg.svd(essential)
    u, vt = u * np.linalg.det(u), vt * np.linalg.det(vt)
    quarter_turn = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])

    def in_front(pose: RelativePose) -> int:
        second = Camera(UNIT_INTRINSICS, *pose)
        points = linear((Camera(UNIT_INTRINSICS), second), np.stack([a, b]))
        return int(((points[:, 2] > 0) & (second.from_world(points)[:, 2] > 0)).sum())

    turns = (quarter_turn, quarter_turn.T)
    return max((RelativePose(u @ turn @ vt, sign * u[:, 2]) for turn in turns for sign in (1, -1)), key=in_front)


def eight_point(a: Array, b: Array) -> RelativePose:
    """The normalised eight-point estimate. It has no defence against wrong matches."""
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
