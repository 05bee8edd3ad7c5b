"""The cost that self-calibration lowers: the views must agree, and the bones must keep their lengths.

The epipolar constraint alone hardly fixes the angle between the cameras or their focal lengths, because a person is
small in the picture. A wrong angle stretches depth, though, so bones would change length as they rotate
(Grund et al., "ElliPose: Stereoscopic 3D Human Pose Estimation by Fitting Ellipsoids").

The unknowns are the stereo geometry g and three kinds of nuisance parameter:

    b_j   the lasting epipolar error of joint j, since a detector is biased differently in each view
    h_t   the epipolar error shared by all joints of sample t, since a camera may shake
    l_k   the length of bone k

With the Sampson errors e_tj(g), the triangulated lengths d_tk(g) and the Cauchy loss rho, the cost is

    w sum rho((e_tj - b_j - h_t)² / s_j²)  +  w sum u_tk rho((d_tk - m_tk)² / v_tk)  +  background  +  priors.

The noise s_j gives a triangulated bone the variances p_tk along itself and q_tk across itself. So

    m_tk² = l_k² + q_tk,    v_tk = p_tk + slack_k² + (q_tk / m_tk)² / 2.

This variance follows from a fixed noise in the pictures. If it scaled with the reconstruction, the fit would cheat.
The weight w is the effective number of samples over their number: repeats of one pose share their errors.
The weight u is under 1 for a bone that ends at an epipolar outlier, whose length means nothing. It is set at each
linearisation and held while that step is tested, so a step and its test belong to one function.
The priors are Gaussian: on the focal lengths, the clock offset, b, h, and human proportions.
Scale is a gauge freedom. It is fixed by giving the long bones, in geometric mean, the lengths of an average adult.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from body import bones
from body.keypoints import KEYPOINT_SD_M
from body.skeleton import BODY
from calib.background.constraints import BackgroundConstraints
from calib.geometry.camera import TYPICAL_FOCAL_SD
from calib.geometry.stereo import (
    DIFFERENCE_STEPS,
    FOCAL_SCALES,
    NO_STEP,
    OFFSET,
    STEP_SIZE,
    StereoGeometry,
    dot,
    relative_pose,
)
from calib.selfcal.correspondences import Correspondences
from stereomocap_base.arrays import SD_PER_MAD, Array, nan_quantile
from stereomocap_base.least_squares import Linearisation, forward_differences
from stereomocap_base.losses import CauchyLoss, DynamicCovarianceLoss

BONE_COUNT = len(bones.SHARES)
TYPICAL = bones.BoneLengths.typical()
# Joints that lie under clothes and hair are guessed, and differently from each side.
_COVERED = BODY.mask(BODY.pair("ear", "shoulder", "elbow", "hip"))
# (joint, bone): multiplying by these picks out each bone's ends, several times faster than indexing does.
_STARTS = np.eye(len(BODY))[:, bones.STARTS]
_ENDS = np.eye(len(BODY))[:, bones.ENDS]
_GEOMETRY = slice(0, STEP_SIZE)


@dataclass(frozen=True)
class CostOptions:
    least_noise_m: float = 0.006
    # As a share of a joint's noise: its lasting error, and how differently a bone's left and right are seen.
    bias_per_noise: float = 0.7
    outlier_sd: float = 1.8  # the scale of the Cauchy loss
    same_pose_m: float = 0.12  # samples closer than this share their errors
    offset_sd_s: float = 0.1  # keeps the clock offset still when the person is
    focal_correlation: float = 0.85  # two unknown lenses are often of one kind


@dataclass(frozen=True, eq=False)
class StereoProblem:
    """What a stereo fit is given.

    `focal_sd` (camera,) is the prior standard deviation of each log focal scale: 0 for a calibrated lens.
    `prior` is an earlier geometry, with its covariance over steps.
    """

    samples: Correspondences
    focal_sd: Array
    background: BackgroundConstraints = field(default_factory=BackgroundConstraints)
    prior: tuple[StereoGeometry, Array] | None = None
    options: CostOptions = field(default_factory=CostOptions)


class StereoState(NamedTuple):
    """`nuisance` is laid out like a whole step, with zeros in the geometry's part. Lengths are less `TYPICAL`'s."""

    stereo: StereoGeometry
    nuisance: Array


class Reconstruction(NamedTuple):
    """What geometries make of the samples, as (step, sample, joint or bone): e, d, p and q.

    `baseline` is the cameras' distance in the same unit.
    """

    epipolar: Array
    lengths: Array
    variance_along: Array
    variance_across: Array
    baseline: Array


def _reconstruct(samples: Correspondences, stereo: StereoGeometry, steps: Array, noise_m: Array) -> Reconstruction:
    """In units of the baseline."""
    rays = samples.ray_pairs(stereo, steps)
    points, errors = rays.triangulate_with_errors()
    shape = (len(steps), len(samples), -1)

    def per_bone(per_joint: Array, weights: Array) -> Array:
        return (per_joint.reshape(-1, len(weights)) @ weights).reshape(len(steps), 3, len(samples), -1)

    vectors = per_bone(points, _STARTS - _ENDS)
    squares = dot(vectors, vectors) + 1e-18
    ends = _STARTS * noise_m[:, None], _ENDS * noise_m[:, None]
    along = sum(dot(per_bone(error, end), vectors) ** 2 for error in errors for end in ends) / squares
    total = np.reshape(sum(dot(error, error) for error in errors), shape) @ (ends[0] + ends[1]) ** 2
    baseline = np.ones((len(steps), 1, 1))
    return Reconstruction(rays.epipolar().reshape(shape), np.sqrt(squares), along, total - along, baseline)


class StereoCost:
    """The `LeastSquaresProblem` over `StereoState`s. `start` is the state that belongs to the geometry `stereo`.

    `biases`, `shakes` and `lengths` are the places of b, h and l in a step.
    """

    def __init__(self, problem: StereoProblem, stereo: StereoGeometry) -> None:
        samples = problem.samples
        self._problem = problem
        self._options = problem.options
        self._loss = CauchyLoss(problem.options.outlier_sd)
        self._start_offset_s = stereo.offset_s
        self._seen_joints = samples.both
        self._seen_bones = samples.both[:, bones.STARTS] & samples.both[:, bones.ENDS]
        self._sample_weight = min(1.0, samples.effective_count(problem.options.same_pose_m) / len(samples))
        self._gauge_weights = (self._seen_bones & bones.LONG).astype(float)
        self._bone_sd_scale = np.ones(BONE_COUNT)
        self._bone_weights = np.ones(self._seen_bones.shape)
        self._cached: tuple[StereoGeometry, Reconstruction] | None = None

        self.noise_m = np.full(len(BODY), KEYPOINT_SD_M)
        self.shake_m = KEYPOINT_SD_M / 2
        self.biases = slice(STEP_SIZE, STEP_SIZE + len(BODY))
        self.shakes = slice(self.biases.stop, self.biases.stop + len(samples))
        self.lengths = slice(self.shakes.stop, self.shakes.stop + BONE_COUNT)
        self._prior_information = self._make_prior_information()
        self.start = self._first_state(stereo)

    def _first_state(self, stereo: StereoGeometry) -> StereoState:
        """Also gives the scale gauge its robust weights, so that wild lengths do not bend it."""
        lengths = np.where(self._seen_bones, self.reconstruct(stereo).lengths[0], np.nan)
        self._gauge_weights *= np.nan_to_num(
            DynamicCovarianceLoss(0.15).weight(np.log(lengths / nan_quantile(lengths)) ** 2)
        )
        lengths = np.where(self._seen_bones, self.reconstruct(stereo).lengths[0], np.nan)
        nuisance = np.zeros(self.lengths.stop)
        excess = np.nan_to_num(nan_quantile(lengths) - TYPICAL.mean_m)
        nuisance[self.lengths] = excess.clip(-TYPICAL.sd_m, TYPICAL.sd_m)
        return StereoState(stereo, nuisance)

    def reconstruct(self, stereo: StereoGeometry, steps: Array = NO_STEP) -> Reconstruction:
        """In metres, for a person of average size."""
        if steps is not NO_STEP:
            raw = _reconstruct(self._problem.samples, stereo, steps, self.noise_m)
        elif self._cached and self._cached[0] is stereo:
            raw = self._cached[1]
        else:
            raw = _reconstruct(self._problem.samples, stereo, steps, self.noise_m)
            self._cached = stereo, raw
        log_ratios = np.log(raw.lengths / TYPICAL.mean_m).reshape(len(steps), -1)
        mean_log_ratio = log_ratios @ self._gauge_weights.ravel() / max(self._gauge_weights.sum(), 1e-9)
        scale = np.exp(-mean_log_ratio)[:, None, None]
        return Reconstruction(
            raw.epipolar, raw.lengths * scale, raw.variance_along * scale**2, raw.variance_across * scale**2, scale
        )

    def _residuals(self, state: StereoState, steps: Array = NO_STEP) -> tuple[Array, Array, Array]:
        """The epipolar and the bone residuals in standard deviations, and the latter's derivatives by l."""
        epipolar, lengths, along, across, _ = self.reconstruct(state.stereo, steps)
        views = (epipolar - state.nuisance[self.biases] - state.nuisance[self.shakes, None]) / self.noise_m
        length_m = TYPICAL.mean_m + state.nuisance[self.lengths]
        expected = np.sqrt(length_m**2 + across)
        bias_variance = (across / expected) ** 2 / 2
        variance = along + bones.SLACK_M**2 + bias_variance
        sd = np.sqrt(variance) * self._bone_sd_scale
        residuals = (lengths - expected) / sd * self._seen_bones
        by_expected = residuals[0] * bias_variance[0] / (variance[0] * expected[0]) - 1 / sd[0]
        return views * self._seen_joints, residuals, by_expected * length_m / expected[0]

    def _background_residuals(self, stereo: StereoGeometry, steps: Array = NO_STEP) -> Array:
        if not self._problem.background:
            return np.zeros((len(steps), 0))
        base_from_cam, focal_scale = stereo.after_steps(steps)
        return self._problem.background.residuals(relative_pose(base_from_cam), focal_scale)

    def _from_prior_mean(self, state: StereoState) -> Array:
        difference = state.nuisance.copy()
        difference[FOCAL_SCALES] = np.log(state.stereo.focal_scale)
        difference[OFFSET] = state.stereo.offset_s - self._start_offset_s
        if self._problem.prior is not None:
            difference[:OFFSET] = self._problem.prior[0].step_to(state.stereo)[:OFFSET]
        return difference

    def _make_prior_information(self) -> Array:
        options = self._options
        problem = self._problem
        geometry_sd = np.ones(STEP_SIZE)
        geometry_sd[FOCAL_SCALES] = np.maximum(problem.focal_sd, 1e-5)
        geometry_sd[OFFSET] = options.offset_sd_s
        bias_sd = np.hypot(options.bias_per_noise * self.noise_m, KEYPOINT_SD_M * _COVERED)
        shake_sd = np.full(len(problem.samples), self.shake_m / np.sqrt(self._sample_weight))
        information = np.diag(np.concatenate([geometry_sd, bias_sd, shake_sd, np.ones(BONE_COUNT)]) ** -2.0)

        asymmetry_m = options.bias_per_noise * np.maximum(self.noise_m[bones.STARTS], self.noise_m[bones.ENDS])
        proportions = bones.SAME_KIND * (TYPICAL.mean_m * bones.SPREADS) ** 2 + np.diag(asymmetry_m**2)
        proportions += np.outer(TYPICAL.mean_m, TYPICAL.mean_m)  # overall size is free
        information[self.lengths, self.lengths] = np.linalg.inv(proportions)
        if (problem.focal_sd == TYPICAL_FOCAL_SD).all():
            correlation = np.array([[1, options.focal_correlation], [options.focal_correlation, 1]])
            information[FOCAL_SCALES, FOCAL_SCALES] = np.linalg.inv(correlation * TYPICAL_FOCAL_SD**2)
        if problem.prior is not None:
            # An earlier fit already holds what the priors on the focal lengths had to say.
            information[:OFFSET, :OFFSET] = np.linalg.inv(problem.prior[1][:OFFSET, :OFFSET])
        return information

    def _total(self, views: Array, lengths: Array, background: Array, from_prior: Array) -> float:
        body = self._loss.cost(views**2).sum() + (self._bone_weights * self._loss.cost(lengths**2)).sum()
        priors = from_prior @ self._prior_information @ from_prior
        return float(self._sample_weight * body + background @ background + priors)

    def cost(self, state: StereoState) -> float:
        views, lengths, _ = self._residuals(state)
        return self._total(views, lengths, self._background_residuals(state.stereo)[0], self._from_prior_mean(state))

    def comparable_cost(self, state: StereoState) -> float:
        """With every u at 1, so that a geometry gains nothing by making outliers."""
        self._bone_weights = np.ones_like(self._bone_weights)
        return self.cost(state)

    def linearise(self, state: StereoState) -> Linearisation:
        """The geometry's Jacobian is taken by differences. The nuisance parameters' is exact, and sparse."""
        views, lengths, lengths_by_length = self._residuals(state, DIFFERENCE_STEPS)
        background = self._background_residuals(state.stereo, DIFFERENCE_STEPS)
        from_prior = self._from_prior_mean(state)
        joint_weights = self._loss.weight(views[0] ** 2)
        self._bone_weights = np.minimum(2 * np.minimum(joint_weights[:, bones.STARTS], joint_weights[:, bones.ENDS]), 1)
        view_weights = self._sample_weight * joint_weights * self._seen_joints
        length_weights = (
            self._sample_weight * self._bone_weights * self._loss.weight(lengths[0] ** 2) * self._seen_bones
        )
        views_by_bias = np.broadcast_to(-1 / self.noise_m, view_weights.shape)

        information = self._prior_information.copy()
        gradient = information @ from_prior
        # Each nuisance parameter enters one row or one column of the residuals: `axis` is the one that is summed.
        for residuals, weights, nuisances in (
            (views, view_weights, [(self.biases, views_by_bias, -2), (self.shakes, views_by_bias, -1)]),
            (lengths, length_weights, [(self.lengths, lengths_by_length, -2)]),
            (background, np.ones(1), []),
        ):
            by_geometry = forward_differences(residuals)
            weighted = by_geometry * weights
            information[_GEOMETRY, _GEOMETRY] += weighted.reshape(STEP_SIZE, -1) @ by_geometry.reshape(STEP_SIZE, -1).T
            gradient[_GEOMETRY] += weighted.reshape(STEP_SIZE, -1) @ residuals[0].ravel()
            for part, derivative, axis in nuisances:
                information[part, part] += np.diag((weights * derivative**2).sum(axis))
                information[_GEOMETRY, part] += (weighted * derivative).sum(axis)
                gradient[part] += (weights * derivative * residuals[0]).sum(axis)
        information[self.biases, self.shakes] += (view_weights * views_by_bias**2).T
        cost = self._total(views[0], lengths[0], background[0], from_prior)
        return Linearisation(cost, np.triu(information) + np.triu(information, 1).T, gradient)

    def stepped(self, state: StereoState, step: Array) -> StereoState:
        """The step is shortened so that no angle changes by more than 0.3 radians."""
        step = step / max(1.0, np.abs(step[_GEOMETRY]).max() / 0.3)
        nuisance = state.nuisance + step
        nuisance[_GEOMETRY] = 0
        return StereoState(state.stereo.stepped(step[_GEOMETRY]), nuisance)

    def estimate_noise(self, state: StereoState) -> None:
        """Takes the noise of each joint, of each bone and of the shake from the residuals. This changes the cost."""
        biases = state.nuisance[self.biases]
        shakes = state.nuisance[self.shakes, None]
        epipolar = np.where(self._seen_joints, self.reconstruct(state.stereo).epipolar[0], np.nan)
        shared = nan_quantile(epipolar - biases, axis=1)
        own = epipolar - shakes - biases / 2
        usual_m = SD_PER_MAD * float(np.nanmedian(np.abs(own)))
        self.noise_m = np.maximum(_shrunk_sd(own, usual_m), self._options.least_noise_m)
        # The median of n Gaussian values has pi / 2n of their variance, with no shake at all.
        by_chance = np.pi / 2 * usual_m**2 / self._seen_joints.sum(1).mean()
        self.shake_m = float(np.sqrt(max(np.mean(np.minimum(shared**2, 0.1**2)) - by_chance, 0.002**2)))
        self._prior_information = self._make_prior_information()
        self._cached = None
        lengths = np.where(self._seen_bones, self._residuals(state)[1][0] * self._bone_sd_scale, np.nan)
        self._bone_sd_scale = np.maximum(_shrunk_sd(lengths, 1.0), 1.0)


def _shrunk_sd(residuals: Array, usual: float, prior_count: int = 15) -> Array:
    """Each column's robust standard deviation, pooled with `prior_count` values of the usual size."""
    count = np.isfinite(residuals).sum(0)
    own = np.nan_to_num(SD_PER_MAD * nan_quantile(np.abs(residuals)))
    return np.sqrt((count * own**2 + prior_count * usual**2) / (count + prior_count))
