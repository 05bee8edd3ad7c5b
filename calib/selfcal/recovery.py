"""Finds out why views stopped agreeing: another person, a jump of a clock, a bumped camera, or another rig."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from body import bones
from body.keypoints import ERROR_MEMORY_S
from calib.background.constraints import BackgroundConstraints
from calib.geometry.rig_geometry import ROTATION, STEP_SIZE, RigEstimate, RigGeometry
from calib.selfcal.clock_offset import live_offsets_s
from calib.selfcal.correspondences import FEW_SAMPLES, FEWEST_SAMPLES, Correspondences
from calib.selfcal.matching import independent_samples, regrouped
from calib.selfcal.person_model import PersonModel
from calib.selfcal.rig_cost import RigProblem
from calib.selfcal.rig_fit import rough_fit
from calib.selfcal.solve import solve
from calib.selfcal.task import CalibrationResult, CalibrationTask, Groups
from stereomocap_base.arrays import Array, Mask, nan_quantile


@dataclass(frozen=True)
class RecoveryOptions:
    least_inlier_share: float = 0.8  # that an explanation must restore
    offset_step_s: float = 0.04  # a walker's joints move by an inlier's tolerance in this time
    usual_bump_rad: float = math.radians(10)
    stretch: float = 0.12  # after a bump, most bones must have their lengths to within this share: 4 cm in 35
    found_sd_rad: float = math.radians(1.0)  # how well the body alone tells a bump's rotation
    # Two people who stand alike differ by a turn of one camera. Where there are several, so many poses must fit it.
    least_poses_in_company: float = 3.0
    unsure_deg: float = 10.0  # in company, a rig that is less certain may have been fitted to two different people
    least_span_s: float = 1.2  # a new rig needs more movement than a bump does


@dataclass(frozen=True, eq=False)
class CameraBump:
    """One camera's rotation about its centre, as a rotation vector on its own axes, and how well that is known."""

    camera: int
    rotation_rad: Array
    sd_rad: float


@dataclass(frozen=True, eq=False)
class Recovery:
    """At most one of these is set. `groups` says who is who, where the rig is right and that was not."""

    groups: Groups | None = None
    offsets_s: Array | None = None
    bump: CameraBump | None = None
    result: CalibrationResult | None = None


def recover(
    task: CalibrationTask, before: RigEstimate, person: PersonModel | None, options: RecoveryOptions | None = None
) -> Recovery:
    """The simplest explanation of the task's tracks, which begin when the cameras that it searches stopped agreeing.

    `before` is the rig that held until then. `person` is known if that rig was fitted to them.
    """
    options = options or RecoveryOptions()
    known = task.known
    suspects = np.flatnonzero(task.search).tolist()
    span_s = max(float(np.ptp(track.time_s)) for own in task.candidates for track in own.values())
    if task.is_crowded and (groups := _regrouped(task, person)):
        return Recovery(groups=groups)

    def inlier_share(offsets_s: Array) -> float:
        geometry = replace(known, offsets_s=offsets_s)
        samples = task.samples(task.groups, geometry, max(ERROR_MEMORY_S, span_s / FEW_SAMPLES))
        return _least_share(samples, geometry, task.search)

    # One of two clocks is as good as the other.
    is_jumping = np.eye(len(known), dtype=bool)[suspects[-1:] if known.placed.sum() == 2 else suspects]
    around_s = task.start_offsets_s + np.mean((known.offsets_s - task.start_offsets_s)[known.placed & ~is_jumping[0]])
    grid_s = live_offsets_s(options.offset_step_s)
    clocks = [np.where(each, around_s + away_s, known.offsets_s) for each in is_jumping for away_s in grid_s]
    shares = [inlier_share(offsets_s) for offsets_s in clocks]
    if max(shares) > options.least_inlier_share:
        offsets_s = clocks[int(np.argmax(shares))]
        return Recovery(offsets_s=offsets_s - known.placed * offsets_s[0])

    if person and (bump := _fit_bump(task, person, options)):
        return Recovery(bump=bump)
    return Recovery(result=_refit(task, before, options) if span_s > options.least_span_s else None)


def _regrouped(task: CalibrationTask, person: PersonModel | None) -> Groups | None:
    """Who is who by the known rig, if it shows anybody at all in a suspect camera as another camera does."""
    groups = regrouped(task, task.known, (person.size if person else 1.0) * bones.AVERAGE_HEIGHT_M)
    is_matched = any(task.search[list(group)].any() for group in groups.values() if len(group) > 1)
    return groups if is_matched else None


def _least_share(samples: Correspondences, geometry: RigGeometry, cameras: Mask) -> float:
    """The share of inliers in the worst of those cameras."""
    return float(np.nan_to_num(samples.inlier_shares(geometry)[cameras]).min()) if len(samples) >= FEWEST_SAMPLES else 0


def _fit_bump(task: CalibrationTask, person: PersonModel, options: RecoveryOptions) -> CameraBump | None:
    """The rotation of one camera that restores the views, the bone lengths and the floor, if one does."""
    known = task.known
    samples = task.samples({label: each for label, each in task.groups.items() if label in person.labels}, known)
    samples = samples.farthest_point_sample(FEW_SAMPLES // 2)
    cameras = np.flatnonzero(known.placed & ~task.is_still & samples.seen.any((0, 2))).tolist()
    if len(samples) < FEWEST_SAMPLES or not cameras:
        return None
    if task.is_crowded and independent_samples(samples).sum() < options.least_poses_in_company:
        return None

    def problem(camera: int) -> RigProblem:
        variances = np.zeros((len(known), STEP_SIZE))
        variances[camera, ROTATION] = options.usual_bump_rad**2
        return RigProblem(samples, task.lenses, prior=RigEstimate(known, np.diag(variances.ravel())), person=person)

    fits = {camera: rough_fit(problem(camera), known, iterations=15) for camera in cameras}
    camera = min(fits, key=lambda each: fits[each].cost)
    after = fits[camera].geometry
    lengths_m = person.lengths_m[person.rows(samples.labels)]
    stretch = np.abs(bones.lengths(samples.triangulate(after)) / lengths_m - 1)[:, bones.LONG]
    if _least_share(samples, after, task.search) < options.least_inlier_share:
        return None
    rotation_rad = Rotation.from_matrix(after.rotations[camera] @ known.rotations[camera].T).as_rotvec()
    is_rigid = nan_quantile(stretch.ravel()) < options.stretch
    return CameraBump(camera, rotation_rad, options.found_sd_rad) if is_rigid else None


def _refit(task: CalibrationTask, before: RigEstimate, options: RecoveryOptions) -> CalibrationResult | None:
    """A rig that the tracks fit.

    If no camera has moved, the rig was wrong all along, and the older samples and the background must fit the new one
    too, unless they may be of different people. Otherwise the suspects are placed afresh, among the others if two are
    left.
    """
    is_guess = task.is_crowded and before.uncertainty_deg > options.unsure_deg
    if task.archive is not None and task.is_still[task.search].all() and not is_guess:
        result = solve(task)
    else:
        is_held = (task.known.placed & ~task.search).sum() >= 2
        lost = task.search if is_held else np.ones_like(task.search)
        afresh = replace(
            task,
            known=task.known.without(lost),
            search=lost,
            archive=None,
            prior=before.without(lost) if is_held else None,
            floor=task.floor if is_held else None,
            drift_sd=None,
            pictures=(),
            background=BackgroundConstraints(),
        )
        result = solve(afresh)
        result = result and replace(result, relocated=True)
    if result is None or not result.fit.geometry.placed[task.search].all():
        return None
    geometry = result.fit.geometry
    samples = task.samples(result.groups, geometry)
    is_explained = result.relocated or _least_share(samples, geometry, task.search) > options.least_inlier_share
    return result if is_explained else None
