"""The cost that a stereo fit lowers: the views' disagreements, the bones' errors, the room's misses and the priors.

A detector's errors are not independent, and the cost says so. Each joint has a lasting disagreement of its own,
each moment has one shared by all joints (a shaking camera), and repeats of one pose count about once.
"""

from typing import NamedTuple

import numpy as np

from body import bones
from body.skeleton import BODY
from calib.geometry.camera import TYPICAL_FOCAL_SD
from calib.geometry.stereo import FOCAL_SCALES, OFFSET, STEP_SIZE, StereoGeometry, dot, step_rotations
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.problem import StereoProblem
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.rotations import rotation_matrices

TURN_ROWS = 9
DIFFERENCE_STEP = 1e-5
PROBES = np.vstack([np.zeros(STEP_SIZE), DIFFERENCE_STEP * np.eye(STEP_SIZE)])
BONE_COUNT = len(bones.SHARES)
# Joints that lie under clothes and hair are guessed, and differently from each side.
BURIED = np.isin(np.arange(len(BODY)), BODY.pair("ear", "shoulder", "elbow", "hip"))
TYPICAL = bones.BoneLengths.typical()


# (joint, bone): multiplying by these picks out each bone's ends, several times faster than indexing does.
_STARTS, _ENDS = np.eye(len(BODY))[:, bones.STARTS], np.eye(len(BODY))[:, bones.ENDS]


class _Observed(NamedTuple):
    """What a geometry makes of the pairs, as (step, moment, joint or bone): the views' disagreements, the bones'
    lengths, and their variances along and across the bone. `baseline` is the cameras' distance in the same unit.
    """

    epipolar: Array
    lengths: Array
    along: Array
    across: Array
    baseline: Array


def _measure(pairs: Correspondences, stereo: StereoGeometry, steps: Array, noise_m: Array) -> _Observed:
    sight, shape = pairs.sight(stereo, steps), (len(steps), 3, len(pairs), -1)
    points, errors = sight.points_and_errors()
    vectors = (points.reshape(-1, len(BODY)) @ (_STARTS - _ENDS)).reshape(shape)
    squares = dot(vectors, vectors) + 1e-18
    ends = _STARTS * noise_m[:, None], _ENDS * noise_m[:, None]
    along = sum(
        dot((error.reshape(-1, len(BODY)) @ end).reshape(shape), vectors) ** 2 for error in errors for end in ends
    )
    spread = sum(dot(error, error) for error in errors)
    total = np.reshape(spread, (len(steps), len(pairs), -1)) @ (ends[0] + ends[1]) ** 2
    epipolar = sight.epipolar().reshape(len(steps), len(pairs), -1)
    return _Observed(epipolar, np.sqrt(squares), along / squares, total - along / squares, np.ones((len(steps), 1, 1)))


class CostModel:
    """The cost as a function of a step and of the side unknowns: joints' biases, moments' shakes, bones' lengths."""

    def __init__(self, evidence: StereoProblem) -> None:
        self.evidence, self.options = evidence, evidence.options
        pairs = evidence.pairs
        self.both = pairs.both
        self.whole = self.both[:, bones.STARTS] & self.both[:, bones.ENDS]
        self.variety = pairs.variety(self.options.same_pose_m)
        self.temper = min(1.0, self.options.repeats * self.variety / len(pairs))
        self.noise_m = np.full(len(BODY), self.options.noise_m)
        self.shake_m = self.options.noise_m / 2
        self.bone_scatter = np.ones(BONE_COUNT)
        self.ruler = (self.whole & bones.LONG).astype(float)
        self.biases = slice(STEP_SIZE, STEP_SIZE + len(BODY))
        self.shakes = slice(self.biases.stop, self.biases.stop + len(pairs))
        self.bones = slice(self.shakes.stop, self.shakes.stop + BONE_COUNT)
        self.information = self._information()
        self._last: tuple[StereoGeometry, Array, _Observed] | None = None

    def observe(self, stereo: StereoGeometry, steps: Array = PROBES[:1]) -> _Observed:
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

    def room_residuals(self, stereo: StereoGeometry, steps: Array) -> Array:
        room, turn, rows = self.evidence.room, self.evidence.turn, [np.zeros((len(steps), 0))]
        if room is not None:
            rows.append(room.sight(stereo, steps).epipolar())
        if turn is not None:
            attitudes = rotation_matrices(step_rotations(steps)) @ stereo.base_from_cam
            misses = turn.misses(attitudes[:, 1].mT @ attitudes[:, 0], stereo.zoom * np.exp(steps[:, FOCAL_SCALES]))
            # Spread over several rows, so that the robust loss lets go of the edges only when they are far off.
            rows.append(np.tile(misses / np.sqrt(TURN_ROWS), TURN_ROWS))
        return np.concatenate(rows, 1)

    def away(self, stereo: StereoGeometry, start: StereoGeometry, unknowns: Array) -> Array:
        """How far everything is from its prior's mean."""
        away = unknowns.copy()
        away[FOCAL_SCALES], away[OFFSET] = np.log(stereo.zoom), stereo.offset_s - start.offset_s
        if self.evidence.anchor is not None:
            away[:OFFSET] = self.evidence.anchor[0].step_to(stereo)[:OFFSET]
        return away

    def _information(self) -> Array:
        """That of the priors."""
        options, anchor = self.options, self.evidence.anchor
        sd = np.ones(STEP_SIZE)
        sd[FOCAL_SCALES], sd[OFFSET] = np.maximum(self.evidence.focal_sd, 1e-5), options.offset_sd_s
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
            information[FOCAL_SCALES, FOCAL_SCALES] = np.linalg.inv(alike * TYPICAL_FOCAL_SD**2)
        if anchor is not None:
            # The anchor already holds what the priors on the lenses had to say.
            information[:OFFSET, :OFFSET] = np.linalg.inv(anchor[1][:OFFSET, :OFFSET])
        return information

    def weight(self, residuals: Array) -> Array:
        return 1 / (1 + (residuals / self.options.outlier_sd) ** 2)

    def loss(self, residuals: Array) -> float:
        return float(-(self.options.outlier_sd**2) * np.log(self.weight(residuals)).sum())

    def cost(self, stereo: StereoGeometry, start: StereoGeometry, unknowns: Array) -> float:
        views, lengths, _ = self.residuals(self.observe(stereo), unknowns)
        away = self.away(stereo, start, unknowns)
        room = self.loss(self.room_residuals(stereo, PROBES[:1]))
        return self.temper * (self.loss(views) + self.loss(lengths)) + room + float(away @ self.information @ away)

    def normal_equations(self, stereo: StereoGeometry, start: StereoGeometry, unknowns: Array) -> tuple[Array, Array]:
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

    def first_unknowns(self, stereo: StereoGeometry) -> Array:
        """Sets the ruler's weights too, so that wild lengths do not bend it."""
        lengths = np.where(self.whole, self.observe(stereo).lengths[0], np.nan)
        median = nan_quantile(lengths)
        self.ruler = self.ruler * np.nan_to_num(1 / (1 + (np.log(lengths / median) / 0.2) ** 4))
        lengths = np.where(self.whole, self.observe(stereo).lengths[0], np.nan)
        unknowns = np.zeros(self.bones.stop)
        excess = np.nan_to_num(nan_quantile(lengths) - TYPICAL.lengths_m)
        unknowns[self.bones] = excess.clip(-TYPICAL.sd_m, TYPICAL.sd_m)
        return unknowns

    def adapt(self, stereo: StereoGeometry, unknowns: Array) -> None:
        """Take the noise of each joint, of each bone and of the moments from the residuals."""

        def scatter(values: Array, usual: float) -> Array:
            count = np.isfinite(values).sum(0)
            own = np.nan_to_num(1.4826 * nan_quantile(np.abs(values)))
            return np.sqrt((count * own**2 + 15 * usual**2) / (count + 15))

        epipolar = np.where(self.both, self.observe(stereo).epipolar[0], np.nan)
        shared = nan_quantile(epipolar - unknowns[self.biases], axis=1)
        epipolar = epipolar - unknowns[self.shakes, None] - unknowns[self.biases] / 2
        usual = 1.4826 * float(np.nanmedian(np.abs(epipolar)))
        self.noise_m = np.maximum(scatter(epipolar, usual), self.options.least_noise_m)
        by_chance = 1.57 * usual**2 / self.both.sum(1).mean()
        self.shake_m = float(np.sqrt(max(np.mean(np.minimum(shared**2, 0.1**2)) - by_chance, 0.002**2)))
        self.information = self._information()
        lengths = self.residuals(self.observe(stereo), unknowns)[1][0] * self.bone_scatter
        self.bone_scatter = np.maximum(scatter(np.where(self.whole, lengths, np.nan), 1.0), 1.0)
