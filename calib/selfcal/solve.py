"""One round of self-calibration: who is who, the clock offset, the stereo geometry and what is wrong with it.

`solve` is a pure function of picklable values, so live capture can run it in another process.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from body.keypoints import KeypointTrack
from body.sides import reflected_share
from calib import world
from calib.background.constraints import BackgroundConstraints
from calib.background.features import ImageFeatures
from calib.geometry.camera import UNIT_LENSES, Rig
from calib.geometry.stereo import FOCAL_SCALES, STEP_SIZE, StereoGeometry, rotation_uncertainty_deg, step_rotations
from calib.selfcal.background_fusion import fuse_background
from calib.selfcal.clock_offset import LIVE_REACH_S, OffsetOptions, epipolar_errors_m, search_offset
from calib.selfcal.correspondences import FEWEST_SAMPLES, Correspondences
from calib.selfcal.initialisation import first_fit
from calib.selfcal.shake import shake_rad
from calib.selfcal.stereo_cost import StereoProblem
from calib.selfcal.stereo_refinement import GOOD_INLIER_SHARE, LEAST_INLIER_SHARE, StereoFit, cost_at, fit_stereo
from calib.setup import Setup
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import length

# Views of a joint with a larger epipolar error are not triangulated.
TRIANGULATION_TOLERANCE_M = 0.06


@dataclass(frozen=True)
class SolveOptions:
    samples: int = 70  # chosen for variety; more only repeat the detector's errors
    archived_samples: int = 200
    # A camera was relocated if the last seconds fit a rig this far from the known one, this many times better.
    recent_s: float = 4.0
    recent_samples: int = 20
    relocated_deg: float = 8.0
    relocated_cost_ratio: float = 1.4
    rank_cost: float = 0.3  # a less prominent person must fit better by this share for each rank
    # With one view flipped, fewer than this share of the poses may be reflected, and this share of the outliers left.
    most_reflected: float = 0.4
    mirror_gain: float = 0.5
    same_view_m: float = 0.012  # two real cameras never see a person this much alike


@dataclass(frozen=True, eq=False)
class CalibrationTask:
    """`candidates` holds, for each camera, the recent track on the plane z = 1 of everybody who may be the person.

    `known` is the geometry in use. With `search`, other geometries and clock offsets are tried as well.
    `archive` holds older samples. `focal_sd`, `prior` and `background` are as in `StereoProblem`.
    `pictures` holds both cameras' background features at a few times. If there are any, they replace `background`.
    """

    candidates: tuple[tuple[KeypointTrack, ...], ...]
    focal_sd: Array
    offset_s: float = 0.0
    search: bool = True
    known: StereoGeometry | None = None
    archive: Correspondences | None = None
    prior: tuple[StereoGeometry, Array] | None = None
    pictures: tuple[tuple[ImageFeatures, ...], ...] = ()
    background: BackgroundConstraints = field(default_factory=BackgroundConstraints)
    options: SolveOptions = field(default_factory=SolveOptions)


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """`chosen` indexes each camera's candidates. `points` are the poses of the `samples`, in the base frame.

    `shake_rad` (camera,) is how much each camera shakes. `background` is what was admitted of that.
    `mirrored` says that the views agree only once one of them is flipped, and `same_view` that they are the same.
    `relocated` says that a camera is somewhere else now, so only the last samples count.
    """

    fit: StereoFit
    chosen: tuple[int, int]
    samples: Correspondences
    points: Array
    shake_rad: Array
    background: BackgroundConstraints
    mirrored: bool = False
    same_view: bool = False
    relocated: bool = False


def solve(task: CalibrationTask) -> CalibrationResult | None:
    """None if the cameras have not yet seen one person together for long enough."""
    options = task.options
    if not all(task.candidates):
        return None
    chosen = _same_person(task)
    a, b = (task.candidates[camera][index] for camera, index in enumerate(chosen))
    search = task.search or task.known is None
    if not search and task.archive is not None and (relocation := _relocation(a, b, task, chosen)):
        return relocation

    offset_s = _clock_offset_s(a, b, task)
    samples = _gather(a, b, offset_s, task)
    if len(samples) < FEWEST_SAMPLES:
        return None
    apart_m = length(samples.points[:, 0] - samples.points[:, 1]) / samples.sd_per_m.mean(1)
    same_view = bool(np.median(apart_m[samples.both]) < options.same_view_m)

    problem = StereoProblem(samples.farthest_point_sample(options.samples), task.focal_sd, prior=task.prior)
    known = task.known and replace(task.known, offset_s=offset_s)
    # The body alone must not overrule a geometry that rests on more.
    if known and (not search or task.background or task.prior):
        start = known
    else:
        start = first_fit(problem, offset_s, known).stereo
        # The samples are linear in the offset only nearby, so they are paired again at the one that was found.
        if len(paired_again := _gather(a, b, start.offset_s, task)) >= FEWEST_SAMPLES:
            samples = paired_again
            problem = replace(problem, samples=samples.farthest_point_sample(options.samples))

    iterations = 8 if search else 5
    if task.pictures:
        fit, background = fuse_background(problem, fit_stereo(problem, start, iterations), task.pictures)
    else:
        background = task.background
        fit = fit_stereo(replace(problem, background=background), start, iterations)
    mirrored = search and fit.inlier_share < GOOD_INLIER_SHARE and _is_mirrored(a, b, fit, task)
    points = samples.triangulate(fit.stereo, TRIANGULATION_TOLERANCE_M + 2 * fit.shake_m)
    return CalibrationResult(fit, chosen, samples, points, shake_rad(a, b, fit), background, mirrored, same_view)


def _same_person(task: CalibrationTask) -> tuple[int, int]:
    """The two candidates whose movements fit one geometry best. Larger people, seen for longer, are preferred."""
    choices = list(itertools.product(*(range(len(each)) for each in task.candidates)))
    if len(choices) == 1:
        return 0, 0
    offsets_s = task.offset_s + (np.linspace(-LIVE_REACH_S, LIVE_REACH_S, 11) if task.search else np.zeros(1))

    def cost(choice: tuple[int, ...]) -> float:
        a, b = (task.candidates[camera][index] for camera, index in enumerate(choice))
        return float(epipolar_errors_m(a, b, offsets_s).min()) * (1 + task.options.rank_cost * sum(choice))

    first, second = min(choices, key=cost)
    return first, second


def _clock_offset_s(a: KeypointTrack, b: KeypointTrack, task: CalibrationTask) -> float:
    """The known offset, unless a search finds one that is more than a step of its grid away."""
    if task.known and not task.search:
        return task.known.offset_s
    found_s = search_offset(a, b, task.offset_s)
    return task.known.offset_s if task.known and abs(found_s - task.known.offset_s) < OffsetOptions.step_s else found_s


def _gather(a: KeypointTrack, b: KeypointTrack, offset_s: float, task: CalibrationTask) -> Correspondences:
    """A varied choice from the tracks and the archive."""
    samples = Correspondences.spaced(a, b, offset_s)
    if task.archive is not None and len(task.archive):
        # Clocks drift, so old samples must not hold the offset back.
        older = task.archive[task.archive.time_s < a.time_s[0]]
        samples = replace(older, by_offset=np.zeros_like(older.by_offset)) + samples
    return samples.farthest_point_sample(task.options.archived_samples)


def _is_mirrored(a: KeypointTrack, b: KeypointTrack, fit: StereoFit, task: CalibrationTask) -> bool:
    """A detector names the sides of a mirrored person the wrong way round, so only symmetric poses then agree."""
    options = task.options
    mirror = b.skeleton.mirror
    flipped = replace(b, points=b.points[:, mirror] * [-1, 1], confidence=b.confidence[:, mirror])
    offset_s = search_offset(a, flipped, 0.0)
    samples = Correspondences.spaced(a, flipped, offset_s).farthest_point_sample(options.samples)
    if len(samples) < FEWEST_SAMPLES:
        return False
    problem = StereoProblem(samples, task.focal_sd)
    other = fit_stereo(problem, first_fit(problem, offset_s).stereo, iterations=4)
    is_natural = reflected_share(samples.triangulate(other.stereo, TRIANGULATION_TOLERANCE_M)) < options.most_reflected
    return is_natural and other.inlier_share > max(LEAST_INLIER_SHARE, 1 - options.mirror_gain * (1 - fit.inlier_share))


def _relocation(
    a: KeypointTrack, b: KeypointTrack, task: CalibrationTask, chosen: tuple[int, int]
) -> CalibrationResult | None:
    """The fit to the last samples alone, if it is far from the known rig and clearly better.

    A camera that is carried round the person at one height keeps the epipolar constraint. Only the bones show it.
    """
    options = task.options
    known = task.known
    assert known is not None
    recent = Correspondences.spaced(a, b, known.offset_s)
    recent = recent[recent.time_s > a.time_s[-1] - options.recent_s]
    if len(recent) < options.recent_samples:
        return None
    variances = np.ones(STEP_SIZE)
    variances[FOCAL_SCALES] = 1e-4  # the lenses are the same
    few = recent.farthest_point_sample(options.recent_samples)
    problem = StereoProblem(few, task.focal_sd, prior=(known, np.diag(variances)))
    fit = fit_stereo(problem, known, iterations=6, estimate_noise=False)
    first, second = step_rotations(known.step_to(fit.stereo))
    if np.degrees(length(second - first)) < max(options.relocated_deg, 1.5 * rotation_uncertainty_deg(fit.covariance)):
        return None
    if fit.inlier_share <= GOOD_INLIER_SHARE or cost_at(problem, known) <= options.relocated_cost_ratio * fit.cost:
        return None
    points = recent.triangulate(fit.stereo, TRIANGULATION_TOLERANCE_M)
    return CalibrationResult(fit, chosen, recent, points, np.zeros(2), BackgroundConstraints(), relocated=True)


def first_world_from_base(result: CalibrationResult, setup: Setup) -> Similarity:
    metric = Similarity(result.fit.baseline_m)
    rig = result.fit.stereo.rig(UNIT_LENSES, metric)
    room = result.background.a_from_room
    return world.first_world(metric(result.points), rig, result.fit.bone_lengths, setup, a_from_room=room) @ metric


def calibrate(
    tracks: Sequence[KeypointTrack],
    setup: Setup,
    features: Sequence[Sequence[ImageFeatures]] = (),
    known: Rig | None = None,
) -> tuple[Rig, CalibrationResult] | None:
    """From two whole tracks, and each camera's features, all in pixels; None if the tracks share too few samples.

    A `known` rig is refined and compared too.
    """
    if min(len(track.time_s) for track in tracks) == 0:
        return None
    lenses = setup.lenses
    by_camera = [[each.normalised(lens.normalise) for each in own] for lens, own in zip(lenses, features, strict=False)]
    task = CalibrationTask(
        tuple((track.normalised(lens.normalise),) for track, lens in zip(tracks, lenses, strict=True)),
        np.array([lens.focal_sd for lens in lenses]),
        setup.start_offset_s,
        known=StereoGeometry.from_rig(known, lenses)[0] if known else None,
        pictures=tuple(zip(*by_camera, strict=False)),
    )
    result = solve(task)
    return None if result is None else (result.fit.stereo.rig(lenses, first_world_from_base(result, setup)), result)
