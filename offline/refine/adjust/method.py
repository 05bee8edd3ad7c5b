"""The order of the work: settle the cameras on a sample of the take, then every trajectory, a window at a time."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from body import bones, stretch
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
    timeline = _timeline(problem, views, options.least_knot_rate_hz, options)
    segments = _segments(problem, views)
    # With more knots than frames, the body could swing from one camera's rays to the other's, and so fit any rig.
    at_frame_rate = _timeline(problem, views, 0.0, options)
    sample = at_frame_rate.only(_sample(at_frame_rate, segments, options))
    parameters = _first_parameters(problem, views, segments, sample, options)
    joints = _joints(views)
    may_turn = not (problem.surveyed or problem.steady)
    has_shake = may_turn and camera_segments.is_hand_held(views, segments, problem.rig)
    if may_turn and problem.may_sag and not has_shake:
        has_shake = True
        options = replace(options, shake_deg_s=options.sag_deg_s, shake_deg_s2=options.sag_deg_s2)

    first = initialisation.first_points(views, parameters, sample)
    trajectories = Trajectories.of(sample, joints, first, tuple(range(len(views))) if has_shake else ())
    is_held = problem.surveyed or problem.is_fitted
    gauge_weights = np.zeros(len(bones.KIND)) if is_held else _gauge_weights(views, joints)
    global_sd = _global_sd(problem, parameters, joints, options)
    fit = Adjustment(views, parameters, trajectories, global_sd, gauge_weights, options)
    if has_shake:
        _choose_hand_held(fit)
    windows = _windows(timeline, options)
    shares = np.linspace(0, 1, 2 + len(windows))
    _settle_cameras(fit, part_of(progress, *shares[:2]))

    points = np.full((len(problem.time_s), len(BODY), 3), np.nan)
    seen_by = np.zeros(points.shape[:2], int)
    rigs = []
    for number, (part, start_s, end_s) in enumerate(windows):
        near = [
            _near(view, part.time_s[[0, -1]] - parameters.offset_s(index), options) for index, view in enumerate(raw)
        ]
        _settle_motion(fit, near, part, part_of(progress, *shares[number + 1 : number + 3]))
        rows = slice(*np.searchsorted(problem.time_s, [start_s, end_s]))
        points[rows], seen_by[rows] = _poses(fit, problem.time_s[rows])
        rigs += _rigs(parameters, fit.trajectories, max(start_s, min(problem.time_s[0], 0.0)), end_s, options)
    return RefinementResult(Motion(problem.time_s, points, seen_by), rigs)


def _segments(problem: RefinementProblem, views: list[CameraKeypoints]) -> list[CameraSegment]:
    """A surveyed camera that has not moved has just one, and so has one whose background never did."""
    may_move = [is_free and not problem.is_still for is_free in problem.is_free]
    found = camera_segments.find_segments(views, problem.rig) if any(may_move) else []
    return [
        segment
        for index, (camera, is_cut) in enumerate(zip(problem.rig, may_move, strict=True))
        for segment in ([each for each in found if each.index == index] if is_cut else [CameraSegment(index, camera)])
    ]


def _settle_cameras(fit: Adjustment, progress: Progress) -> None:
    """Everything is solved for together. The cameras' places and lenses, and the bones' lengths, are then held."""
    parameters = fit.parameters
    schedule = fit.options.rig_schedule
    for number, settings in enumerate(schedule):
        progress("Adjusting the cameras", number / len(schedule))
        # The biases are most of the global parameters, and mean nothing until the bones are tight.
        fit.global_sd[parameters.biases[:, fit.trajectories.joints]] = 0 if settings.slack_m else fit.options.bias_m
        fit.global_sd[parameters.stretches] = 0 if settings.slack_m else stretch.COEFFICIENT_SD_M
        fit.step(settings)
        if not settings.slack_m:
            fit.estimate_noise()
    for part in (parameters.poses, parameters.focal_scales, parameters.biases):
        fit.global_sd[part] = 0
    fit.global_sd[parameters.lengths] = fit.global_sd[parameters.stretches] = 0


def _settle_motion(fit: Adjustment, raw: list[CameraKeypoints], timeline: Timeline, progress: Progress) -> None:
    """From a fresh guess, since faint priors let a joint that one camera sees fall into the wrong depth. The clock
    offset stays free, so each window follows the clocks' drift."""
    fit.views = [left_right.by_continuity(view) for view in raw]
    schedule = fit.options.motion_schedule
    first = initialisation.first_points(fit.views, fit.parameters, timeline)
    fit.trajectories = trajectories = Trajectories.of(
        timeline, fit.trajectories.joints, first, fit.trajectories.hand_held
    )
    for number, settings in enumerate(schedule):
        progress("Adjusting the motion", number / len(schedule))
        fit.step(settings)
        if number in (0, 2):
            fit.views = left_right.by_expectation(fit.views, fit.parameters, trajectories, raw)


def _choose_hand_held(fit: Adjustment) -> None:
    """Let every camera rotate, and see which must for the body to move smoothly and its feet to rest."""
    trial = replace(fit, global_sd=np.zeros_like(fit.global_sd))
    for settings in fit.options.rig_schedule[:2]:
        trial.step(replace(settings, prior_weight=1.0))
    trajectories = fit.trajectories
    rotations = trajectories.vectors[:, len(trajectories.joints) :]
    speeds = np.linalg.norm(np.diff(rotations, axis=0)[trajectories.timeline.unbroken(1)], axis=-1).mean(0)
    fit.trajectories = trajectories.holding(tuple(np.flatnonzero(speeds > 0.75 * speeds.max()).tolist()))


def _near(view: CameraKeypoints, ends_s: Array, options: AdjustOptions) -> CameraKeypoints:
    frames = slice(*np.searchsorted(view.time_s, ends_s + np.array([-options.overlap_s, options.overlap_s])))
    return CameraKeypoints(
        view.time_s[frames], view.seen[frames], view.sigma_scale[frames], view.scale[frames], view.noise_m
    )


def _timeline(
    problem: RefinementProblem, views: list[CameraKeypoints], least_rate_hz: float, options: AdjustOptions
) -> Timeline:
    seen_s = [
        v.time_s[v.clear.sum(1) >= options.fewest_joints] + c.offset_s for v, c in zip(views, problem.rig, strict=True)
    ]
    if sum(len(each) > 0 for each in seen_s) < 2:
        raise nobody_seen()
    rate_hz = max(1 / view.interval_s for view in views)
    step_s = 1 / float(np.clip(rate_hz, least_rate_hz, options.knot_rate_hz))
    return Timeline.covering(np.concatenate(seen_s), 0.0, step_s, options.longest_gap_s)


def _sample(timeline: Timeline, segments: list[CameraSegment], options: AdjustOptions) -> Mask:
    """Runs of knots spread over the take, and one about each bump."""
    run = round(options.run_s / timeline.step_s)
    chosen = np.full(len(timeline), len(timeline) <= options.most_knots)
    for start in np.linspace(0, max(len(timeline) - run, 0), options.most_knots // run).astype(int):
        chosen[start : start + run] = True
    for segment in segments:
        chosen |= np.abs(timeline.time_s - segment.start_s - segment.camera.offset_s) < options.run_s
    return chosen


def _windows(timeline: Timeline, options: AdjustOptions) -> list[tuple[Timeline, float, float]]:
    """The knots to solve together, and the times between which to keep the answer."""
    edges = np.linspace(0, len(timeline), -(-len(timeline) // options.most_knots) + 1).astype(int)
    edges_s = [-np.inf, *timeline.time_s[edges[1:-1]], np.inf]
    margin = round(options.overlap_s / timeline.step_s)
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


def _gauge_weights(views: list[CameraKeypoints], joints: Indices) -> Array:
    """(bone,): the long bones, each as often as two cameras saw it."""
    share = np.sort([(view.clear[:, bones.STARTS] & view.clear[:, bones.ENDS]).mean(0) for view in views], 0)[-2]
    return (share + 1e-3) * bones.LONG * np.isin(bones.STARTS, joints) * np.isin(bones.ENDS, joints)


def _first_parameters(
    problem: RefinementProblem,
    views: list[CameraKeypoints],
    segments: list[CameraSegment],
    sample: Timeline,
    options: AdjustOptions,
) -> GlobalParameters:
    points = initialisation.triangulated(
        views, GlobalParameters(segments, np.zeros(3), bones.BoneLengths.typical()), sample.time_s
    )
    pivot = nan_quantile(points.reshape(-1, 3))
    if not np.isfinite(pivot).all():
        raise nobody_seen()
    measured = bones.BoneLengths.measure(points)
    bone_lengths = bones.BoneLengths.typical(measured.height_m)
    known_m = problem.setup.bone_lengths_m
    parameters = GlobalParameters(segments, pivot, bone_lengths.with_known(known_m))
    parameters.values[parameters.lengths] = measured.with_known(known_m).mean_m - parameters.bone_lengths.mean_m
    return parameters


def _global_sd(
    problem: RefinementProblem, parameters: GlobalParameters, joints: Indices, options: AdjustOptions
) -> Array:
    """Each global parameter's prior standard deviation; 0 holds it fixed."""
    sd = np.zeros(len(parameters.values))
    sd[parameters.poses[[problem.is_free[segment.index] for segment in parameters.segments]]] = 1.0
    if problem.is_fitted:
        sd[parameters.poses[parameters.segments_at(problem.rig_time_s)]] = 0
    elif not problem.surveyed:
        sd[parameters.focal_scales] = [min(lens.focal_sd, options.focal_sd) for lens in problem.setup.lenses]
    sd[parameters.offsets[1:]] = options.offset_sd_s
    sd[parameters.lengths[np.isin(bones.STARTS, joints) & np.isin(bones.ENDS, joints)]] = 1.0
    sd[parameters.floor] = options.live_floor_sd
    return sd


def _poses(fit: Adjustment, time_s: Array) -> tuple[Array, Array]:
    """The joints (time, joint, xyz), and how many cameras saw each."""
    trajectories = fit.trajectories
    sampling = fit.trajectories.timeline.sample(time_s)
    seen_by = np.zeros((len(trajectories.timeline), len(BODY)))
    seen_by[:, trajectories.joints] = fit.support(fit.projections()).sum(0)
    inside = sampling.inside[:, None]
    points = np.where(inside[..., None], sampling.read(trajectories.points), np.nan)
    return points, seen_by[sampling.first + sampling.weights.argmax(1)] * inside


def _rigs(
    parameters: GlobalParameters, trajectories: Trajectories, start_s: float, end_s: float, options: AdjustOptions
) -> RigHistory:
    """The rig at the start and after each bump, and several times a second if a camera is held in the hand."""
    knots_s = trajectories.timeline.time_s
    times_s = [segment.start_s + parameters.offset_s(segment.index) for segment in parameters.segments]
    if trajectories.hand_held:
        times_s += knots_s[-2 :: -max(1, round(options.rig_every_s / trajectories.timeline.step_s))].tolist()
    history = []
    steady = [parameters.camera(number) for number in range(len(parameters.segments))]
    for time_s in sorted({max(each, start_s) for each in times_s if each < end_s}):
        rig = [steady[number] for number in parameters.segments_at(time_s + 1e-9)]
        knot = min(int(np.searchsorted(knots_s, time_s)), len(knots_s) - 1)
        for index in trajectories.hand_held:
            rig[index] = rig[index].rotated(
                rotation_matrices(trajectories.vectors[knot, trajectories.rotation_slot(index)])
            )
        history.append((time_s, tuple(rig)))
    return history
