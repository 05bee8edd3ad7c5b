"""The order of the work: settle the cameras on a sample of the take, then every trajectory, a window at a time."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from body import bones
from body.motion import Motion
from body.skeleton import BODY, HIPS, SHOULDERS
from calib.geometry.camera import RigHistory
from offline.refine.adjust import camera_segments, initialisation, left_right
from offline.refine.adjust.options import AdjustOptions
from offline.refine.adjust.reprojection import CameraKeypoints
from offline.refine.adjust.solver import Adjustment
from offline.refine.adjust.state import CameraSegment, GlobalParameters, Trajectories
from offline.refine.adjust.timeline import Timeline
from offline.refine.problem import Progress, RefinementProblem, RefinementResult, nobody_seen, part_of
from stereomocap_base.arrays import Array, Indices, Mask, nan_quantile
from stereomocap_base.rotations import rotation_matrices


def adjust(problem: RefinementProblem, progress: Progress, options: AdjustOptions | None = None) -> RefinementResult:
    options = options or AdjustOptions()
    raw = [
        CameraKeypoints.of(t, camera.lens, options.noise_m)
        for t, camera in zip(problem.tracks, problem.rig, strict=True)
    ]
    views = [left_right.by_continuity(view) for view in raw]
    timeline = _timeline(problem, views, options)
    spells = (
        [CameraSegment(i, c) for i, c in enumerate(problem.rig)]
        if problem.surveyed
        else camera_segments.find_shots(views, problem.rig)
    )
    sample = timeline.only(_sample(timeline, spells, options))
    cameras = _cameras(problem, views, spells, sample, options)
    joints = _joints(views)
    sways = not (problem.surveyed or problem.steady) and camera_segments.sways(views, spells, problem.rig)

    paths = Trajectories.of(
        sample, joints, initialisation.first_points(views, cameras, sample), (0, 1) if sways else ()
    )
    ruler = np.zeros(len(bones.KIND)) if problem.surveyed else _ruler(views, joints)
    fit = Adjustment(
        views,
        cameras,
        paths,
        _freedom(problem, cameras, joints, options),
        ruler,
        options,
        problem.background,
        problem.background_time_s,
    )
    if sways:
        _choose_hand_held(fit)
    windows = _windows(timeline, options)
    shares = np.linspace(0, 1, 2 + len(windows))
    _settle_cameras(fit, part_of(progress, *shares[:2]))

    points = np.full((len(problem.time_s), len(BODY), 3), np.nan)
    seen_by, rigs = np.zeros(points.shape[:2], int), []
    for number, (part, start_s, end_s) in enumerate(windows):
        near = [_near(view, part.time_s[[0, -1]] - cameras.offset_s(index), options) for index, view in enumerate(raw)]
        _settle_motion(fit, near, part, part_of(progress, *shares[number + 1 : number + 3]))
        rows = slice(*np.searchsorted(problem.time_s, [start_s, end_s]))
        points[rows], seen_by[rows] = _poses(fit, problem.time_s[rows])
        rigs += _rigs(cameras, fit.paths, max(start_s, min(problem.time_s[0], 0.0)), end_s, options)
    return RefinementResult(Motion(problem.time_s, points, seen_by), rigs)


def _settle_cameras(fit: Adjustment, progress: Progress) -> None:
    """Everything is solved for together. The cameras' places and lenses, and the bones' lengths, are then held."""
    cameras, stages = fit.cameras, fit.options.rig_stages
    for number, stage in enumerate(stages):
        progress("Adjusting the cameras", number / len(stages))
        # The biases are most of the shared unknowns, and mean nothing until the bones are tight.
        fit.shared_sd[cameras.biases[:, fit.paths.joints]] = 0 if stage.slack_m else fit.options.bias_m
        fit.step(stage)
        if not stage.slack_m:
            fit.learn_noise()
    for part in (cameras.poses, cameras.zooms, cameras.centres, cameras.biases, cameras.lengths):
        fit.shared_sd[part] = 0


def _settle_motion(fit: Adjustment, raw: list[CameraKeypoints], timeline: Timeline, progress: Progress) -> None:
    """From a fresh guess, since faint priors let a joint that one camera sees fall into the wrong depth. The clock
    offset stays free, so each window follows the clocks' drift."""
    fit.views, stages = [left_right.by_continuity(view) for view in raw], fit.options.motion_stages
    first = initialisation.first_points(fit.views, fit.cameras, timeline)
    fit.paths = paths = Trajectories.of(timeline, fit.paths.joints, first, fit.paths.hand_held)
    for number, stage in enumerate(stages):
        progress("Adjusting the motion", number / len(stages))
        fit.step(stage)
        if number in (0, 2):
            fit.views = left_right.by_expectation(fit.views, fit.cameras, paths, raw)


def _choose_hand_held(fit: Adjustment) -> None:
    """Let both cameras turn, and see which must for the body to move smoothly and its feet to rest."""
    trial = replace(fit, shared_sd=np.zeros_like(fit.shared_sd))
    for stage in fit.options.rig_stages[:2]:
        trial.step(replace(stage, habit=1.0))
    paths = fit.paths
    turns = paths.vectors[:, len(paths.joints) :]
    speeds = np.linalg.norm(np.diff(turns, axis=0)[paths.timeline.unbroken(1)], axis=-1).mean(0)
    fit.paths = paths.holding(tuple(np.flatnonzero(speeds > 0.75 * speeds.max()).tolist()))


def _near(view: CameraKeypoints, ends_s: Array, options: AdjustOptions) -> CameraKeypoints:
    frames = slice(*np.searchsorted(view.time_s, ends_s + np.array([-options.overlap_s, options.overlap_s])))
    return CameraKeypoints(
        view.time_s[frames], view.seen[frames], view.sigma_scale[frames], view.scale[frames], view.noise_m
    )


def _timeline(problem: RefinementProblem, views: list[CameraKeypoints], options: AdjustOptions) -> Timeline:
    seen_s = [
        v.time_s[v.clear.sum(1) >= options.fewest_joints] + c.offset_s for v, c in zip(views, problem.rig, strict=True)
    ]
    if sum(len(each) > 0 for each in seen_s) < 2:
        raise nobody_seen()
    rate_hz = max(1 / view.interval_s for view in views)
    step_s = 1 / float(np.clip(rate_hz, options.least_knot_rate_hz, options.knot_rate_hz))
    return Timeline.covering(np.concatenate(seen_s), 0.0, step_s, options.longest_gap_s)


def _sample(timeline: Timeline, spells: list[CameraSegment], options: AdjustOptions) -> Mask:
    """Runs of knots spread over the take, and one about each knock."""
    run = round(options.run_s / timeline.step_s)
    chosen = np.full(len(timeline), len(timeline) <= options.most_knots)
    for start in np.linspace(0, max(len(timeline) - run, 0), options.most_knots // run).astype(int):
        chosen[start : start + run] = True
    for shot in spells:
        chosen |= np.abs(timeline.time_s - shot.start_s - shot.camera.offset_s) < options.run_s
    return chosen


def _windows(timeline: Timeline, options: AdjustOptions) -> list[tuple[Timeline, float, float]]:
    """The knots to solve together, and the times between which to keep the answer."""
    edges = np.linspace(0, len(timeline), -(-len(timeline) // options.most_knots) + 1).astype(int)
    edges_s, margin = [-np.inf, *timeline.time_s[edges[1:-1]], np.inf], round(options.overlap_s / timeline.step_s)
    knots = np.arange(len(timeline))
    return [
        (timeline.only((knots >= start - margin) & (knots < end + margin)), *kept_s)
        for (start, end), kept_s in zip(pairwise(edges), pairwise(edges_s), strict=True)
    ]


def _joints(views: list[CameraKeypoints]) -> Indices:
    """The joints to solve for: the trunk, and those that some camera saw now and then, with their counterparts."""
    seen = np.sum([view.clear.sum(0) for view in views], 0)
    wanted = seen >= max(3, 0.02 * np.max(seen))
    wanted[[*SHOULDERS, *HIPS]] = True
    return np.flatnonzero(wanted | wanted[BODY.mirror])


def _ruler(views: list[CameraKeypoints], joints: Indices) -> Array:
    """(bone,): the long bones, each as often as it was seen."""
    share = np.min([(view.clear[:, bones.STARTS] & view.clear[:, bones.ENDS]).mean(0) for view in views[:2]], 0)
    return (share + 1e-3) * bones.LONG * np.isin(bones.STARTS, joints) * np.isin(bones.ENDS, joints)


def _cameras(
    problem: RefinementProblem,
    views: list[CameraKeypoints],
    spells: list[CameraSegment],
    sample: Timeline,
    options: AdjustOptions,
) -> GlobalParameters:
    points = initialisation.triangulated(
        views, GlobalParameters(spells, np.zeros(3), bones.BoneLengths.typical()), sample.time_s
    )
    pivot = nan_quantile(points.reshape(-1, 3))
    if not np.isfinite(pivot).all():
        raise nobody_seen()
    measured = bones.BoneLengths.measure(points)
    bone_lengths = bones.BoneLengths.typical(measured.height_m)
    known_m = problem.setup.bone_lengths_m
    cameras = GlobalParameters(spells, pivot, bone_lengths.with_known(known_m))
    cameras.values[cameras.lengths] = measured.with_known(known_m).mean_m - cameras.bone_lengths.mean_m
    return cameras


def _freedom(problem: RefinementProblem, cameras: GlobalParameters, joints: Indices, options: AdjustOptions) -> Array:
    """How far each shared unknown may go."""
    sd = np.zeros(len(cameras.values))
    if not problem.surveyed:
        sd[cameras.poses] = 1.0
        sd[cameras.zooms] = [lens.focal_sd for lens in problem.setup.lenses]
    if problem.background.rotation and problem.background.matches:
        # Points cannot tell a shifted principal point from a turned camera, but with converging edges they can. The
        # body's points are too rough for that.
        sd[cameras.centres] = [[options.centre_sd * (lens.focal_sd > 0)] for lens in problem.setup.lenses]
    # A lens's prior is about the focal length first assumed, not the one that self-calibration found.
    cameras.usual[cameras.zooms] = [
        np.log(lens.focal_px / camera.lens.focal_px)
        for lens, camera in zip(problem.setup.lenses, problem.rig, strict=True)
    ]
    sd[cameras.offsets[1:]] = options.offset_sd_s
    sd[cameras.lengths[np.isin(bones.STARTS, joints) & np.isin(bones.ENDS, joints)]] = 1.0
    sd[cameras.floor] = options.floor_doubt
    return sd


def _poses(fit: Adjustment, time_s: Array) -> tuple[Array, Array]:
    """The joints (time, joint, xyz), and how many cameras saw each."""
    paths, sampling = fit.paths, fit.paths.timeline.sample(time_s)
    seen_by = np.zeros((len(paths.timeline), len(BODY)))
    seen_by[:, paths.joints] = fit.support(fit.projections()).sum(0)
    inside = sampling.inside[:, None]
    points = np.where(inside[..., None], sampling.read(paths.points), np.nan)
    return points, seen_by[sampling.first + sampling.weights.argmax(1)] * inside


def _rigs(
    cameras: GlobalParameters, paths: Trajectories, start_s: float, end_s: float, options: AdjustOptions
) -> RigHistory:
    """The rig at the start and after each knock, and several times a second if a camera is held in the hand."""
    knots_s = paths.timeline.time_s
    times_s = [shot.start_s + cameras.offset_s(shot.index) for shot in cameras.shots]
    if paths.hand_held:
        times_s += knots_s[-2 :: -max(1, round(options.rig_every_s / paths.timeline.step_s))].tolist()
    history = []
    steady = [cameras.camera(number) for number in range(len(cameras.shots))]
    for time_s in sorted({max(each, start_s) for each in times_s if each < end_s}):
        rig = [steady[number] for number in cameras.shots_at(time_s + 1e-9)]
        knot = min(int(np.searchsorted(knots_s, time_s)), len(knots_s) - 1)
        for index in paths.hand_held:
            rig[index] = rig[index].rotated(rotation_matrices(paths.vectors[knot, paths.turn_slot(index)]))
        history.append((time_s, tuple(rig)))
    return history
