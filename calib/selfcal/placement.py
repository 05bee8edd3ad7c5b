"""Gives cameras a first place in a rig: two from each other, and then each further one from one that is placed.

Every pair goes the same way. It finds who is who, the clock offset, and the best of many geometries.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from body import bones
from body.keypoints import KeypointTrack
from body.sides import reflected_share
from calib.geometry.rig_geometry import RigGeometry
from calib.selfcal.clock_offset import LIVE_REACH_S, OffsetOptions, epipolar_errors_m, search_offset
from calib.selfcal.correspondences import FEW_SAMPLES, FEWEST_SAMPLES, Correspondences
from calib.selfcal.initialisation import first_fit
from calib.selfcal.rig_cost import RigProblem
from calib.selfcal.rig_fit import GOOD_INLIER_SHARE, LEAST_INLIER_SHARE
from calib.selfcal.task import CalibrationTask
from stereomocap_base.arrays import Array, Mask, is_known, nan_quantile
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import length, unit


@dataclass(frozen=True)
class PlacementOptions:
    rank_cost: float = 0.3  # a less prominent person must fit better by this share for each rank
    good_parallax_deg: float = 20.0  # a pair that is nearer than this to being in line is a last resort
    joining_inlier_share: float = 0.6  # the other cameras outvote a further one, so less is asked of it
    most_pairs: int = 4  # that are tried for one camera, or for the first two
    same_view_m: float = 0.012  # two real cameras never see a person this much alike
    # With one view flipped, fewer than this share of the poses may be reflected, and this share of the outliers left.
    most_reflected: float = 0.4
    mirror_gain: float = 0.5


@dataclass(frozen=True, eq=False)
class Placement:
    """`chosen` indexes each camera's candidates. The flags are those of `CalibrationResult`, for the first pair."""

    geometry: RigGeometry
    chosen: tuple[int, ...]
    mirrored: bool = False
    same_view: bool = False


@dataclass(frozen=True, eq=False)
class _Pair:
    """The `geometry` of two `cameras` alone. `is_known` says that it is the rig's own, but for the clock offset."""

    cameras: list[int]
    chosen: tuple[int, ...]
    geometry: RigGeometry
    points: Array
    inlier_share: float
    is_known: bool
    same_view: bool

    def merit(self, options: PlacementOptions) -> float:
        """The share of inliers, less a penalty for views that are nearly in line."""
        angle_deg = view_angles_deg(self.geometry, self.points)[0, 1]
        parallax = min(angle_deg, 180 - angle_deg, options.good_parallax_deg) / options.good_parallax_deg
        return 0.0 if self.same_view else self.inlier_share * (1 + parallax) / 2


def view_angles_deg(geometry: RigGeometry, points: Array) -> Array:
    """(camera, camera): the usual angle between two cameras as seen from the joints (..., xyz); NaN if unplaced."""
    rays = unit(points[is_known(points)][:, None] - geometry.centres)
    cosines = nan_quantile(rays @ rays.mT) if len(rays) else np.ones((len(geometry),) * 2)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def place_cameras(task: CalibrationTask, options: PlacementOptions | None = None) -> Placement | None:
    """Places those that the task searches for, where it can. None while no two have seen one person for long enough."""
    options = options or PlacementOptions()
    placement = Placement(task.known, (0,) * len(task.known))
    has_track = np.array(list(map(bool, task.candidates)))
    settled = task.known.placed & ~(task.search & has_track)
    if settled.sum() < 2:
        cameras = itertools.combinations(np.flatnonzero(has_track & (task.search | settled)).tolist(), 2)
        if (pair := _best_pair(task, placement, cameras, np.zeros_like(settled), options)) is None:
            return None
        mirrored = not pair.is_known and pair.inlier_share < GOOD_INLIER_SHARE and _is_mirrored(task, pair, options)
        if not pair.is_known:
            placement = replace(placement, geometry=task.known.without(np.arange(len(settled)) != pair.cameras[0]))
        placement = replace(_attached(placement, pair, task), mirrored=mirrored, same_view=pair.same_view)
        settled = np.isin(np.arange(len(settled)), pair.cameras)
    for camera in np.flatnonzero(task.search & has_track & ~settled).tolist():
        partners = [(partner, camera) for partner in np.flatnonzero(settled & has_track).tolist()]
        pair = _best_pair(task, placement, partners, settled, options)
        if pair and pair.merit(options) > options.joining_inlier_share:
            placement = _attached(placement, pair, task)
            settled[camera] = True
    geometry = placement.geometry
    offsets_s = geometry.offsets_s - geometry.placed * geometry.offsets_s[0]
    return replace(placement, geometry=replace(geometry, offsets_s=offsets_s))


def _best_pair(
    task: CalibrationTask,
    placement: Placement,
    cameras: Iterable[tuple[int, ...]],
    settled: Mask,
    options: PlacementOptions,
) -> _Pair | None:
    """The first good one, or else the best. Those that have seen somebody for longest are tried first."""

    def shown_s(pair: tuple[int, ...]) -> int:
        tracks = (task.candidates[camera][placement.chosen[camera]] for camera in pair)
        return round(min(len(track.time_s) * track.interval_s for track in tracks))

    best = None
    for each in sorted(cameras, key=shown_s, reverse=True)[: options.most_pairs]:
        pair = _fit_pair(task, placement, list(each), bool(settled[each[0]]), options)
        if pair and (best is None or pair.merit(options) > best.merit(options)):
            best = pair
        if best and best.merit(options) > (GOOD_INLIER_SHARE + LEAST_INLIER_SHARE) / 2:
            break
    return best


def _fit_pair(
    task: CalibrationTask, placement: Placement, cameras: list[int], is_joining: bool, options: PlacementOptions
) -> _Pair | None:
    """If the second camera `is_joining`, the first one's person and lens are settled."""
    start = placement.geometry[cameras]
    around_s = float(np.diff(task.start_offsets_s[cameras])[0])
    choices = [range(len(task.candidates[camera])) for camera in cameras]
    if is_joining:
        choices[0] = range(placement.chosen[cameras[0]], placement.chosen[cameras[0]] + 1)
    chosen = _same_person(
        [task.candidates[camera] for camera in cameras], itertools.product(*choices), around_s, options
    )
    a, b = (task.candidates[camera][index] for camera, index in zip(cameras, chosen, strict=True))

    offset_s = search_offset(a, b, around_s)
    known_s = float(np.diff(start.offsets_s)[0])
    if start.placed.all() and abs(offset_s - known_s) < OffsetOptions.step_s:
        offset_s = known_s
    start = replace(start, offsets_s=start.offsets_s[0] + np.array([0.0, offset_s]))
    samples = Correspondences.spaced((a, b), start.offsets_s)
    if len(samples) < FEWEST_SAMPLES:
        return None
    apart_m = length(samples.points[:, 0] - samples.points[:, 1]) / samples.sd_per_m.mean(1)
    same_view = bool(np.median(apart_m[samples.shared]) < options.same_view_m)
    few = samples.farthest_point_sample(FEW_SAMPLES)
    if start.placed.all() and _rests_on_more(task)[cameras].all():
        return _Pair(cameras, chosen, start, few.triangulate(start), 1.0, True, same_view)

    lenses = task.lenses[cameras]
    if is_joining:
        lenses = replace(lenses, sd=lenses.sd * [[0], [1]])
    fit, is_known = first_fit(RigProblem(few, lenses), replace(start, drifts=np.zeros((2, 3))))
    geometry = replace(start, offsets_s=fit.geometry.offsets_s) if is_known else fit.geometry
    inlier_share = float(np.nan_to_num(fit.inlier_shares.mean()))
    return _Pair(cameras, chosen, geometry, few.triangulate(geometry), inlier_share, is_known, same_view)


def _rests_on_more(task: CalibrationTask) -> Mask:
    """(camera,): the body alone must not overrule a place that rests on an earlier estimate, or on the background."""
    cameras = [*task.background.edges.aligned, *(camera for each in task.background.matches for camera in each.pair)]
    return np.isin(np.arange(len(task.known)), cameras) | (task.prior.geometry.placed if task.prior else False)


def _same_person(
    candidates: list[tuple[KeypointTrack, ...]],
    choices: Iterable[tuple[int, ...]],
    around_s: float,
    options: PlacementOptions,
) -> tuple[int, ...]:
    """The two candidates whose movements fit one geometry best. Larger people, seen for longer, are preferred."""
    offsets_s = around_s + np.linspace(-LIVE_REACH_S, LIVE_REACH_S, 11)

    def cost(choice: tuple[int, ...]) -> float:
        a, b = (own[index] for own, index in zip(candidates, choice, strict=True))
        return float(epipolar_errors_m(a, b, offsets_s).min()) * (1 + options.rank_cost * sum(choice))

    choices = list(choices)
    return choices[0] if len(choices) == 1 else min(choices, key=cost)


def _attached(placement: Placement, pair: _Pair, task: CalibrationTask) -> Placement:
    """With the pair's second camera. Its first stays where it is, and the person keeps their size."""
    rig = placement.geometry
    first = pair.cameras[0]
    geometry = pair.geometry
    if not pair.is_known:
        samples = Correspondences.spaced(task.tracks(placement.chosen, rig.placed), rig.offsets_s, spacing_s=0.3)
        scale = bones.height_m(samples.triangulate(rig)) / bones.height_m(pair.points)
        rotation = rig.rotations[first].T @ geometry.rotations[0]
        centre = np.nan_to_num(rig.centres[first])
        geometry = geometry.transformed(Similarity(scale, rotation, centre - scale * rotation @ geometry.centres[0]))
        geometry = replace(geometry, drifts=rig.drifts[pair.cameras] * [[1], [0]])
    chosen = np.array(placement.chosen)
    chosen[pair.cameras] = pair.chosen
    return replace(placement, geometry=rig.with_cameras(pair.cameras, geometry), chosen=tuple(chosen.tolist()))


def _is_mirrored(task: CalibrationTask, pair: _Pair, options: PlacementOptions) -> bool:
    """A detector names the sides of a mirrored person the wrong way round, so only symmetric poses then agree."""
    a, b = (task.candidates[camera][index] for camera, index in zip(pair.cameras, pair.chosen, strict=True))
    mirror = b.skeleton.mirror
    flipped = replace(b, points=b.points[:, mirror] * [-1, 1], confidence=b.confidence[:, mirror])
    offsets_s = 0.0, search_offset(a, flipped, float(np.diff(task.start_offsets_s[pair.cameras])[0]))
    samples = Correspondences.spaced((a, flipped), offsets_s).farthest_point_sample(FEW_SAMPLES)
    if len(samples) < FEWEST_SAMPLES:
        return False
    other, _ = first_fit(RigProblem(samples, task.lenses[pair.cameras]), RigGeometry.unplaced(offsets_s))
    is_natural = reflected_share(samples.triangulate(other.geometry)) < options.most_reflected
    least_share = max(LEAST_INLIER_SHARE, 1 - options.mirror_gain * (1 - pair.inlier_share))
    return is_natural and bool(other.inlier_shares.mean() > least_share)
