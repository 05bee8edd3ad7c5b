"""What the body filter is told: keypoints, bone lengths and planted feet."""

from dataclasses import dataclass

import numpy as np

from body import bones
from body.frames import length, or_zero
from body.skeleton import JOINT_COUNT, Array, Indices, Mask, pair
from calib.camera import Camera
from calib.stereo import turn_matrices
from realtime.joints.body_filter import SIZE, SWAYS, BodyFilter, Rows

SOLES = pair("heel", "big_toe")
FEET = pair("ankle", "heel", "big_toe").reshape(3, 2)
_AXES = np.arange(3)


@dataclass(frozen=True)
class RowOptions:
    # Keypoint errors last for several frames, so each frame is worth less than its scatter suggests.
    noise_gain: float = 1.9
    outlier_sd: float = 4.5  # where a keypoint's weight is halved...
    return_sd: float = 2.1  # ...and that of one which was not believed in the frame before
    # A keypoint is also doubted if it leaves its course by this, and this share of its own step.
    swerve_m: float = 0.06
    swerve_per_step: float = 0.8
    # A foot that misses by more than `startle_m`, but by no more than `startle_reach` times what explains it,
    # has its position doubted by `startle_gain` times the miss.
    startle_m: float = 0.045
    startle_reach: float = 3.0
    startle_gain: float = 0.5
    bone_sd_m: float = 0.007  # a bone's length, as one frame's measurement
    # A sole is planted when it is lower and slower than about this.
    contact_height_m: float = 0.05
    contact_speed: float = 0.3
    lift_m: float = 0.025  # and its keypoints are no further than this from their prediction
    planted_speed_sd: float = 0.25
    planted_height_sd_m: float = 0.05


class Sight:
    """How one camera sees the filter's joints at one time. Lengths across the line of sight are at the person."""

    def __init__(self, body: BodyFilter, camera: Camera, index: int, time_s: float) -> None:
        self._body, self._index, self._ahead_s = body, index, time_s - body.time_s
        self.zoom = camera.lens.focal_px
        turn = turn_matrices(body.sways[index])
        local = camera.from_world(body.at(time_s)) @ turn.T
        self.depth = np.maximum(local[:, 2:], 0.2)
        self._plane = local[:, :2] / self.depth
        rotation = turn @ camera.rotation
        self.by_position = rotation[:2] - self._plane[..., None] * rotation[2]
        x, y = self._plane.T
        self.by_sway = np.stack([-x * y, 1 + x * x, -y, -1 - y * y, x * y, x], 1).reshape(-1, 2, 3)
        self.by_sway *= self.depth[..., None]

    def misses(self, points: Array) -> Array:
        """(..., joint, xy) in metres, for observed points (..., joint, xy)."""
        return (points / self.zoom - self._plane) * self.depth

    def slopes(self, joints: Indices) -> Array:
        """(joint, xy, state)."""
        slopes = np.zeros((len(joints), len(self._body.state), 2))
        rows, columns = np.arange(len(joints))[:, None], 3 * joints[:, None] + _AXES
        by_position = self.by_position[joints].swapaxes(1, 2)
        slopes[rows, columns], slopes[rows, SIZE + columns] = by_position, self._ahead_s * by_position
        start = SWAYS.start + 3 * self._index
        slopes[:, start : start + 3] = self.by_sway[joints].swapaxes(1, 2)
        return slopes.swapaxes(1, 2)


def keypoint_rows(
    body: BodyFilter, sight: Sight, misses: Array, noise_m: Array, joints: Indices, doubted: Mask, options: RowOptions
) -> tuple[Rows, Array]:
    """The rows for `joints`, and how far each is believed, from 0 to 1. The `doubted` (joint,) must do better.

    A keypoint is judged by what the prediction and all the others say of it, so a body that moves unexpectedly is
    followed while a lone keypoint that does is not.
    """
    slopes, miss = sight.slopes(joints).reshape(2 * len(joints), -1), misses[joints].ravel()
    noise = (options.noise_gain * noise_m[joints]).repeat(2) ** 2
    gate = np.where(doubted[joints], options.return_sd, options.outlier_sd) ** 2
    expected = slopes @ body.covariance @ slopes.T
    surprise = (miss**2 / (expected.diagonal() + noise)).reshape(-1, 2).sum(1)
    if (surprise > 0.6 * gate).any():
        inverse = np.linalg.inv(expected + np.diag(weakened := noise * (1 + surprise / gate).repeat(2)))
        # Leaving one row out: its miss is (inverse @ miss) / diagonal, and the variance of that is 1 / diagonal.
        variance = np.maximum(1 / inverse.diagonal() - weakened, 0) + noise
        surprise = ((inverse @ miss / inverse.diagonal()) ** 2 / variance).reshape(-1, 2).sum(1)
    belief = 1 / (1 + (surprise / gate) ** 3)
    return Rows(slopes, miss, noise / np.maximum(belief, 1e-5).repeat(2)), belief


def foot_misses_m(misses: Array) -> Array:
    """(side,): how far most keypoints of each foot are from their prediction."""
    return np.sort(np.fmax(length(misses[FEET]), 0), axis=0)[1]


def startle_feet(body: BodyFilter, sizes_m: Array, elsewhere_m: Array, interval_s: float, options: RowOptions) -> Mask:
    """Feet start and stop faster than any other part. Loosens one that has, and names its joints.

    A detector also misplaces whole feet, so it must be fast already, or have been missed by another camera too.
    """
    startled = np.zeros(JOINT_COUNT, bool)
    for foot, size_m, other_m in zip(FEET.T, sizes_m, elsewhere_m, strict=True):
        step_m = length(body.velocities[foot[0]]) * interval_s
        if options.startle_m < size_m < options.startle_reach * (max(other_m - 0.02, 0) + step_m) + options.startle_m:
            body.startle(foot, options.startle_gain * min(size_m, 0.3), interval_s)
            startled[foot] = True
    return startled


def bone_rows(body: BodyFilter, build: bones.Build, alive: Mask, options: RowOptions) -> Rows:
    chosen = np.flatnonzero(alive[bones.STARTS] & alive[bones.ENDS])
    starts, ends, rows = bones.STARTS[chosen], bones.ENDS[chosen], np.arange(len(chosen))[:, None]
    vectors = body.points[starts] - body.points[ends]
    lengths = np.maximum(length(vectors), 1e-6)
    slopes = np.zeros((len(chosen), len(body.state)))
    slopes[rows, 3 * starts[:, None] + _AXES] = vectors / lengths[:, None]
    slopes[rows, 3 * ends[:, None] + _AXES] = -vectors / lengths[:, None]
    # A length is not linear in joints that are uncertain across the bone.
    among = np.einsum("iaja->ij", body.covariance[:SIZE, :SIZE].reshape(JOINT_COUNT, 3, JOINT_COUNT, 3))
    doubt = among[starts, starts] + among[ends, ends] - 2 * among[starts, ends]
    curvature = doubt / np.maximum(build.lengths_m[chosen], np.sqrt(np.maximum(doubt, 0))) / 2
    noise = options.bone_sd_m**2 + (2 * bones.SLACK_M[chosen]) ** 2 + build.sd_m[chosen] ** 2 + curvature**2
    return Rows(slopes, build.lengths_m[chosen] - lengths, noise)


def contact_rows(body: BodyFilter, misses: Array, alive: Mask, weak: Mask, options: RowOptions) -> Rows:
    """Planted soles stay still. Those that stereo does not place are also held to the floor, and never sink in it."""
    heights = body.points[SOLES, 2] - bones.SOLE_HEIGHT_M
    held = alive[SOLES] & weak[SOLES]
    speeds = length(body.velocities[SOLES])
    contact = np.exp(-((heights.clip(0) / options.contact_height_m) ** 2) - (speeds / options.contact_speed) ** 2)
    # A foot whose keypoints are all leaving is being lifted.
    leaving = or_zero(misses[FEET]).sum(0) / len(FEET)
    contact *= np.tile(np.exp(-np.vecdot(leaving, leaving) / options.lift_m**2), 2)
    planted = alive[SOLES] & (contact > 0.05)
    still = (SIZE + 3 * SOLES[planted, None] + _AXES).ravel()
    support = np.maximum(contact, heights < 0)
    held &= support > 0.05
    return body.rows_for(
        np.concatenate([still, 3 * SOLES[held] + 2]),
        np.concatenate([np.zeros(len(still)), np.full(held.sum(), bones.SOLE_HEIGHT_M)]),
        np.concatenate(
            [(options.planted_speed_sd**2 / contact[planted]).repeat(3), options.planted_height_sd_m**2 / support[held]]
        ),
    )
