"""The two triangulations in Cotton et al., "Improved Trajectory Reconstruction for Markerless Pose Estimation".

Both find each joint X by itself, as the minimum of sum w_c² |A_c (X, 1)|², where A_c holds camera c's two equations
of the direct linear transform. In `weighted_dlt`, w_c is the keypoint's confidence. In `robust`, each pair of
cameras triangulates its confident keypoints to X_cd, G is the geometric median of those points, and

    w_c = median over d of exp(-|X_cd - G|² / SPREAD_M²).
"""

import itertools

import numpy as np

from calib.geometry import triangulate
from calib.geometry.camera import Rig
from offline.refine.problem import Progress, RefinementProblem, RefinementResult
from offline.refine.published.samples import Samples
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.vectors import length

# The paper's gamma and sigma.
LEAST_CONFIDENCE = 0.5
SPREAD_M = 0.15
WEISZFELD_STEPS = 30
# A camera with less than this share of the best one's weight has been outvoted.
LEAST_SHARE = 0.01


def geometric_median(points: Array) -> Array:
    """The point of least total distance from `points` (point, ..., xyz), of which any may be NaN."""
    known = is_known(points)
    values = np.nan_to_num(points)
    median = nan_quantile(points)
    for _ in range(WEISZFELD_STEPS if len(points) > 2 else 0):
        weights = (known / np.maximum(length(values - median), 1e-6))[..., None]
        median = (weights * values).sum(0) / weights.sum(0)
    return median


def robust_weights(rig: Rig, pixels: Array, confidence: Array) -> Array:
    """(camera, ...): how near to the median of all the pairs' triangulations those of each camera lie."""
    pixels = np.where((confidence >= LEAST_CONFIDENCE)[..., None], pixels, np.nan)
    pairs = list(itertools.combinations(range(len(rig)), 2))
    cluster = np.stack([triangulate.linear((rig[a], rig[b]), pixels[[a, b]]) for a, b in pairs])
    nearness = np.exp(-((length(cluster - geometric_median(cluster)) / SPREAD_M) ** 2))
    weights = np.stack([nan_quantile(nearness[[camera in pair for pair in pairs]]) for camera in range(len(rig))])
    # A keypoint that only one camera saw has nobody to disagree with.
    weights = np.nan_to_num(np.where(is_known(cluster).any(0), weights, is_known(pixels)))
    return np.where(weights > LEAST_SHARE * weights.max(0), weights, 0.0)


def weighted_dlt(problem: RefinementProblem, progress: Progress) -> RefinementResult:
    progress("Triangulating", 0.0)
    samples = Samples.of(problem)
    points = triangulate.linear(problem.rig, samples.pixels, samples.confidence)
    return samples.result(points, samples.confidence, problem.rig)


def robust(problem: RefinementProblem, progress: Progress) -> RefinementResult:
    progress("Triangulating", 0.0)
    samples = Samples.of(problem)
    weights = robust_weights(problem.rig, samples.pixels, samples.confidence)
    return samples.result(triangulate.linear(problem.rig, samples.pixels, weights), weights, problem.rig)
