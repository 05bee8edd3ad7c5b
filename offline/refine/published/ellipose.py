"""Grund et al., "ElliPose: Stereoscopic 3D Human Pose Estimation by Fitting Ellipsoids".

A bone's vectors over a take lie on a sphere. A wrong rig stretches space, and with it every bone's sphere into the
same ellipsoid; undoing that stretch and refitting the cameras to the result repairs the rig.

1. The second camera comes from one essential matrix for all the frames.
2. The unknowns are a symmetric matrix A of trace 3, and a radius r_b for each bone. For every vector v of bone b,

       v' A v = r_b².

   This is linear in both, and is solved by least squares inside RANSAC. The triangulated points are stretched about
   their median by I + step_share (sqrt(A) - I), and each camera is refitted to them by PnP. That is repeated until
   |A - I|² is under `round_enough`.
3. The unknowns are each frame's joints X. With M X = m the linear triangulation's equations, and L_b a bone's median
   length, they minimise

       |M X - m|² + length_weight sum (|X_start - X_end| - L_b)²,

   by linear solves in which each bone keeps its direction from the solve before.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from body import bones
from calib.geometry import triangulate
from calib.geometry.camera import Camera, Rig
from calib.geometry.two_view import robust_pose
from offline.refine.problem import Progress, RefinementProblem, RefinementResult, nobody_seen
from offline.refine.published.samples import Samples
from stereomocap_base.arrays import Array, Indices, Mask, is_known, nan_quantile
from stereomocap_base.errors import UserError
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import length, unit

FITTED = np.flatnonzero(np.isin(bones.NAMES, ("upper_arm", "forearm", "thigh", "shin", "shoulders", "hips")))
CORRECTED = np.flatnonzero(bones.LONG | np.isin(np.arange(len(bones.NAMES)), FITTED))
# Enough to fix a rig; more only cost time.
MOST_SAMPLED_TIMES = 600
MOST_MATCHES = 3000
FRAMES_AT_ONCE = 500


@dataclass(frozen=True)
class ElliPoseOptions:
    """The paper's values, but for `round_enough` and `most_rounds`: its 0.025 and 20 leave depth 15% stretched."""

    least_confidence: float = 0.5
    epipolar_tolerance: float = 0.005
    good_samples: int = 100
    most_samples: int = 2500
    length_tolerance: float = 0.2
    step_share: float = 0.2
    round_enough: float = 0.0005
    most_rounds: int = 40
    length_weight: float = 20.0
    length_rounds: int = 5


def pooled_rig(rig: Rig, rays: Array, options: ElliPoseOptions) -> Rig:
    """Stage 1: the second camera from one essential matrix for all the frames. The first and the baseline are kept."""
    a, b = rays[:, is_known(rays).all(0)]
    stride = len(a) // MOST_MATCHES + 1
    found = robust_pose(a[::stride], b[::stride], options.epipolar_tolerance, iterations=1000)
    if found is None:
        raise nobody_seen()
    rotation, direction = found[0]
    first = rig[0]
    shift = direction * np.linalg.norm(rig[1].centre - first.centre)
    return first, replace(rig[1], rotation=rotation @ first.rotation, translation=rotation @ first.translation + shift)


def fit_ellipsoid(vectors: Array, bone: Indices, options: ElliPoseOptions) -> Array | None:
    """The matrix A, of trace 3, for which `v' A v` is the same for all the `vectors` (vector, xyz) of each `bone`."""
    rng = np.random.default_rng(0)
    bone = np.unique(bone, return_inverse=True)[1]
    membership = np.eye(bone.max() + 1)[bone]
    x, y, z = vectors.T
    terms = np.column_stack([x * x + y * y - 2 * z * z, x * x - 2 * y * y + z * z, 4 * x * y, 2 * x * z, 2 * y * z])
    design = np.hstack([terms, membership])
    squares = np.vecdot(vectors, vectors)
    members = [np.flatnonzero(column) for column in membership.T]

    def fit(chosen: Indices | Mask) -> tuple[Array, Mask]:
        solution = np.linalg.lstsq(design[chosen], squares[chosen])[0]
        u, v, m, n, p = solution[:5]
        matrix = np.array([[1 - u - v, -2 * m, -n], [-2 * m, 1 - u + 2 * v, -p], [-n, -p, 1 + 2 * u - v]])
        ratios = np.sqrt(np.maximum(squares - terms @ solution[:5], 0) / np.maximum(solution[5:], 1e-12)[bone])
        return matrix, (np.abs(ratios - 1) < options.length_tolerance) & (np.linalg.eigvalsh(matrix)[0] > 0)

    best = None
    best_score = 0.0
    good = 0
    for _ in range(options.most_samples):
        sample = np.append([own[rng.integers(len(own))] for own in members], rng.integers(len(bone), size=5))
        inliers = fit(sample)[1]
        score = np.sqrt(inliers @ membership).sum()
        if score > np.sqrt(0.25 * membership.sum(0)).sum():
            good += 1
        if score > best_score:
            best = inliers
            best_score = score
        if good >= options.good_samples:
            break
    if best is None:
        return None
    _, inliers = fit(best)
    matrix, inliers = fit(inliers if inliers.any() else best)
    return matrix if inliers.any() else None


def _refit(camera: Camera, points: Array, rays: Array) -> Camera:
    """The camera that best sees `points` along `rays`; those with a large residual are left out."""
    local = camera.from_world(points)
    residuals = length(local[..., :2] / local[..., 2:] - rays)
    inliers = residuals < 4 * nan_quantile(residuals.ravel())
    rotation_vector, translation = cv2.solvePnPRefineLM(
        points[inliers],
        rays[inliers],
        np.eye(3),
        None,
        cv2.Rodrigues(camera.rotation)[0],
        camera.translation[:, None].copy(),
    )
    return replace(
        camera, rotation=rotation_matrices(np.ravel(rotation_vector).astype(float)), translation=np.ravel(translation)
    )


def repair(rig: Rig, pixels: Array, options: ElliPoseOptions | None = None) -> Rig:
    """Stage 2: the rig under which the bones' ellipsoid is roundest, for `pixels` (camera, time, joint, xy)."""
    options = options or ElliPoseOptions()
    pixels = pixels[:, :: pixels.shape[1] // MOST_SAMPLED_TIMES + 1]
    rays = [camera.lens.normalise(seen) for camera, seen in zip(rig, pixels, strict=True)]
    best = rig
    best_flatness = np.inf
    for _ in range(options.most_rounds):
        points = triangulate.nonlinear(rig, pixels, iterations=1)
        vectors = points[:, bones.STARTS[FITTED]] - points[:, bones.ENDS[FITTED]]
        known = is_known(vectors)
        matrix = fit_ellipsoid(vectors[known], np.nonzero(known)[1], options) if known.any() else None
        if matrix is None:
            break
        flatness = float(((matrix - np.eye(3)) ** 2).sum())
        if flatness < best_flatness:
            best = rig
            best_flatness = flatness
        if flatness < options.round_enough:
            break
        values, axes = np.linalg.eigh(matrix)
        centre = nan_quantile(points.reshape(-1, 3))
        points = centre + (points - centre) @ (axes * (1 + options.step_share * (np.sqrt(values) - 1))) @ axes.T
        rig = tuple(_refit(camera, points, seen) for camera, seen in zip(rig, rays, strict=True))
    return best


def correct_lengths(rig: Rig, rays: Array, points: Array, options: ElliPoseOptions) -> Array:
    """Stage 3: poses (time, joint, xyz) that stay near their `rays` while each bone takes its median length."""
    lengths_m = np.nan_to_num(nan_quantile(bones.lengths(points))[CORRECTED])
    parts = [slice(start, start + FRAMES_AT_ONCE) for start in range(0, len(points), FRAMES_AT_ONCE)]
    return np.concatenate([_correct(rig, rays[:, part], points[part], lengths_m, options) for part in parts])


def _correct(rig: Rig, rays: Array, points: Array, lengths_m: Array, options: ElliPoseOptions) -> Array:
    known = is_known(points)
    frames, joints, _ = points.shape
    equations = np.where(known[..., None, None], triangulate.ray_equations(rig, np.nan_to_num(rays)), 0.0)
    ray_normal = (equations.mT @ equations).sum(0)
    identity = np.eye(joints)
    whole = known[:, bones.STARTS[CORRECTED]] & known[:, bones.ENDS[CORRECTED]]
    incidence = np.where(whole[..., None], identity[bones.STARTS[CORRECTED]] - identity[bones.ENDS[CORRECTED]], 0.0)
    pinned = np.where(known[:, None], 0.0, identity)  # an unknown joint would make the matrix singular
    matrix = np.einsum("fjk,ab->fjakb", options.length_weight * incidence.mT @ incidence + pinned, np.eye(3))
    matrix += np.einsum("fjab,jk->fjakb", ray_normal[..., :3, :3], identity)
    inverse = np.linalg.inv(matrix.reshape(frames, 3 * joints, -1))
    points = np.nan_to_num(points)
    for _ in range(options.length_rounds):
        right_side = (
            options.length_weight * incidence.mT @ (unit(incidence @ points) * lengths_m[:, None])
            - ray_normal[..., :3, 3]
        )
        points = (inverse @ right_side.reshape(frames, -1, 1)).reshape(points.shape)
    return np.where(known[..., None], points, np.nan)


def ellipose(problem: RefinementProblem, progress: Progress) -> RefinementResult:
    if len(problem.rig) != 2:
        raise UserError("--method ellipose works on two cameras: choose another method")
    options = ElliPoseOptions()
    samples = Samples.of(problem)
    rig: Rig = problem.rig
    used = samples.confidence >= options.least_confidence
    pixels, rays = (np.where(used[..., None], values, np.nan) for values in (samples.pixels, samples.rays(rig)))
    if not problem.surveyed:
        progress("Fitting the essential matrix", 0.0)
        rig = pooled_rig(rig, rays, options)
        progress("Fitting the ellipsoid", 0.1)
        rig = repair(rig, pixels, options)
    progress("Correcting bone lengths", 0.8)
    points = correct_lengths(rig, rays, triangulate.nonlinear(rig, pixels), options)
    return samples.result(points, used, rig)
