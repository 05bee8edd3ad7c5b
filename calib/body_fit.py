"""Fit a stereo geometry to a moving person: the views must agree, and the bones must keep their lengths.

Agreement alone hardly fixes the angle between the cameras or their focal lengths, because a person is small in
the picture. A wrong angle stretches depth, though, so bones would change length as they turn (Grund et al.,
"ElliPose"). Lengths here are those of an average adult: scale is settled elsewhere.

A detector's errors are not independent, and the fit says so. Each joint has a lasting disagreement of its own,
each moment has one shared by all joints (a shaking camera), and repeats of one pose count about once.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from body import bones
from body.skeleton import JOINT_COUNT, Array, pair
from calib.camera import TYPICAL_FOCAL_SD
from calib.pairs import Pairs
from calib.stereo import OFFSET, STEP_SIZE, ZOOMS, Sightings, Stereo, step_turns, turn_matrices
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

    def observe(self, stereo: Stereo, steps: Array) -> tuple[Array, Array, Array, Array, Array]:
        """For each step: disagreements, bone lengths, their variances along and across the bone, and the baseline."""
        sight = self.evidence.pairs.sight(stereo, steps)
        shape = (len(steps), 3, *self.both.shape)
        points, errors = sight.points_and_errors()
        points = points.reshape(shape)
        vectors = points[..., bones.STARTS] - points[..., bones.ENDS]
        squares = (vectors**2).sum(1) + 1e-18
        along, total = np.zeros_like(squares), np.zeros_like(squares)
        for error in errors:
            error = error.reshape(shape) * self.noise_m
            for end in (bones.STARTS, bones.ENDS):
                along += (error[..., end] * vectors).sum(1) ** 2 / squares
                total += (error**2).sum(1)[..., end]
        lengths = np.sqrt(squares)
        log_size = (np.log(lengths / TYPICAL.lengths_m) * self.ruler).sum((1, 2)) / max(self.ruler.sum(), 1e-9)
        metre = np.exp(-log_size)[:, None, None]
        epipolar = sight.epipolar().reshape(len(steps), *self.both.shape)
        return epipolar, lengths * metre, along * metre**2, (total - along) * metre**2, metre[:, 0, 0]

    def residuals(self, observed: tuple[Array, ...], unknowns: Array) -> tuple[Array, Array, Array]:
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

    def prior(self, stereo: Stereo, start: Stereo, unknowns: Array) -> tuple[Array, Array]:
        """The priors' information matrix, and how far everything is from their means."""
        options, anchor = self.options, self.evidence.anchor
        sd, away = np.ones(STEP_SIZE), unknowns.copy()
        sd[ZOOMS], away[ZOOMS] = np.maximum(self.evidence.focal_sd, 1e-5), np.log(stereo.zoom)
        sd[OFFSET], away[OFFSET] = options.offset_sd_s, stereo.offset_s - start.offset_s
        spread_m = TYPICAL.lengths_m * bones.SPREADS
        bone_noise_m = np.maximum(self.noise_m[bones.STARTS], self.noise_m[bones.ENDS])
        proportions = bones.SAME_KIND * spread_m**2 + np.diag((options.asymmetry_per_noise * bone_noise_m) ** 2)
        proportions += np.outer(TYPICAL.lengths_m, TYPICAL.lengths_m)  # overall size is free
        shakes = np.full(len(self.both), self.shake_m / np.sqrt(self.temper))
        diagonal = (
            np.concatenate(
                [sd, np.hypot(options.bias_per_noise * self.noise_m, options.buried_bias_m * BURIED), shakes]
            )
            ** -2.0
        )
        information = block_diag(np.diag(diagonal), np.linalg.inv(proportions))
        if (self.evidence.focal_sd == TYPICAL_FOCAL_SD).all():
            alike = np.array([[1, options.lens_likeness], [options.lens_likeness, 1]])
            information[ZOOMS, ZOOMS] = np.linalg.inv(alike * TYPICAL_FOCAL_SD**2)
        if anchor is not None:
            # The anchor already holds what the priors on the lenses had to say.
            information[:OFFSET, :OFFSET] = np.linalg.inv(anchor[1][:OFFSET, :OFFSET])
            away[:OFFSET] = anchor[0].step_to(stereo)[:OFFSET]
        return information, away

    def weight(self, residuals: Array) -> Array:
        return 1 / (1 + (residuals / self.options.outlier_sd) ** 2)

    def loss(self, residuals: Array) -> float:
        return float(-(self.options.outlier_sd**2) * np.log(self.weight(residuals)).sum())

    def cost(self, stereo: Stereo, start: Stereo, unknowns: Array) -> float:
        views, lengths, _ = self.residuals(self.observe(stereo, PROBES[:1]), unknowns)
        information, away = self.prior(stereo, start, unknowns)
        room = self.loss(self.room_residuals(stereo, PROBES[:1]))
        return self.temper * (self.loss(views) + self.loss(lengths)) + room + float(away @ information @ away)

    def normal_equations(self, stereo: Stereo, start: Stereo, unknowns: Array) -> tuple[Array, Array]:
        views, lengths, length_slope = self.residuals(self.observe(stereo, PROBES), unknowns)
        view_weight = self.weight(views[0])
        # A joint whose views disagree is misplaced, whatever the lengths of its bones happen to be.
        trust = np.minimum(2 * np.minimum(view_weight[:, bones.STARTS], view_weight[:, bones.ENDS]), 1)
        length_weight = self.temper * self.weight(lengths[0]) * trust * self.whole
        view_weight = self.temper * view_weight * self.both
        room = self.room_residuals(stereo, PROBES)

        matrix, away = self.prior(stereo, start, unknowns)
        gradient = matrix @ away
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
        lengths = np.where(self.whole, self.observe(stereo, PROBES[:1])[1][0], np.nan)
        median = bones.quiet_quantile(lengths)
        self.ruler = self.ruler * np.nan_to_num(1 / (1 + (np.log(lengths / median) / 0.2) ** 4))
        lengths = np.where(self.whole, self.observe(stereo, PROBES[:1])[1][0], np.nan)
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

        observed = self.observe(stereo, PROBES[:1])
        epipolar = np.where(self.both, observed[0][0], np.nan)
        shared = bones.quiet_quantile(epipolar - unknowns[self.biases], axis=1)
        epipolar = epipolar - unknowns[self.shakes, None] - unknowns[self.biases] / 2
        usual = 1.4826 * float(np.nanmedian(np.abs(epipolar)))
        self.noise_m = np.maximum(scatter(epipolar, usual), self.options.least_noise_m)
        by_chance = 1.57 * usual**2 / self.both.sum(1).mean()
        self.shake_m = float(np.sqrt(max(np.mean(np.minimum(shared**2, 0.1**2)) - by_chance, 0.002**2)))
        lengths = self.residuals(self.observe(stereo, PROBES[:1]), unknowns)[1][0] * self.bone_scatter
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
    epipolar, *_, baseline_m = model.observe(stereo, PROBES[:1])
    steadied = np.abs(epipolar[0] - unknowns[model.shakes, None])[model.both]
    return Fit(
        stereo,
        covariance[:STEP_SIZE, :STEP_SIZE],
        _build(TYPICAL.lengths_m + unknowns[model.bones], covariance[model.bones, model.bones]),
        float(baseline_m[0]),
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
