"""Fit a stereo geometry to a moving person: the views must agree, and the bones must keep their lengths.

Agreement alone hardly fixes the angle between the cameras or their focal lengths, because a person is small in
the picture. A wrong angle stretches depth, though, so bones would change length as they turn (Grund et al.,
"ElliPose"). Lengths here are those of an average adult: scale is settled elsewhere.

A detector's errors are not independent, and the fit says so. Each joint has a lasting disagreement of its own,
each moment has one shared by all joints (a shaking camera), and repeats of one pose count about once.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from body import bones
from body.skeleton import JOINT_COUNT, Array, pair
from calib.camera import TYPICAL_FOCAL_SD
from calib.pairs import Pairs
from calib.stereo import OFFSET, STEP_SIZE, ZOOMS, Sightings, Stereo, dot, step_turns, turn_matrices
from calib.vanishing import Turn


@dataclass(frozen=True)
class FitOptions:
    noise_m: float = 0.02  # a keypoint's error at the person, until the data tell
    least_noise_m: float = 0.006
    bias_per_noise: float = 0.7  # the lasting part of a joint's error
    asymmetry_per_noise: float = 0.7  # how differently a detector sees the left and right of a bone
    outlier_sd: float = 1.8  # where the Cauchy loss halves a residual's weight
    same_pose_m: float = 0.12  # moments closer than this share their errors...
    repeats: float = 1.0  # ...and count as at most this many
    offset_sd_s: float = 0.1  # keeps the clock offset still when the person is
    lens_likeness: float = 0.85  # two unknown lenses are often of one kind: the correlation of their focal lengths
    buried_bias_m: float = 0.02  # more of it, for the joints in `BURIED`
    settled_deg: float = 0.03


@dataclass(frozen=True, eq=False)
class Matches:
    """Background points (camera, point, xy) on the plane z = 1, and their deviation there (camera,)."""

    seen: Array
    noise: Array

    def sight(self, stereo: Stereo, steps: Array) -> Sightings:
        return Sightings(stereo, steps, self.seen, np.repeat(self.noise[:, None], self.seen.shape[1], 1))


@dataclass(frozen=True, eq=False)
class Evidence:
    """`focal_sd` is (camera,), 0 for a calibrated lens. `anchor` is an earlier geometry with its covariance.

    `room` and `turn` are what the background's points and edges say.
    """

    pairs: Pairs
    focal_sd: Array
    room: Matches | None = None
    anchor: tuple[Stereo, Array] | None = None
    options: FitOptions = field(default_factory=FitOptions)
    turn: Turn | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """A geometry with its `covariance` over steps, and what it makes of the person and the detector.

    `noise_m` (joint,) is each joint's scatter and `shake_m` that shared by all the joints of a moment. `cost` is
    comparable between fits of the same evidence that were not adapted. `agreement` is the share of joints whose
    views agree, and `variety` the number of different moments.
    """

    stereo: Stereo
    covariance: Array
    build: bones.Build
    baseline_m: float
    noise_m: Array
    shake_m: float
    cost: float
    agreement: float
    variety: float


TURN_ROWS = 9
AGREEMENT_M = 0.045
DIFFERENCE_STEP = 1e-5
PROBES = np.vstack([np.zeros(STEP_SIZE), DIFFERENCE_STEP * np.eye(STEP_SIZE)])
BONE_COUNT = len(bones.SHARES)
# Joints that lie under clothes and hair are guessed, and differently from each side.
BURIED = np.isin(np.arange(JOINT_COUNT), pair("ear", "shoulder", "elbow", "hip"))
TYPICAL = bones.Build.typical()


# (joint, bone): multiplying by these picks out each bone's ends, several times faster than indexing does.
_STARTS, _ENDS = np.eye(JOINT_COUNT)[:, bones.STARTS], np.eye(JOINT_COUNT)[:, bones.ENDS]


class _Observed(NamedTuple):
    """What a geometry makes of the pairs, as (step, moment, joint or bone): the views' disagreements, the bones'
    lengths, and their variances along and across the bone. `baseline` is the cameras' distance in the same unit.
    """

    epipolar: Array
    lengths: Array
    along: Array
    across: Array
    baseline: Array


def _measure(pairs: Pairs, stereo: Stereo, steps: Array, noise_m: Array) -> _Observed:
    sight, shape = pairs.sight(stereo, steps), (len(steps), 3, len(pairs), -1)
    points, errors = sight.points_and_errors()
    vectors = (points.reshape(-1, JOINT_COUNT) @ (_STARTS - _ENDS)).reshape(shape)
    squares = dot(vectors, vectors) + 1e-18
    ends = _STARTS * noise_m[:, None], _ENDS * noise_m[:, None]
    along = sum(
        dot((error.reshape(-1, JOINT_COUNT) @ end).reshape(shape), vectors) ** 2 for error in errors for end in ends
    )
    spread = sum(dot(error, error) for error in errors)
    total = np.reshape(spread, (len(steps), len(pairs), -1)) @ (ends[0] + ends[1]) ** 2
    epipolar = sight.epipolar().reshape(len(steps), len(pairs), -1)
    return _Observed(epipolar, np.sqrt(squares), along / squares, total - along / squares, np.ones((len(steps), 1, 1)))


class _Model:
    """The cost as a function of a step and of the side unknowns: joints' biases, moments' shakes, bones' lengths."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.options = evidence, evidence.options
        pairs = evidence.pairs
        self.both = pairs.both
        self.whole = self.both[:, bones.STARTS] & self.both[:, bones.ENDS]
        self.variety = pairs.variety(self.options.same_pose_m)
        self.temper = min(1.0, self.options.repeats * self.variety / len(pairs))
        self.noise_m = np.full(JOINT_COUNT, self.options.noise_m)
        self.shake_m = self.options.noise_m / 2
        self.bone_scatter = np.ones(BONE_COUNT)
        self.ruler = (self.whole & bones.LONG).astype(float)
        self.biases = slice(STEP_SIZE, STEP_SIZE + JOINT_COUNT)
        self.shakes = slice(self.biases.stop, self.biases.stop + len(pairs))
        self.bones = slice(self.shakes.stop, self.shakes.stop + BONE_COUNT)
        self.information = self._information()
        self._last: tuple[Stereo, Array, _Observed] | None = None

    def observe(self, stereo: Stereo, steps: Array = PROBES[:1]) -> _Observed:
        if len(steps) > 1:
            shape = _measure(self.evidence.pairs, stereo, steps, self.noise_m)
        else:
            if self._last is None or self._last[0] is not stereo or self._last[1] is not self.noise_m:
                self._last = stereo, self.noise_m, _measure(self.evidence.pairs, stereo, steps, self.noise_m)
            shape = self._last[2]
        logs = np.log(shape.lengths / TYPICAL.lengths_m).reshape(len(steps), -1)
        metre = np.exp(-logs @ self.ruler.ravel() / max(self.ruler.sum(), 1e-9))[:, None, None]
        return _Observed(shape.epipolar, shape.lengths * metre, shape.along * metre**2, shape.across * metre**2, metre)

    def residuals(self, observed: _Observed, unknowns: Array) -> tuple[Array, Array, Array]:
        """Disagreements and bone errors in deviations, and each bone error's slope with its length."""
        epipolar, lengths, along, across, _ = observed
        views = (epipolar - unknowns[self.biases] - unknowns[self.shakes, None]) / self.noise_m
        length_m = TYPICAL.lengths_m + unknowns[self.bones]
        # Noise across a bone makes it look longer on average, and adds a little scatter of its own.
        expected = np.sqrt(length_m**2 + across)
        sd = np.sqrt(along + bones.SLACK_M**2 + (across / expected) ** 2 / 2) * self.bone_scatter
        return views * self.both, (lengths - expected) / sd * self.whole, -length_m / expected / sd

    def room_residuals(self, stereo: Stereo, steps: Array) -> Array:
        room, turn, rows = self.evidence.room, self.evidence.turn, [np.zeros((len(steps), 0))]
        if room is not None:
            rows.append(room.sight(stereo, steps).epipolar())
        if turn is not None:
            attitudes = turn_matrices(step_turns(steps)) @ stereo.base_from_cam
            misses = turn.misses(attitudes[:, 1].mT @ attitudes[:, 0], stereo.zoom * np.exp(steps[:, ZOOMS]))
            # Spread over several rows, so that the robust loss lets go of the edges only when they are far off.
            rows.append(np.tile(misses / np.sqrt(TURN_ROWS), TURN_ROWS))
        return np.concatenate(rows, 1)

    def away(self, stereo: Stereo, start: Stereo, unknowns: Array) -> Array:
        """How far everything is from its prior's mean."""
        away = unknowns.copy()
        away[ZOOMS], away[OFFSET] = np.log(stereo.zoom), stereo.offset_s - start.offset_s
        if self.evidence.anchor is not None:
            away[:OFFSET] = self.evidence.anchor[0].step_to(stereo)[:OFFSET]
        return away

    def _information(self) -> Array:
        """That of the priors."""
        options, anchor = self.options, self.evidence.anchor
        sd = np.ones(STEP_SIZE)
        sd[ZOOMS], sd[OFFSET] = np.maximum(self.evidence.focal_sd, 1e-5), options.offset_sd_s
        spread_m = TYPICAL.lengths_m * bones.SPREADS
        bone_noise_m = np.maximum(self.noise_m[bones.STARTS], self.noise_m[bones.ENDS])
        proportions = bones.SAME_KIND * spread_m**2 + np.diag((options.asymmetry_per_noise * bone_noise_m) ** 2)
        proportions += np.outer(TYPICAL.lengths_m, TYPICAL.lengths_m)  # overall size is free
        shakes = np.full(len(self.both), self.shake_m / np.sqrt(self.temper))
        biases = np.hypot(options.bias_per_noise * self.noise_m, options.buried_bias_m * BURIED)
        information = np.diag(np.concatenate([sd, biases, shakes, np.ones(BONE_COUNT)]) ** -2.0)
        information[self.bones, self.bones] = np.linalg.inv(proportions)
        if (self.evidence.focal_sd == TYPICAL_FOCAL_SD).all():
            alike = np.array([[1, options.lens_likeness], [options.lens_likeness, 1]])
            information[ZOOMS, ZOOMS] = np.linalg.inv(alike * TYPICAL_FOCAL_SD**2)
        if anchor is not None:
            # The anchor already holds what the priors on the lenses had to say.
            information[:OFFSET, :OFFSET] = np.linalg.inv(anchor[1][:OFFSET, :OFFSET])
        return information

    def weight(self, residuals: Array) -> Array:
        return 1 / (1 + (residuals / self.options.outlier_sd) ** 2)

    def loss(self, residuals: Array) -> float:
        return float(-(self.options.outlier_sd**2) * np.log(self.weight(residuals)).sum())

    def cost(self, stereo: Stereo, start: Stereo, unknowns: Array) -> float:
        views, lengths, _ = self.residuals(self.observe(stereo), unknowns)
        away = self.away(stereo, start, unknowns)
        room = self.loss(self.room_residuals(stereo, PROBES[:1]))
        return self.temper * (self.loss(views) + self.loss(lengths)) + room + float(away @ self.information @ away)

    def normal_equations(self, stereo: Stereo, start: Stereo, unknowns: Array) -> tuple[Array, Array]:
        views, lengths, length_slope = self.residuals(self.observe(stereo, PROBES), unknowns)
        view_weight = self.weight(views[0])
        # A joint whose views disagree is misplaced, whatever the lengths of its bones happen to be.
        trust = np.minimum(2 * np.minimum(view_weight[:, bones.STARTS], view_weight[:, bones.ENDS]), 1)
        length_weight = self.temper * self.weight(lengths[0]) * trust * self.whole
        view_weight = self.temper * view_weight * self.both
        room = self.room_residuals(stereo, PROBES)

        matrix = self.information.copy()
        gradient = matrix @ self.away(stereo, start, unknowns)
        rig = slice(0, STEP_SIZE)
        view_slope = np.broadcast_to(-1 / self.noise_m, self.both.shape)
        for values, weight, side_unknowns in (
            (views, view_weight, [(self.biases, view_slope, -2), (self.shakes, view_slope, -1)]),
            (lengths, length_weight, [(self.bones, length_slope[0], -2)]),
            (room, self.weight(room[0]), []),
        ):
            slopes = (values[1:] - values[0]) / DIFFERENCE_STEP
            weighted = (slopes * weight).reshape(STEP_SIZE, -1)
            matrix[rig, rig] += weighted @ slopes.reshape(STEP_SIZE, -1).T
            gradient[rig] += weighted @ values[0].ravel()
            for part, slope, axis in side_unknowns:
                matrix[part, part] += np.diag((weight * slope**2).sum(axis))
                matrix[rig, part] += (slopes * weight * slope).sum(axis)
                gradient[part] += (weight * slope * values[0]).sum(axis)
        matrix[self.biases, self.shakes] += (view_weight * view_slope**2).T
        return np.triu(matrix) + np.triu(matrix, 1).T, gradient

    def first_unknowns(self, stereo: Stereo) -> Array:
        """Sets the ruler's weights too, so that wild lengths do not bend it."""
        lengths = np.where(self.whole, self.observe(stereo).lengths[0], np.nan)
        median = bones.quiet_quantile(lengths)
        self.ruler = self.ruler * np.nan_to_num(1 / (1 + (np.log(lengths / median) / 0.2) ** 4))
        lengths = np.where(self.whole, self.observe(stereo).lengths[0], np.nan)
        unknowns = np.zeros(self.bones.stop)
        excess = np.nan_to_num(bones.quiet_quantile(lengths) - TYPICAL.lengths_m)
        unknowns[self.bones] = excess.clip(-TYPICAL.sd_m, TYPICAL.sd_m)
        return unknowns

    def adapt(self, stereo: Stereo, unknowns: Array) -> None:
        """Take the noise of each joint, of each bone and of the moments from the residuals."""

        def scatter(values: Array, usual: float) -> Array:
            count = np.isfinite(values).sum(0)
            own = np.nan_to_num(1.4826 * bones.quiet_quantile(np.abs(values)))
            return np.sqrt((count * own**2 + 15 * usual**2) / (count + 15))

        epipolar = np.where(self.both, self.observe(stereo).epipolar[0], np.nan)
        shared = bones.quiet_quantile(epipolar - unknowns[self.biases], axis=1)
        epipolar = epipolar - unknowns[self.shakes, None] - unknowns[self.biases] / 2
        usual = 1.4826 * float(np.nanmedian(np.abs(epipolar)))
        self.noise_m = np.maximum(scatter(epipolar, usual), self.options.least_noise_m)
        by_chance = 1.57 * usual**2 / self.both.sum(1).mean()
        self.shake_m = float(np.sqrt(max(np.mean(np.minimum(shared**2, 0.1**2)) - by_chance, 0.002**2)))
        self.information = self._information()
        lengths = self.residuals(self.observe(stereo), unknowns)[1][0] * self.bone_scatter
        self.bone_scatter = np.maximum(scatter(np.where(self.whole, lengths, np.nan), 1.0), 1.0)


def rough_cost(evidence: Evidence, stereo: Stereo) -> float:
    """The cost of a geometry as it stands."""
    model = _Model(evidence)
    return model.cost(stereo, stereo, model.first_unknowns(stereo))


def fit_stereo(evidence: Evidence, start: Stereo, iterations: int = 10, adapt: bool = True) -> Fit:
    """Robust Levenberg-Marquardt from `start`. With `adapt`, the noise is learned from the data on the way."""
    model, stereo = _Model(evidence), start
    unknowns = model.first_unknowns(stereo)
    damping, cost = 1e-5, model.cost(stereo, start, unknowns)
    for iteration in range(iterations):
        if adapt and iteration in (1, 3):
            model.adapt(stereo, unknowns)
            cost = model.cost(stereo, start, unknowns)
        matrix, gradient = model.normal_equations(stereo, start, unknowns)
        moved = 0.0
        for _ in range(4):
            step = -np.asarray(np.linalg.solve(matrix + damping * np.diag(matrix.diagonal()), gradient), float)
            step /= max(1.0, np.abs(step[:STEP_SIZE]).max() / 0.3)
            trial, trial_unknowns = stereo.stepped(step[:STEP_SIZE]), unknowns + step
            trial_unknowns[:STEP_SIZE] = 0
            trial_cost = model.cost(trial, start, trial_unknowns)
            if trial_cost < cost:
                stereo, unknowns, cost, moved = trial, trial_unknowns, trial_cost, np.abs(step[:STEP_SIZE]).max()
                damping /= 10
                break
            damping = max(damping, 1e-5) * 20
        if moved < np.radians(evidence.options.settled_deg) and iteration >= adapt:
            break

    covariance = np.asarray(np.linalg.inv(matrix), float)
    observed = model.observe(stereo)
    steadied = np.abs(observed.epipolar[0] - unknowns[model.shakes, None])[model.both]
    return Fit(
        stereo,
        covariance[:STEP_SIZE, :STEP_SIZE],
        _build(TYPICAL.lengths_m + unknowns[model.bones], covariance[model.bones, model.bones]),
        observed.baseline.item(),
        model.noise_m,
        model.shake_m,
        cost,
        float((steadied < AGREEMENT_M).mean()),
        model.variety,
    )


def _build(lengths_m: Array, covariance: Array) -> bones.Build:
    """Left and right made equal: their difference is more the detector's than the person's."""
    share = bones.SAME_KIND / covariance.diagonal()
    share /= share.sum(1, keepdims=True)
    sd_m = np.sqrt((share @ covariance @ share.T).diagonal())
    return bones.Build(np.maximum(share @ lengths_m, 0.3 * TYPICAL.lengths_m), sd_m)
