"""The trajectory loss of Cotton et al., "Improved Trajectory Reconstruction for Markerless Pose Estimation".

The unknowns are the joints X_tj at every time. With x_ctj camera c's keypoint, w_ctj its weight from
`robust_weights`, and L_b a bone's median length, the loss is

    mean w_ctj huber(|project_c(X_tj) - x_ctj|)
    + SMOOTH_WEIGHT rms |X_(t+1)j - X_tj|
    + SKELETON_WEIGHT rms (|X_t,start(b) - X_t,end(b)| - L_b),

in pixels and millimetres, where huber(r) is r² / 2 up to k = HUBER_PX, and k (r - k / 2) beyond. The explicit fit
minimises it over X itself, by L-BFGS. The cameras stay as they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize

from body import bones
from calib.geometry import triangulate
from calib.geometry.camera import Rig
from offline.refine.adjust.initialisation import fill
from offline.refine.problem import Progress, RefinementProblem, RefinementResult
from offline.refine.published.samples import Samples
from offline.refine.published.triangulation import robust_weights
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.vectors import length

# The paper's values. Its lengths are in millimetres.
HUBER_PX = 5.0
SMOOTH_WEIGHT = 0.1
SKELETON_WEIGHT = 0.1
MM = 1000.0
LIMBS = np.isin(bones.NAMES, ("sole", "shin", "thigh", "upper_arm", "forearm"))
NEAREST_M = 0.1
ITERATIONS = 300
# The paper fits one short trial at a time. A take is cut where nobody is seen, and then into overlapping pieces.
LONGEST_GAP_S = 0.5
PIECE_S = 10.0
OVERLAP_S = 0.5


@dataclass(frozen=True, eq=False)
class Loss:
    """For `rays` (camera, time, joint, xy) on the planes z = 1, which count by `weights` (camera, time, joint).

    `limbs` (bone, joint) turns a pose into its bones' vectors, whose lengths should be `lengths_m`.
    """

    rig: Rig
    rays: Array
    weights: Array
    limbs: Array
    lengths_m: Array

    def __call__(self, points: Array) -> tuple[float, Array]:
        """The loss of `points` (time, joint, xyz), and its gradient."""
        loss = 0.0
        gradient = np.zeros_like(points)
        for camera, rays, weights in zip(self.rig, self.rays, self.weights / self.weights.size, strict=True):
            local = camera.from_world(points)
            focal_px = camera.lens.focal_px
            depth = np.maximum(local[..., 2:], NEAREST_M)
            projected = local[..., :2] / depth
            residual = np.nan_to_num(projected - rays) * focal_px
            distance = length(residual)
            clipped = np.minimum(distance, HUBER_PX)
            loss += float((weights * clipped * (distance - clipped / 2)).sum())
            local_gradient = (
                (weights * HUBER_PX / np.maximum(distance, HUBER_PX))[..., None] * residual * focal_px / depth
            )
            gradient += (
                np.concatenate([local_gradient, -np.vecdot(local_gradient, projected)[..., None]], -1) @ camera.rotation
            )

        moves = np.diff(points, axis=0)
        smooth, gradient_per_m = _root_mean_square(length(moves), SMOOTH_WEIGHT)
        gradient[1:] += gradient_per_m * moves
        gradient[:-1] -= gradient_per_m * moves

        vectors = self.limbs @ points
        lengths_m = np.maximum(length(vectors), 1e-9)
        skeleton, gradient_per_m = _root_mean_square(lengths_m - self.lengths_m, SKELETON_WEIGHT)
        gradient += self.limbs.T @ (gradient_per_m * (1 - self.lengths_m / lengths_m)[..., None] * vectors)
        return loss + smooth + skeleton, gradient


def _root_mean_square(values_m: Array, weight: float) -> tuple[float, float]:
    """The weighted term, and the factor g for which its derivative by each value v is g v."""
    count = max(values_m.size, 1)
    root_m = float(np.sqrt((values_m**2).sum() / count + 1e-10))
    return weight * MM * root_m, weight * MM / (root_m * count)


# From a piece's times, its loss and a first guess (time, joint, xyz), to the fitted joints.
Fitter = Callable[[Array, Loss, Array], Array]


def fit_pieces(problem: RefinementProblem, progress: Progress, fitter: Fitter) -> RefinementResult:
    samples = Samples.of(problem)
    rig = problem.rig
    weights = robust_weights(rig, samples.pixels, samples.confidence)
    rays = samples.rays(rig)
    first = triangulate.linear(rig, samples.pixels, weights)
    lengths_m = nan_quantile(bones.lengths(first))
    points = np.full_like(first, np.nan)
    pieces = _pieces(samples.time_s, weights.sum((0, 2)) > 0)
    for number, (solved, kept) in enumerate(pieces):
        progress("Fitting trajectories", number / len(pieces))
        has = is_known(first[solved]).sum(0) > 0
        if not has.any():
            continue
        used = LIMBS & has[bones.STARTS] & has[bones.ENDS] & np.isfinite(lengths_m)
        each = np.eye(len(has))
        limbs = (each[bones.STARTS[used]] - each[bones.ENDS[used]])[:, has]
        loss = Loss(rig, rays[:, solved][:, :, has], weights[:, solved][:, :, has], limbs, lengths_m[used])
        fitted = fitter(samples.time_s[solved], loss, fill(first[solved][:, has]))
        points[kept, has] = fitted[kept.start - solved.start : kept.stop - solved.start]
    return samples.result(points, weights, rig)


def _pieces(time_s: Array, seen: np.ndarray) -> list[tuple[slice, slice]]:
    """The frames to fit together, and those of them to keep."""
    frames = np.flatnonzero(seen)
    if len(frames) == 0:
        return []
    pieces = []
    for run in np.split(frames, np.flatnonzero(np.diff(time_s[frames]) > LONGEST_GAP_S) + 1):
        count = int(np.ptp(time_s[run]) // PIECE_S) + 1
        edges = np.linspace(run[0], run[-1] + 1, count + 1).astype(int).tolist()
        for start, end in pairwise(edges):
            low, high = np.searchsorted(time_s, [time_s[start] - OVERLAP_S, time_s[end - 1] + OVERLAP_S])
            pieces.append((slice(max(low, run[0]), min(high, run[-1] + 1)), slice(start, end)))
    return pieces


def _fit_explicit(time_s: Array, loss: Loss, first: Array) -> Array:
    def flat_loss(values: Array) -> tuple[float, Array]:
        value, gradient = loss(values.reshape(first.shape))
        return value, gradient.ravel()

    options = {"maxiter": ITERATIONS, "ftol": 1e-7}
    return np.reshape(minimize(flat_loss, first.ravel(), jac=True, method="L-BFGS-B", options=options).x, first.shape)


def explicit(problem: RefinementProblem, progress: Progress) -> RefinementResult:
    return fit_pieces(problem, progress, _fit_explicit)
