"""What the body filter is told: keypoints, bone lengths and planted feet."""

from dataclasses import dataclass

import numpy as np

from body import bones
from body.skeleton import BODY, FEET, SOLES
from realtime.tracking.joints.body_filter import SIZE, BodyFilter, Forecast, Rows, columns
from realtime.tracking.joints.projection_model import ProjectionModel
from stereomocap_base.arrays import Array, Indices, Mask, nan_to_zero
from stereomocap_base.vectors import length

# (bone, joint): takes the joints to the bones' vectors.
_SPANS = np.eye(len(BODY))[bones.STARTS] - np.eye(len(BODY))[bones.ENDS]


@dataclass(frozen=True)
class RowOptions:
    # Keypoint errors last for several frames, so each frame is worth less than its scatter suggests.
    noise_gain: float = 1.9
    outlier_sd: float = 4.5  # where a keypoint's weight is halved...
    return_sd: float = 2.1  # ...and that of one which was not believed in the frame before
    second_look: float = 0.6  # keypoints are judged by each other only once one comes this share of the way to that
    least_belief: float = 0.25  # a keypoint with less weight does not count as seen
    # A keypoint is also doubted if it leaves its course by this, this share of its own step, and this many m/s².
    swerve_m: float = 0.06
    swerve_per_step: float = 0.8
    swerve_acceleration: float = 20.0
    # A foot that misses by more than `startle_m`, but by no more than `startle_reach` times what explains it,
    # has its position doubted by `startle_gain` times the miss.
    startle_m: float = 0.045
    startle_reach: float = 3.0
    startle_gain: float = 0.5
    most_startle_m: float = 0.3
    foot_noise_m: float = 0.02  # another camera's miss of the foot explains only what exceeds this
    bone_sd_m: float = 0.007  # a bone's length, as one frame's measurement
    # A sole is planted when it is lower and slower than about this.
    contact_height_m: float = 0.05
    contact_speed: float = 0.3
    lift_m: float = 0.025  # and its keypoints are no further than this from their prediction
    least_contact: float = 0.05  # a fainter one is not worth its rows
    planted_speed_sd: float = 0.25
    planted_height_sd_m: float = 0.05


def keypoint_rows(
    body: BodyFilter,
    sight: ProjectionModel,
    misses: Array,
    noise_m: Array,
    joints: Indices,
    doubted: Mask,
    options: RowOptions,
) -> tuple[Rows, Forecast, Array]:
    """The rows for `joints`, their forecast, and how far each is believed, from 0 to 1.

    A keypoint is judged by what the prediction and all the others say of it, so a body that moves unexpectedly is
    followed while a lone keypoint that does is not. The `doubted` (joint,) must do better.
    """
    slopes, miss = sight.slopes(joints).reshape(2 * len(joints), -1), misses[joints].ravel()
    noise = (options.noise_gain * noise_m[joints]).repeat(2) ** 2
    gate = np.where(doubted[joints], options.return_sd, options.outlier_sd) ** 2
    forecast = body.forecast(slopes)
    surprise = (miss**2 / (forecast.own.diagonal() + noise)).reshape(-1, 2).sum(1)
    if (surprise > options.second_look * gate).any():
        inverse = np.linalg.inv(forecast.own + np.diag(weakened := noise * (1 + surprise / gate).repeat(2)))
        # Leaving one row out: its miss is (inverse @ miss) / diagonal, and the variance of that is 1 / diagonal.
        variance = np.maximum(1 / inverse.diagonal() - weakened, 0) + noise
        surprise = ((inverse @ miss / inverse.diagonal()) ** 2 / variance).reshape(-1, 2).sum(1)
    belief = 1 / (1 + (surprise / gate) ** 3)
    return Rows(slopes, miss, noise / np.maximum(belief, 1e-5).repeat(2)), forecast, belief


def foot_misses_m(misses: Array) -> Array:
    """(side,): how far most keypoints of each foot are from their prediction."""
    return np.sort(np.fmax(length(misses[FEET]), 0), axis=0)[1]


def startle_feet(body: BodyFilter, sizes_m: Array, elsewhere_m: Array, interval_s: float, options: RowOptions) -> Mask:
    """Feet start and stop faster than any other part. Loosens one that has, and names its joints.

    A detector also misplaces whole feet, so it must be fast already, or have been missed by another camera too.
    """
    startled = np.zeros(len(BODY), bool)
    for foot, size_m, other_m in zip(FEET.T, sizes_m.tolist(), elsewhere_m.tolist(), strict=True):
        if size_m > options.startle_m:
            explained_m = length(body.velocities[foot[0]]) * interval_s + max(other_m - options.foot_noise_m, 0)
            if size_m < options.startle_reach * explained_m + options.startle_m:
                body.startle(foot, options.startle_gain * min(size_m, options.most_startle_m), interval_s)
                startled[foot] = True
    return startled


def bone_rows(body: BodyFilter, bone_lengths: bones.BoneLengths, alive: Mask, options: RowOptions) -> Rows:
    vectors = _SPANS @ body.points
    lengths = np.maximum(length(vectors), 1e-6)
    slopes = (_SPANS[:, :, None] * (vectors / lengths[:, None])[:, None]).reshape(-1, SIZE)
    # A length is not linear in joints that are uncertain across the bone.
    among = sum(body.covariance[axis:SIZE:3, axis:SIZE:3] for axis in range(3))
    doubt = np.maximum(np.vecdot(_SPANS @ among, _SPANS), 0)
    curvature = doubt / np.maximum(bone_lengths.mean_m, np.sqrt(doubt)) / 2
    noise = options.bone_sd_m**2 + (2 * bones.SLACK_M) ** 2 + bone_lengths.sd_m**2 + curvature**2
    chosen = alive[bones.STARTS] & alive[bones.ENDS]
    return Rows(slopes[chosen], (bone_lengths.mean_m - lengths)[chosen], noise[chosen])


def contact_rows(body: BodyFilter, misses: Array, alive: Mask, weak: Mask, options: RowOptions) -> Rows:
    """Planted soles stay still. Those that stereo does not place are also held to the floor, and never sink in it."""
    heights = body.points[SOLES, 2] - bones.SOLE_HEIGHT_M
    held = alive[SOLES] & weak[SOLES]
    raised = np.maximum(heights, 0) / options.contact_height_m
    contact = np.exp(-(raised**2) - (length(body.velocities[SOLES]) / options.contact_speed) ** 2)
    # A foot whose keypoints are all leaving is being lifted.
    leaving = nan_to_zero(misses[FEET]).sum(0) / len(FEET)
    contact.reshape(-1, 2)[:] *= np.exp(-np.vecdot(leaving, leaving) / options.lift_m**2)
    planted = alive[SOLES] & (contact > options.least_contact)
    still = columns(SOLES[planted]).ravel() - SIZE
    support = np.maximum(contact, heights < 0)
    held &= support > options.least_contact
    return body.rows_for(
        np.concatenate([still, 3 * SOLES[held] + 2]),
        np.concatenate([np.zeros(len(still)), np.full(held.sum(), bones.SOLE_HEIGHT_M)]),
        np.concatenate(
            [(options.planted_speed_sd**2 / contact[planted]).repeat(3), options.planted_height_sd_m**2 / support[held]]
        ),
    )
