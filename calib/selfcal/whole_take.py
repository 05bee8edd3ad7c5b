"""Self-calibration with hindsight, from two starts: the rig that live tracking ended with, and none.

Either may lie in a wrong minimum. So each is fitted with every third second of the take left out, and they are compared
on those seconds, which neither fit has seen. The better start is then fitted to everything, with the background.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from body.keypoints import KeypointTrack
from calib.background.features import ImageFeatures
from calib.geometry.lens_prior import LensPrior
from calib.geometry.rig_geometry import RigGeometry
from calib.selfcal.correspondences import FEWEST_SAMPLES, Correspondences
from calib.selfcal.matching import strangers
from calib.selfcal.rig_cost import RigProblem
from calib.selfcal.rig_fit import held_cost
from calib.selfcal.solve import SolveOptions, first_world, solve
from calib.selfcal.task import CalibrationResult, CalibrationTask
from calib.setup import Setup
from stereomocap_base.arrays import Array, Mask, is_known

# Each person's track in each camera.
People = Sequence[Sequence[KeypointTrack]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WholeTakeOptions:
    trial: SolveOptions = field(default_factory=lambda: SolveOptions(samples=30, iterations=2, company_iterations=4))
    final: SolveOptions = field(
        default_factory=lambda: SolveOptions(
            samples=150,
            archived_samples=400,
            iterations=6,
            memory_s=np.inf,
            sagging_memory_s=np.inf,
            clock_memory_s=np.inf,
        )
    )
    block_s: float = 1.0  # a detector's errors do not last from one block to the next
    fewest_blocks: int = 6
    test_samples: int = 40
    # One rig replaces another only if it leaves under this share of its cost. Rigs in one minimum differ by less.
    clearly_better: float = 0.85


@dataclass(frozen=True, eq=False)
class TakeCalibration:
    """`result` is in a world of its own. `beats_live` is false if the live rig explains the take clearly better."""

    result: CalibrationResult
    beats_live: bool = True


def calibrate(
    tracks: Sequence[KeypointTrack],
    setup: Setup,
    pictures: Sequence[Sequence[ImageFeatures]] = (),
    live: RigGeometry | None = None,
    is_still: Mask | None = None,
    options: WholeTakeOptions | None = None,
    others: Sequence[Sequence[KeypointTrack]] = (),
) -> TakeCalibration | None:
    """From whole tracks, and each camera's features, all in pixels; None if no two tracks share enough samples.

    `is_still` (camera,) marks the cameras whose background has shown all their motion. `others` holds the tracks of
    anybody besides the subject.
    """
    options = options or WholeTakeOptions()
    people = [
        [track.normalised(lens.normalise) for track, lens in zip(own, setup.lenses, strict=True)]
        for own in (tracks, *others)
    ]
    lenses = LensPrior.of(setup.lenses, setup.remembered_lenses)
    nothing = replace(RigGeometry.unplaced(live.offsets_s if live else setup.start_offsets_s), lenses=lenses.likeliest)
    is_still = np.zeros(len(tracks), bool) if is_still is None else is_still

    def task(shown: People, start: RigGeometry) -> CalibrationTask:
        candidates = tuple(
            {label: track for label, track in enumerate(own) if is_known(track.points).any()}
            for own in zip(*shown, strict=True)
        )
        return CalibrationTask(candidates, lenses, start, nothing.offsets_s, ~start.placed, is_still)

    start, drift_sd = live or nothing, None
    if live:
        held_out = _HeldOut(people, live, lenses, options)
        from_live, afresh = (
            solve(task(held_out.training([_without_strangers(own, each) for own in people]), each), options.trial)
            for each in (live, nothing)
        )
        costs = [held_out.cost(each.fit.geometry) if each else np.inf for each in (from_live, afresh)]
        log.info("held-out cost: %.1f from the live rig, and %.1f afresh", *costs)
        if afresh and costs[1] < options.clearly_better * costs[0]:
            start, drift_sd = afresh.fit.geometry, afresh.drift_sd
        elif from_live:
            start, drift_sd = from_live.fit.geometry, from_live.drift_sd
    every = zip(pictures, setup.lenses, strict=False)
    final = replace(
        task([_without_strangers(own, start) for own in people], start),
        drift_sd=drift_sd,
        pictures=tuple(tuple(each.normalised(lens.normalise) for each in own) for own, lens in every),
        pictures_used=(0,) * len(pictures),
    )
    if (result := solve(final, options.final)) is None:
        return None
    beats_live = not live or held_out.cost(live) >= options.clearly_better * held_out.cost(result.fit.geometry)
    return TakeCalibration(result.transformed(first_world(result, setup)), beats_live)


class _HeldOut:
    """Every third block of the take, on the clocks of a `geometry`."""

    def __init__(self, people: People, geometry: RigGeometry, lenses: LensPrior, options: WholeTakeOptions) -> None:
        self._geometry = geometry
        self._lenses = lenses
        self._options = options
        span_s = max(float(np.ptp(track.time_s)) for own in people for track in own if len(track.time_s))
        self._block_s = min(options.block_s, max(span_s, 1e-3) / options.fewest_blocks)
        self._people = [_of_placed(own, geometry) for own in people]
        times_s = [Correspondences.spaced(own, geometry.offsets_s).time_s for own in self._people]
        times_s = [own[self._is_held_out(own)] for own in times_s]
        self._times_s = [own[:: sum(map(len, times_s)) // options.test_samples + 1] for own in times_s]

    def _is_held_out(self, time_s: Array) -> Mask:
        return np.asarray(time_s // self._block_s % 3 == 1)

    def training(self, people: People) -> People:
        offsets_s = self._geometry.offsets_s
        return [
            [
                _blanked(track, self._is_held_out(track.time_s + at_s))
                for track, at_s in zip(own, offsets_s, strict=True)
            ]
            for own in people
        ]

    def cost(self, geometry: RigGeometry) -> float:
        """Infinite for a geometry that lacks one of the cameras."""
        if not geometry.placed[self._geometry.placed].all():
            return np.inf
        every = enumerate(zip(self._people, self._times_s, strict=True))
        samples = Correspondences.joined(
            [Correspondences.at(own, geometry.offsets_s, at_s, label) for label, (own, at_s) in every]
        )
        return held_cost(RigProblem(samples, self._lenses), geometry) if len(samples) >= FEWEST_SAMPLES else np.inf


def _of_placed(tracks: Sequence[KeypointTrack], geometry: RigGeometry) -> list[KeypointTrack | None]:
    every = zip(tracks, geometry.placed, strict=True)
    return [track if is_placed and len(track.time_s) else None for track, is_placed in every]


def _blanked(track: KeypointTrack, frames: Mask) -> KeypointTrack:
    return replace(track, points=np.where(frames[:, None, None], np.nan, track.points))


def _without_strangers(tracks: Sequence[KeypointTrack], geometry: RigGeometry) -> list[KeypointTrack]:
    """Without the frames in which a camera, by the geometry, shows somebody else than the others do."""
    samples = Correspondences.spaced(_of_placed(tracks, geometry), geometry.offsets_s)
    if not len(samples):
        return list(tracks)
    every = zip(tracks, geometry.offsets_s, strangers(samples, geometry).T, strict=True)
    return [
        _blanked(track, np.interp(track.time_s + at_s, samples.time_s, own, 0, 0) > 0) for track, at_s, own in every
    ]
