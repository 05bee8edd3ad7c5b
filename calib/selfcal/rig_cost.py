"""The cost that self-calibration lowers: the `Bundle`'s, and what else is known of the rig and the people.

    bundle  +  background  +  lenses  +  an earlier estimate of the rig  +  clocks  +  drift  +  proportions  +  biases

All but the first three are Gaussian. The proportions are those of an adult. The first person keeps the size that the
start gives them, which fixes the gauge's scale.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from body import bones
from body.keypoints import KEYPOINT_SD_M
from body.skeleton import BODY
from calib.background.constraints import BackgroundConstraints, Cameras
from calib.geometry.lens_prior import LensPrior
from calib.geometry.rig_geometry import (
    DRIFT,
    LENS,
    OFFSET,
    PLACE,
    RATE,
    ROTATION,
    STEP_SIZE,
    RigEstimate,
    RigGeometry,
    step_columns,
)
from calib.selfcal.bundle import Bundle, BundleOptions, BundleState
from calib.selfcal.clock_offset import LIVE_REACH_S, OffsetOptions
from calib.selfcal.correspondences import Correspondences, independent_count
from calib.selfcal.person_model import PersonModel
from stereomocap_base.arrays import SD_PER_MAD, Array, Mask, nan_quantile, nan_to_zero
from stereomocap_base.least_squares import Linearisation, difference_steps, forward_differences
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.schur import SchurComplement
from stereomocap_base.vectors import length

# Joints that lie under clothes and hair are guessed, and differently from each side.
_COVERED = BODY.mask(BODY.pair("ear", "shoulder", "elbow", "hip"))
# A parameter with this standard deviation is as good as fixed.
FIXED_SD = 1e-6


@dataclass(frozen=True)
class CostOptions:
    bundle: BundleOptions = field(default_factory=BundleOptions)
    # What is added to each bone's slack, and each camera's sway: until the residuals tell, and at the least.
    first_slack_m: float = 0.02
    least_slack_m: float = 0.006
    first_sway_m: float = 0.01
    least_sway_m: float = 0.002
    least_noise_m: float = 0.006
    noise_share: float = 0.9  # of the residuals after a rough step, which still hold some of the rig's error
    bias_per_noise: float = 0.7  # a joint's lasting error, as a share of its noise
    asymmetry_m: float = 0.006  # how differently a bone's left and right are seen
    size_sd: float = 0.02
    floor_sd: float = 0.2  # how far the first guess at the floor may be off, in slope and in metres
    offset_sd_s: float = 0.1  # keeps a clock offset still when the person is
    rate_sd: float = 0.0005  # clocks' rates differ by a part in a thousand where 29.97 is taken for 30
    longest_step: float = 0.3  # in radians


@dataclass(frozen=True, eq=False)
class RigProblem:
    """What a fit is given. `prior` was estimated from earlier samples, and holds what `lenses` says of its cameras.

    `floor` is a first guess at `PersonModel.floor`. With a `person`, that is known instead, and is not estimated.
    `drift_sd` (camera, xyz) is the prior of each camera's drift, in radians a second; None if no camera drifts.
    """

    samples: Correspondences
    lenses: LensPrior
    background: BackgroundConstraints = field(default_factory=BackgroundConstraints)
    prior: RigEstimate | None = None
    floor: Array | None = None
    person: PersonModel | None = None
    drift_sd: Array | None = None
    options: CostOptions = field(default_factory=CostOptions)


def free_parameters(geometry: RigGeometry, lenses: LensPrior) -> Mask:
    """(camera, step): all but what is calibrated or not placed, and the clock that the others are set by."""
    free = np.ones((len(geometry), STEP_SIZE), bool)
    free[:, LENS] = lenses.sd > 0
    free[geometry.placed.argmax(), [OFFSET, RATE]] = False
    return free & geometry.placed[:, None]


def rough_bundle(problem: RigProblem, geometry: RigGeometry, weights: Array) -> Bundle:
    """Unless the problem knows the people, they have usual proportions, at the sizes that the geometry gives them."""
    options = problem.options
    triangulated = problem.samples.triangulate(geometry)
    usual = PersonModel.of_poses(len(geometry), triangulated, problem.samples.labels, options.first_slack_m)
    person = problem.person or replace(usual, floor=problem.floor)
    sway_m = np.full(len(geometry), options.first_sway_m)
    return Bundle(problem.samples, triangulated, geometry, person, weights, sway_m, options.bundle)


class RigCost:
    """The `LeastSquaresProblem` over `BundleState`s. The geometry must be at the time of the problem's prior.

    It starts rough: with slack bones, the usual noise, and no biases. `settle` then takes these from the residuals.
    `latest` is the last linearisation, at `latest_state`, and `schur` the bundle's part in it.
    """

    schur: SchurComplement
    latest: Linearisation
    latest_state: BundleState

    def __init__(self, problem: RigProblem, geometry: RigGeometry) -> None:
        self._problem = problem
        self._options = problem.options
        samples = problem.samples
        repeats = samples.repeats(samples)
        self.bundle = rough_bundle(problem, geometry, independent_count(repeats) / repeats)
        self._usual = person = self.bundle.start.person
        self.start = self.bundle.start
        self._is_new = geometry.placed & ~(problem.prior.geometry.placed if problem.prior else np.False_)
        self._lenses = problem.lenses[self._is_new]
        self._is_settled = False
        self._set_priors(person)

    def _set_priors(self, person: PersonModel) -> None:
        """The unknowns, and the Gaussian priors' mean and information."""
        options = self._options
        problem = self._problem
        start = self.start.geometry
        free = free_parameters(start, problem.lenses)
        # A settled fit always has the drift's Jacobian, by which `rig_fit` tests for one.
        free[:, DRIFT] &= self._is_settled or problem.drift_sd is not None
        self.unknowns = self.bundle.unknowns(free, problem.person is None, self._is_settled)

        sd = np.full(free.shape, 10.0)
        sd[:, PLACE] *= 10 * person.size
        sd[:, OFFSET] = options.offset_sd_s
        sd[:, RATE] = options.rate_sd
        sd[:, DRIFT] = FIXED_SD if problem.drift_sd is None else np.maximum(problem.drift_sd, FIXED_SD)
        covariance = np.diag(sd.ravel() ** 2)
        mean = replace(start, rates=np.zeros(len(start)))
        if problem.prior:
            known = problem.prior.geometry.placed
            columns = step_columns(len(start), slice(DRIFT.start))[known].ravel()
            block = np.ix_(columns, columns)
            covariance[block] = problem.prior.covariance[block] + (10 * FIXED_SD) ** 2 * np.eye(len(columns))
            if not known[start.placed.argmax()]:  # the clocks are now set by another camera's
                offsets = step_columns(len(start), OFFSET)[known]
                covariance[np.ix_(offsets, offsets)] += LIVE_REACH_S**2
            # A clock that a search has found elsewhere is not where the prior says.
            has_jumped = np.abs(start.offsets_s - problem.prior.geometry.offsets_s) > OffsetOptions.step_s
            jumped = step_columns(len(start), OFFSET)[known & has_jumped]
            covariance[jumped, jumped] += LIVE_REACH_S**2
            mean = mean.with_cameras(known, problem.prior.geometry[known])
        self._mean = replace(mean, drifts=np.zeros_like(mean.drifts))
        blocks = [np.linalg.inv(covariance[np.ix_(free.ravel(), free.ravel())])]
        if problem.person is None:
            blocks += [*map(self._proportions, range(len(person.labels))), np.eye(3) / options.floor_sd**2]
        if self._is_settled:
            bias_sd = np.hypot(options.bias_per_noise * person.noise_m, KEYPOINT_SD_M * _COVERED)[self.bundle.joints]
            blocks.append(np.diag(np.tile(bias_sd.repeat(2), len(start) * len(person.labels)) ** -2.0))
        self._information = block_diag(*blocks)

    def _proportions(self, row: int) -> Array:
        """The information on one person's lengths. Size is left free; the first's is then held by their long bones."""
        options = self._options
        used = self.bundle.bones
        usual_m = self._usual.lengths_m[row]
        covariance = bones.SAME_KIND * (usual_m * bones.SPREADS) ** 2 + np.outer(usual_m, usual_m)
        covariance += np.eye(len(usual_m)) * (options.asymmetry_m * self._usual.size) ** 2
        is_own = self._problem.samples.labels == self._usual.labels[row]
        size = self.bundle.seen_bones[is_own].sum(0) * bones.LONG[used] + 1e-3
        size = (row == 0) * size / (size @ usual_m[used]) / options.size_sd
        return np.asarray(np.linalg.inv(covariance[np.ix_(used, used)]) + np.outer(size, size))

    def _from_prior_mean(self, state: BundleState) -> Array:
        unknowns = self.unknowns
        difference = np.zeros(unknowns.biases.stop)
        difference[: unknowns.lengths.start] = self._mean.step_to(state.geometry)[unknowns.free]
        if self._problem.person is None:
            difference[unknowns.lengths] = (state.person.lengths_m - self._usual.lengths_m)[
                :, self.bundle.bones
            ].ravel()
            if state.person.floor is not None and self._problem.floor is not None:
                difference[unknowns.floor] = state.person.floor - self._problem.floor
        if self._is_settled:
            difference[unknowns.biases] = state.person.biases_m[:, :, self.bundle.joints].ravel()
        return difference

    def _other_residuals(self, geometry: RigGeometry, steps: Array) -> Array:
        """(step, n): those of the lenses and the background, after each of the steps (step, camera, STEP_SIZE)."""
        lenses = geometry.lenses + steps[..., LENS]
        residuals = self._lenses.residuals(lenses[:, self._is_new])
        if not self._problem.background:
            return residuals
        rotations = rotation_matrices(steps[..., ROTATION]) @ geometry.rotations
        cameras = Cameras(rotations, nan_to_zero(geometry.centres) + steps[..., PLACE], lenses)
        return np.concatenate([residuals, self._problem.background.residuals(cameras)], -1)

    def body_cost(self, state: BundleState) -> float:
        return float(self.bundle.weights @ self.bundle.sample_costs(self.bundle.residuals(state)))

    def cost(self, state: BundleState) -> float:
        difference = self._from_prior_mean(state)
        others = self._other_residuals(state.geometry, np.zeros((1, len(state.geometry), STEP_SIZE)))[0]
        return self.body_cost(state) + float(others @ others + difference @ self._information @ difference)

    def linearise(self, state: BundleState) -> Linearisation:
        """The Jacobian of the lenses' and the background's residuals is taken by differences."""
        difference = self._from_prior_mean(state)
        free = self.unknowns.free
        cost, self.schur = self.bundle.linearise(state, self.unknowns)
        information = self.schur.information + self._information
        pull = self._information @ difference
        gradient = self.schur.gradient + pull

        varied = np.zeros_like(free)
        part = slice(0 if self._problem.background else LENS.start, LENS.stop)
        varied[:, part] = free[:, part]
        steps = np.zeros((1 + varied.sum(), *varied.shape))
        steps[:, varied] = difference_steps(int(varied.sum()))
        others = self._other_residuals(state.geometry, steps)
        transposed = forward_differences(others)
        columns = np.flatnonzero(varied[free])
        information[np.ix_(columns, columns)] += transposed @ transposed.T
        gradient[columns] += transposed @ others[0]
        self.latest_state = state
        self.latest = Linearisation(cost + float(difference @ pull + others[0] @ others[0]), information, gradient)
        return self.latest

    def stepped(self, state: BundleState, step: Array) -> BundleState:
        """From the state that was last linearised. A long step is shortened."""
        bundle = self.bundle
        unknowns = self.unknowns
        geometry_step = np.zeros(unknowns.free.shape)
        geometry_step[unknowns.free] = step[: unknowns.lengths.start]
        share = 1 / max(1.0, np.abs(geometry_step[:, np.r_[ROTATION, LENS]]).max() / self._options.longest_step)
        step = share * step
        person = state.person
        if self._problem.person is None:
            floor = None if person.floor is None else person.floor + step[unknowns.floor]
            person = replace(person, lengths_m=person.lengths_m.copy(), biases_m=person.biases_m.copy(), floor=floor)
            person.lengths_m[:, bundle.bones] += step[unknowns.lengths].reshape(len(person.labels), -1)
        if self._is_settled:
            person.biases_m[:, :, bundle.joints] += step[unknowns.biases].reshape(
                len(person.labels), len(geometry_step), -1, 2
            )
        # An orbit moves a camera's place at second order, which a prior that holds the place would refuse.
        pivot = bundle.pivot if self._problem.person is None else None
        geometry = state.geometry.stepped(share * geometry_step, pivot)
        return bundle.with_own_steps(state._replace(geometry=geometry, person=person), self.schur.own_steps(step))

    def settle(self, state: BundleState) -> BundleState:
        """Takes each joint's noise, each camera's sway and each bone's slack from the residuals. The cost changes."""
        noise_m = self._noise_m(state)
        self.bundle.sway_m = self._sway_m(state, float(np.median(noise_m)))
        state = state._replace(person=replace(state.person, noise_m=noise_m))
        self.bundle.allow_for_noise(state)
        state = state._replace(person=replace(state.person, slack_m=self._slack_m(state)))
        self.bundle.allow_for_noise(state)
        self._is_settled = True
        self._set_priors(state.person)
        return state

    def _noise_m(self, state: BundleState) -> Array:
        """A joint seen in n views has 2 n residuals. Its place absorbs three, less a little that its bones hold."""
        bundle = self.bundle
        freedom = 2 - 2.6 / np.maximum(bundle.seen.sum(1, keepdims=True), 2)
        errors_m = length(bundle.residuals(state).keypoints) * state.person.noise_m[bundle.joints] / np.sqrt(freedom)
        errors_m = np.where(bundle.seen, errors_m, np.nan).reshape(-1, len(bundle.joints)) * self._options.noise_share
        usual_m = SD_PER_MAD * float(np.nan_to_num(nan_quantile(errors_m.ravel())))
        noise_m = np.full(len(BODY), usual_m)
        noise_m[bundle.joints] = _shrunk_sd(errors_m, usual_m, prior_count=30)
        return np.maximum(noise_m, self._options.least_noise_m)

    def _sway_m(self, state: BundleState, noise_m: float) -> Array:
        """The body's place absorbs three of a sample's shifts, and the mean of the keypoints' noise is not sway."""
        counts = self.bundle.seen.sum(2)
        shown = counts > 0
        freedom = 2 - 3 / np.maximum(shown.sum(1, keepdims=True), 2)
        squares_m2 = np.minimum(np.vecdot(state.sways, state.sways) / self.bundle.per_m**2 / freedom, 0.1**2)
        excess_m2 = ((squares_m2 - noise_m**2 / np.maximum(counts, 1)) * shown).sum(0) / np.maximum(shown.sum(0), 1)
        return np.sqrt(np.maximum(excess_m2, self._options.least_sway_m**2))

    def _slack_m(self, state: BundleState) -> Array:
        """What the triangulated lengths vary by, beyond what the keypoints' noise explains."""
        bundle = self.bundle
        height_m = state.person.size * bones.AVERAGE_HEIGHT_M
        slack_m = PersonModel.usual(1, {0: height_m}, self._options.least_slack_m).slack_m
        samples = self._problem.samples
        changes_m = bones.lengths(samples.triangulate(state.geometry))[:, bundle.bones]
        for label in samples.people:
            changes_m[samples.labels == label] -= nan_quantile(changes_m[samples.labels == label])
        variances = np.where(bundle.seen_bones, bundle.along_m2 + slack_m[bundle.bones] ** 2, np.nan)
        ratios = _shrunk_sd(changes_m / np.sqrt(variances), 1.0, prior_count=15)
        excess_m2 = np.maximum(ratios**2 - 1, 0) * nan_quantile(variances)
        slack_m[bundle.bones] = np.sqrt(slack_m[bundle.bones] ** 2 + excess_m2)
        return slack_m


def _shrunk_sd(residuals: Array, usual: float, prior_count: int) -> Array:
    """Each column's robust standard deviation, pooled with `prior_count` values of the usual size."""
    count = np.isfinite(residuals).sum(0)
    own = np.nan_to_num(SD_PER_MAD * nan_quantile(np.abs(residuals)))
    return np.sqrt((count * own**2 + prior_count * usual**2) / (count + prior_count))
