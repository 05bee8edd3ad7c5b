"""Fits a stereo geometry to a moving person, by lowering the cost in `stereo_cost` from a given start."""

from dataclasses import dataclass

import numpy as np

from body import bones
from body.keypoints import INLIER_M
from calib.geometry.stereo import STEP_SIZE, StereoGeometry
from calib.selfcal.stereo_cost import TYPICAL, StereoCost, StereoProblem
from stereomocap_base.arrays import Array
from stereomocap_base.least_squares import levenberg_marquardt

# One person in both views gives about the first share of inliers, and two different people about 0.3.
GOOD_INLIER_SHARE = 0.9
LEAST_INLIER_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class StereoFit:
    """A geometry with its `covariance` over steps, and what it makes of the person and the detector.

    `bone_lengths` and `baseline_m` are for a person of average size: scale is settled elsewhere.
    `noise_m` (joint,) is each joint's standard deviation, and `shake_m` that shared by all the joints of a sample.
    `cost` is comparable between fits of one problem that did not estimate the noise.
    """

    stereo: StereoGeometry
    covariance: Array
    bone_lengths: bones.BoneLengths
    baseline_m: float
    noise_m: Array
    shake_m: float
    cost: float
    inlier_share: float


def cost_at(problem: StereoProblem, stereo: StereoGeometry) -> float:
    """The cost of a geometry as it stands, with the nuisance parameters at their first guesses."""
    cost = StereoCost(problem, stereo)
    return cost.cost(cost.start)


def fit_stereo(
    problem: StereoProblem, start: StereoGeometry, iterations: int, estimate_noise: bool = True
) -> StereoFit:
    """Levenberg-Marquardt. With `estimate_noise`, the noise is taken from the residuals after steps 1 and 3."""
    cost = StereoCost(problem, start)
    first, *later = (1, 2, iterations - 3) if estimate_noise else (iterations,)
    minimum = levenberg_marquardt(cost, cost.start, first)
    for count in later:
        cost.estimate_noise(minimum.state)
        minimum = levenberg_marquardt(cost, minimum.state, count)
        if minimum.has_converged:
            break

    stereo, nuisance = minimum.state
    covariance = np.asarray(np.linalg.inv(minimum.information), float)
    reconstruction = cost.reconstruct(stereo)
    unshaken_m = np.abs(reconstruction.epipolar[0] - nuisance[cost.shakes, None])[problem.samples.both]
    return StereoFit(
        stereo,
        covariance[:STEP_SIZE, :STEP_SIZE],
        _symmetric(TYPICAL.mean_m + nuisance[cost.lengths], covariance[cost.lengths, cost.lengths]),
        reconstruction.baseline.item(),
        cost.noise_m,
        cost.shake_m,
        minimum.cost,
        float((unshaken_m < INLIER_M).mean()),
    )


def _symmetric(lengths_m: Array, covariance: Array) -> bones.BoneLengths:
    """The inverse-variance mean of left and right: their difference is more the detector's than the person's."""
    weights = bones.SAME_KIND / covariance.diagonal()
    weights /= weights.sum(1, keepdims=True)
    sd_m = np.sqrt((weights @ covariance @ weights.T).diagonal())
    return bones.BoneLengths(np.maximum(weights @ lengths_m, 0.3 * TYPICAL.mean_m), sd_m)
