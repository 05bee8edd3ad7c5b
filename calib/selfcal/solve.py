"""One round of self-calibration: who is who, the clock offset, the stereo geometry and what is wrong with it.

`solve` is a pure function of picklable values, so live capture can run it in another process.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from body.keypoints import KeypointTrack
from body.skeleton import BODY
from calib import world
from calib.background.features import ImageFeatures
from calib.geometry.camera import Rig
from calib.geometry.stereo import FOCAL_SCALES, STEP_SIZE, StereoGeometry, rotation_uncertainty_deg, step_rotations
from calib.geometry.two_view import UNIT_INTRINSICS
from calib.selfcal.background_fusion import Surroundings, consult
from calib.selfcal.clock_offset import disagreements_m, search_offset
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.initialisation import first_fit, inside_out
from calib.selfcal.problem import BackgroundMatches, StereoProblem
from calib.selfcal.shake import shake_rad
from calib.selfcal.stereo_refinement import StereoFit, fit_stereo, rough_cost
from calib.setup import Setup
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import Similarity


@dataclass(frozen=True)
class SolveOptions:
    offset_reach_s: float = 1.1
    moments: int = 70  # chosen for variety; more only repeat the detector's errors
    archived: int = 200
    spacing_s: float = 0.09  # a detector's error wanders for about this long
    fewest_moments: int = 5
    tolerance_m: float = 0.06  # views of a joint that disagree by more are not triangulated
    least_agreement: float = 0.75
    # A camera has been carried off if the last seconds fit a rig this far from the known one, this many times better.
    recent_s: float = 4.0
    recent_moments: int = 20
    carried_deg: float = 8.0
    carried_cost: float = 1.4
    sure_agreement: float = 0.9
    rank_cost: float = 0.3  # a less prominent person must fit better by this share for each rank
    same_offset_s: float = 0.07  # the search's step: a nearer offset is the known one
    repair_s: float = 0.015  # the moments are paired again once the offset has moved by this
    # A mirrored reading must have fewer than this share of its faces on backwards, and leave this share of the
    # disagreement.
    most_inside_out: float = 0.4
    mirror_gain: float = 0.5
    same_view_m: float = 0.012  # two real cameras never see a person this much alike


@dataclass(frozen=True, eq=False)
class CalibrationTask:
    """`candidates` holds, for each camera, the recent track on the plane z = 1 of everybody who may be the person.

    `archive` holds older moments. `known` is the geometry in use; with `afresh`, others are tried as well.
    `room` holds both cameras' background features at a few times. `admitted` is what of the room has passed.
    """

    candidates: tuple[tuple[KeypointTrack, ...], ...]
    focal_sd: Array
    offset_s: float = 0.0
    afresh: bool = True
    known: StereoGeometry | None = None
    archive: Correspondences | None = None
    anchor: tuple[StereoGeometry, Array] | None = None
    room: tuple[tuple[ImageFeatures, ...], ...] = ()
    admitted: Surroundings = field(default_factory=Surroundings)
    options: SolveOptions = field(default_factory=SolveOptions)


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """`chosen` indexes each camera's candidates. `pairs` are varied moments, and `points` their base-frame poses.

    `shake_rad` (camera,) is how much each camera wobbles. `mirrored` says that the views agree only once one of
    them is flipped, and `same_view` that they are one and the same. `carried` says that a camera is somewhere else
    now, so only the last moments count.
    """

    fit: StereoFit
    chosen: tuple[int, int]
    pairs: Correspondences
    points: Array
    shake_rad: Array
    admitted: Surroundings
    mirrored: bool = False
    same_view: bool = False
    carried: bool = False


def pair_tracks(a: KeypointTrack, b: KeypointTrack, offset_s: float, spacing_s: float) -> Correspondences:
    _, first = np.unique(np.floor((a.time_s[-1] - a.time_s[::-1]) / spacing_s), return_index=True)
    return Correspondences.of(a, b, offset_s, a.time_s[::-1][first][::-1])


def _same_person(task: CalibrationTask) -> tuple[int, int]:
    """The two candidates whose movements fit one geometry best. Larger people, seen for longer, are preferred."""
    choices = list(itertools.product(*(range(len(each)) for each in task.candidates)))
    if len(choices) == 1:
        return 0, 0
    offsets_s = task.offset_s + (np.linspace(-1, 1, 11) if task.afresh else np.zeros(1))

    def cost(choice: tuple[int, ...]) -> float:
        a, b = (task.candidates[camera][index] for camera, index in enumerate(choice))
        return float(disagreements_m(a, b, offsets_s).min()) * (1 + task.options.rank_cost * sum(choice))

    first, second = min(choices, key=cost)
    return first, second


def _flipped(track: KeypointTrack) -> KeypointTrack:
    return KeypointTrack(track.time_s, track.points[:, BODY.mirror] * [-1, 1], track.confidence[:, BODY.mirror])


def _is_mirrored(
    a: KeypointTrack, b: KeypointTrack, evidence: StereoProblem, fit: StereoFit, options: SolveOptions
) -> bool:
    """A detector names the sides of a mirrored person the wrong way round, so only symmetric poses then agree."""
    offset_s = search_offset(a, _flipped(b), 0.0, options.offset_reach_s)
    pairs = pair_tracks(a, _flipped(b), offset_s, options.spacing_s).farthest_point_sample(options.moments)
    if len(pairs) < options.fewest_moments:
        return False
    evidence = replace(evidence, pairs=pairs, anchor=None, room=None)
    flipped = fit_stereo(evidence, first_fit(evidence, offset_s).stereo, iterations=4)
    natural = inside_out(pairs.triangulate(flipped.stereo, options.tolerance_m)) < options.most_inside_out
    return natural and flipped.agreement > max(options.least_agreement, 1 - options.mirror_gain * (1 - fit.agreement))


def _carried_off(recent: Correspondences, task: CalibrationTask, known: StereoGeometry) -> StereoFit | None:
    """The fit to the last moments alone, if it is far from the known rig and clearly better.

    A camera that is carried round the person still agrees with the other. Only the bones show it.
    """
    options = task.options
    if len(recent) < options.recent_moments:
        return None
    free = np.full(STEP_SIZE, 1.0)
    free[FOCAL_SCALES] = 1e-4
    evidence = StereoProblem(
        recent.farthest_point_sample(options.recent_moments), task.focal_sd, anchor=(known, np.diag(free))
    )
    fit = fit_stereo(evidence, known, iterations=6, adapt=False)
    turns = step_rotations(known.step_to(fit.stereo))
    apart_deg = np.degrees(np.linalg.norm(turns[1] - turns[0]))
    if apart_deg < max(options.carried_deg, 1.5 * rotation_uncertainty_deg(fit.covariance)):
        return None
    is_better = fit.agreement > options.sure_agreement and rough_cost(evidence, known) > options.carried_cost * fit.cost
    return fit if is_better else None


def solve(task: CalibrationTask) -> CalibrationResult | None:
    """None if the cameras have not yet seen one person together for long enough."""
    options = task.options
    if not all(task.candidates):
        return None
    chosen = _same_person(task)
    a, b = (task.candidates[camera][index] for camera, index in enumerate(chosen))

    def gather(offset_s: float) -> Correspondences:
        pairs = pair_tracks(a, b, offset_s, options.spacing_s)
        if task.archive is not None and len(task.archive):
            # Clocks drift, so old moments must not hold the offset back.
            older = task.archive[task.archive.time_s < a.time_s[0]]
            pairs = replace(older, drift=0 * older.drift) + pairs
        return pairs.farthest_point_sample(options.archived)

    offset_s = task.known.offset_s if task.known else task.offset_s
    if task.known and not task.afresh and task.archive is not None:
        recent = pair_tracks(a, b, offset_s, options.spacing_s)
        recent = recent[recent.time_s > a.time_s[-1] - options.recent_s]
        if moved := _carried_off(recent, task, task.known):
            points = recent.triangulate(moved.stereo, options.tolerance_m)
            return CalibrationResult(moved, chosen, recent, points, np.zeros(2), Surroundings(), carried=True)
    afresh = task.afresh or task.known is None
    if afresh:
        found_s = search_offset(a, b, task.offset_s, options.offset_reach_s)
        offset_s = found_s if task.known is None or abs(found_s - offset_s) > options.same_offset_s else offset_s
    pairs = gather(offset_s)
    if len(pairs) < options.fewest_moments:
        return None
    apart_m = np.linalg.norm(pairs.seen[:, 0] - pairs.seen[:, 1], axis=-1) / pairs.noise.mean(1)
    same_view = bool(np.median(apart_m[pairs.both]) < options.same_view_m)
    evidence = StereoProblem(pairs.farthest_point_sample(options.moments), task.focal_sd, anchor=task.anchor)
    known = [replace(task.known, offset_s=offset_s)] if task.known else []
    settled = known and (not afresh or task.admitted or task.anchor)
    stereo = known[0] if settled else first_fit(evidence, offset_s, tuple(known)).stereo
    if abs(stereo.offset_s - offset_s) > options.repair_s:
        repaired = gather(stereo.offset_s)
        pairs = repaired if len(repaired) >= options.fewest_moments else pairs
        evidence = replace(evidence, pairs=pairs.farthest_point_sample(options.moments))

    admitted, iterations = task.admitted, 8 if afresh else 5
    if task.room:
        fit, admitted = consult(evidence, fit_stereo(evidence, stereo, iterations), task.room)
    else:
        fit = fit_stereo(admitted.added_to(evidence), stereo, iterations)
    mirrored = afresh and fit.agreement < options.sure_agreement and _is_mirrored(a, b, evidence, fit, options)
    points = pairs.triangulate(fit.stereo, options.tolerance_m + 2 * fit.shake_m)
    return CalibrationResult(fit, chosen, pairs, points, shake_rad(a, b, fit), admitted, mirrored, same_view)


def place(solution: CalibrationResult, setup: Setup) -> Similarity:
    """`world_from_base` for a first solution."""
    metric = Similarity(solution.fit.baseline_m)
    rig = solution.fit.stereo.rig((UNIT_INTRINSICS, UNIT_INTRINSICS), metric)
    return world.first_world(metric(solution.points), rig, solution.fit.build, setup) @ metric


@dataclass(frozen=True, eq=False)
class Calibration:
    """`room` holds the background matches that were admitted, on the plane z = 1 of the setup's lenses."""

    rig: Rig
    fit: StereoFit
    room: BackgroundMatches | None


def calibrate(
    tracks: Sequence[KeypointTrack],
    setup: Setup,
    features: Sequence[Sequence[ImageFeatures]] = (),
    known: Rig | None = None,
) -> Calibration | None:
    """From two whole tracks, and each camera's features, all in pixels; None if the tracks share too few moments.

    A `known` rig joins the contest.
    """
    if min(len(track.time_s) for track in tracks) == 0:
        return None
    lenses = setup.lenses
    room = [
        [each.normalised(lens.normalise) for each in described]
        for lens, described in zip(lenses, features, strict=False)
    ]
    task = CalibrationTask(
        tuple((track.normalised(lens.normalise),) for track, lens in zip(tracks, lenses, strict=True)),
        np.array([lens.focal_sd for lens in lenses]),
        setup.start_offset_s,
        known=StereoGeometry.from_rig(known, lenses)[0] if known else None,
        room=tuple(zip(*room, strict=False)),
    )
    solution = solve(task)
    if solution is None:
        return None
    return Calibration(solution.fit.stereo.rig(lenses, place(solution, setup)), solution.fit, solution.admitted.matches)
