"""Who is who in two cameras whose geometry is not known yet.

One fundamental matrix fits everybody who is rightly matched, at all times. So each match that fits some matrix is a
seed, and is joined by the others that fit the same one. People who hardly move fit almost any, so several answers are
given, for a fit of the rig to choose from.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from body.appearance import colour_difference
from body.keypoints import INLIER_M
from calib.geometry.two_view import fundamental_matrix, sampson_error
from calib.selfcal.clock_offset import LIVE_REACH_S, OffsetOptions, epipolar_errors_m, epipolar_fit, search_offset
from calib.selfcal.correspondences import FEWEST_SAMPLES, Correspondences
from calib.selfcal.matching import Match, independent_samples, pair_samples
from calib.selfcal.task import CalibrationTask
from stereomocap_base.arrays import Array
from stereomocap_base.losses import CauchyLoss


@dataclass(frozen=True)
class PairingOptions:
    # The mean truncated epipolar error is about 12 mm for one person, and over this for two who move differently.
    even_m: float = 0.027
    offsets: int = 11  # that are tried for each match, within reach
    seeds: int = 4
    known_offset_score: float = 0.3  # another offset must score this much more
    # One walker is much like another a step later. So an offset beyond that costs this many independent samples.
    gait_step_s: float = 0.6
    far_offset_score: float = 1.0
    answers: int = 3
    least_score_share: float = 0.6  # an answer that scores less, against the best, is not worth a fit
    # Clothes that differ by this many times the usual take this share off a match's score.
    unlike_colours: float = 4.0
    colour_share: float = 0.5


class Pairing(NamedTuple):
    """The `matches`, the surest first, and the second camera's clock offset against the first's.

    `penalty` is what so unlikely an offset takes off the evidence.
    """

    matches: tuple[Match, ...]
    offset_s: float
    penalty: float = 0.0


class _Trial(NamedTuple):
    """One match's samples, the `matrix` and `error_m` of their own fit, and what a perfect fit would score."""

    samples: Correspondences
    matrix: Array
    error_m: float
    weight: float


def pairings(task: CalibrationTask, cameras: list[int], options: PairingOptions | None = None) -> list[Pairing]:
    """The likeliest first."""
    options = options or PairingOptions()
    first, second = (task.candidates[camera] for camera in cameras)
    around_s = float(np.diff(task.start_offsets_s[cameras])[0])
    matches = list(itertools.product(first, second))
    if len(matches) == 1:
        ((a, b),) = matches
        return [Pairing(((a, b),), search_offset(first[a], second[b], around_s))]

    def trial(match: Match, offset_s: float) -> _Trial | None:
        samples = pair_samples(first[match[0]], second[match[1]], (0.0, offset_s))
        if len(samples) < FEWEST_SAMPLES:
            return None
        weight = float(independent_samples(samples).sum()) * _likeness(task, cameras, match, options)
        return _Trial(samples, *epipolar_fit(samples), weight)

    def seed_score(match: Match) -> float:
        offsets_s = around_s + np.linspace(-LIVE_REACH_S, LIVE_REACH_S, options.offsets)
        errors_m = epipolar_errors_m(first[match[0]], second[match[1]], offsets_s)
        own = trial(match, float(offsets_s[errors_m.argmin()]))
        return own.weight * (INLIER_M - own.error_m) ** 2 if own else -np.inf

    # A match that is brief or still fits some offset by chance, so the one in use is always tried too.
    known_s = float(np.diff(task.known.offsets_s[cameras])[0]) if task.known.placed[cameras].all() else around_s

    def penalty(offset_s: float) -> float:
        farness = ((offset_s - around_s) / options.gait_step_s) ** 4
        return options.far_offset_score * farness / (1 + farness) + options.known_offset_score * (offset_s != known_s)

    trials_at = functools.cache(lambda offset_s: {each: own for each in matches if (own := trial(each, offset_s))})
    scores: dict[frozenset[Match], tuple[float, Pairing]] = {}
    for seed in sorted(matches, key=seed_score, reverse=True)[: options.seeds]:
        if any(seed in found and len(found) > 1 for found in scores):
            continue
        best_s = search_offset(first[seed[0]], second[seed[1]], around_s)
        offsets_s = [each for each in dict.fromkeys((known_s, around_s, best_s)) if seed in trials_at(each)]
        if grown := [(_grown(seed, trials_at(each), options), each) for each in offsets_s]:
            steps, offset_s = max(grown, key=lambda each: each[0][-1][0] - penalty(each[1]))
            cost = penalty(offset_s)
            scores = {
                frozenset(found): (score - cost, Pairing(found, offset_s, cost)) for score, found in steps
            } | scores
    ranked = sorted(scores.values(), reverse=True)[: options.answers]
    return [
        each
        for rank, (score, each) in enumerate(ranked)
        if not rank or score > options.least_score_share * ranked[0][0] > 0
    ]


def _likeness(task: CalibrationTask, cameras: list[int], match: Match, options: PairingOptions) -> float:
    """1, or less for unlike clothes."""
    if not task.colours:
        return 1.0
    a, b = (task.colours[camera].get(label) for camera, label in zip(cameras, match, strict=True))
    difference = np.nan_to_num(colour_difference(a, b, is_same_camera=False))
    return float(1 - options.colour_share * min(difference / options.unlike_colours, 1) ** 2)


def _grown(seed: Match, trials: dict[Match, _Trial], options: PairingOptions) -> list[tuple[float, tuple[Match, ...]]]:
    """The seed alone, and with each further match that raises the score."""

    def scored(matches: tuple[Match, ...]) -> tuple[float, tuple[Match, ...]]:
        own = [trials[match] for match in matches]
        errors_m = _errors_under_one_matrix_m(own)
        return float(np.array([each.weight for each in own]) @ (1 - errors_m / options.even_m)), matches

    steps = [scored((seed,))]
    while True:
        score, matches = steps[-1]
        free = [
            match
            for match, own in trials.items()
            if own.error_m < options.even_m and all(match[0] != a and match[1] != b for a, b in matches)
        ]
        if not free or (best := max(scored((*matches, match)) for match in free))[0] <= score:
            return steps
        steps.append(best)


def _errors_under_one_matrix_m(trials: list[_Trial]) -> Array:
    """(trial,): each one's mean truncated error. Their own matrices find the outliers to begin with."""
    if len(trials) == 1:
        return np.array([trials[0].error_m])
    a, b = map(np.concatenate, zip(*(each.samples.matches() for each in trials), strict=True))
    sd_per_m = np.concatenate([each.samples.sd_per_m.mean(1)[each.samples.shared] for each in trials])
    owners = np.repeat(np.arange(len(trials)), [each.samples.shared.sum() for each in trials])
    errors_m = np.concatenate([sampson_error(each.matrix, *each.samples.matches()) for each in trials]) / sd_per_m
    for _ in range(2):
        matrix = fundamental_matrix(
            a, b, CauchyLoss(OffsetOptions.outlier_m).weight(errors_m**2) * sd_per_m.min() / sd_per_m
        )
        errors_m = sampson_error(matrix, a, b) / sd_per_m
    return np.bincount(owners, np.minimum(np.abs(errors_m), INLIER_M)) / np.bincount(owners)
