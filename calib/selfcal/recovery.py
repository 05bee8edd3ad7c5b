"""Finds out why two views stopped agreeing: the clocks jumped, one camera was bumped, or the rig is another one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from body import bones
from body.keypoints import ERROR_MEMORY_S, KEYPOINT_SD_M
from calib import world
from calib.geometry.stereo import StereoGeometry
from calib.selfcal.clock_offset import live_offsets_s
from calib.selfcal.correspondences import FEW_SAMPLES, FEWEST_SAMPLES, Correspondences
from calib.selfcal.solve import CalibrationResult, CalibrationTask, solve
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import Similarity


@dataclass(frozen=True)
class RecoveryOptions:
    least_inlier_share: float = 0.8  # that an explanation must restore
    offset_step_s: float = 0.04  # a walker's joints move by an inlier's tolerance in this time
    usual_bump_rad: float = math.radians(10)
    stretch_sd: float = 0.12  # of a bone's length, as a share: 4 cm in 35. Most must be within this after a bump.
    floor_sd_m: float = 0.04
    found_sd_rad: float = math.radians(1.5)  # how well the body alone tells a bump's rotation
    least_span_s: float = 1.2  # a new rig needs more movement than a bump does


@dataclass(frozen=True, eq=False)
class CameraBump:
    """One camera's rotation about its centre, as a rotation vector on its own axes, and how well that is known."""

    camera: int
    rotation_rad: Array
    sd_rad: float


@dataclass(frozen=True, eq=False)
class Recovery:
    """At most one of these is set."""

    offset_s: float | None = None
    bump: CameraBump | None = None
    result: CalibrationResult | None = None


def recover(
    task: CalibrationTask,
    world_from_base: Similarity,
    bone_lengths: bones.BoneLengths | None,
    floor_known: bool,
    options: RecoveryOptions | None = None,
) -> Recovery:
    """The simplest explanation of the task's tracks, given the geometry that held before.

    `bone_lengths` are the person's in the world, if they have been measured.
    """
    options = options or RecoveryOptions()
    (a,), (b,) = task.candidates
    stereo = task.known
    assert stereo is not None
    span_s = float(np.ptp(a.time_s))

    def inlier_share(offset_s: float) -> float:
        samples = Correspondences.spaced(a, b, offset_s, max(ERROR_MEMORY_S, span_s / FEW_SAMPLES))
        return samples.inlier_share(replace(stereo, offset_s=offset_s)) if len(samples) >= FEWEST_SAMPLES else 0.0

    offsets_s = task.offset_s + live_offsets_s(options.offset_step_s)
    shares = np.array([inlier_share(offset_s) for offset_s in offsets_s])
    if shares.max() > options.least_inlier_share:
        return Recovery(offset_s=float(offsets_s[shares.argmax()]))
    samples = Correspondences.spaced(a, b, stereo.offset_s).farthest_point_sample(FEW_SAMPLES // 2)
    if bone_lengths and len(samples) >= 3:
        bump = _fit_bump(samples, stereo, world_from_base, bone_lengths, floor_known, options)
        if bump:
            return Recovery(bump=bump)
    return Recovery(result=solve(replace(task, known=None)) if span_s > options.least_span_s else None)


def _fit_bump(
    samples: Correspondences,
    stereo: StereoGeometry,
    world_from_base: Similarity,
    bone_lengths: bones.BoneLengths,
    floor_known: bool,
    options: RecoveryOptions,
) -> CameraBump | None:
    """The rotation r of one camera that restores the epipolar constraint, the bone lengths and the floor, if one does.

    Each camera is tried. With the epipolar errors e, the ratios q of the long bones to their lengths, and n samples:

        2 / n (sum rho(e² / s²) + sum rho(log² q / stretch_sd²))  +  |r|² / usual_bump²  +  floor² / floor_sd²

    The samples share their errors, so together they count as two.
    """
    seen_bones = samples.both[:, bones.STARTS] & samples.both[:, bones.ENDS] & bones.LONG
    loss = CauchyLoss(3.0)

    def residuals(rotation_rad: Array, camera: int) -> Array:
        rays = samples.ray_pairs(stereo.with_camera_rotated(camera, rotation_rad))
        points = world_from_base(rays.triangulate()[0].T).reshape(*samples.both.shape, 3)
        points[~samples.both] = np.nan
        floor_m = world.floor_height_m(points, 0.0) if floor_known and world.sees_floor(points) else 0.0
        epipolar = rays.epipolar()[0][samples.both.ravel()] / KEYPOINT_SD_M
        stretch = np.log((bones.lengths(points) / bone_lengths.mean_m)[seen_bones] + 1e-9) / options.stretch_sd
        per_sample = loss.robustified(np.concatenate([epipolar, stretch])[:, None])[:, 0] * np.sqrt(2 / len(samples))
        return np.concatenate([per_sample, rotation_rad / options.usual_bump_rad, [floor_m / options.floor_sd_m]])

    fits = [least_squares(residuals, np.zeros(3), args=(camera,), x_scale=0.05, max_nfev=15) for camera in range(2)]
    camera = int(np.argmin([fit.cost for fit in fits]))
    after = stereo.with_camera_rotated(camera, fits[camera].x)
    stretch = np.abs(bones.lengths(world_from_base(samples.triangulate(after))) / bone_lengths.mean_m - 1)
    if (
        samples.inlier_share(after) >= options.least_inlier_share
        and nan_quantile(stretch[seen_bones]) < options.stretch_sd
    ):
        return CameraBump(camera, fits[camera].x, options.found_sd_rad)
    return None
