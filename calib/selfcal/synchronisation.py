"""Finds how files' clocks are related, at any offset and any rate, before their geometry is known.

The second file's stamp t is `rate * t + offset_s` on the first one's clock. `clock_correlation` proposes clocks, and
Gauss-Newton fits each to the Sampson errors. Every few seconds have a fundamental matrix of their own, which is
projected out, so a camera that moves does little harm.

A person who hardly moves fits any clock. So a clock with the mean epipolar error e is judged against the error e' that
it leaves when shifted by `test_shift_s`, over the time T that both files show:

    error ratio = e / e',    evidence = T log(e' / e)

Of several files, each is matched with the first. One that this leaves in doubt is also matched with the others as they
are placed, and the match with the most evidence places it: the files form a spanning tree.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from body.keypoints import FEWEST_JOINTS, KeypointTrack
from calib.geometry.two_view import sampson_error
from calib.selfcal import clock_correlation
from calib.selfcal.clock_offset import LIVE_REACH_S, OffsetOptions, epipolar_fit, search_offset
from calib.selfcal.correspondences import FEW_SAMPLES, FEWEST_SAMPLES, Correspondences
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.losses import CauchyLoss


@dataclass(frozen=True)
class SynchronisationOptions:
    window_s: float = 10.0  # has one fundamental matrix, and is what a search over rates correlates
    most_windows: int = 8
    candidates: int = 4
    # Rates are searched up to this factor either way, in steps that move the ends of a window by a tenth of a second.
    most_rate: float = 8.5
    rate_step: float = 0.04
    longest_search_s: float = 600.0
    test_shift_s: float = 0.4  # a clock that is this far off no longer fits
    # A clock whose error ratio is under the first may be right. Under the second, no more are sought.
    plausible_ratio: float = 0.87
    sharp_ratio: float = 0.7
    # Repeated movement fits many starts. So another must leave this share of the error, with this times the evidence.
    start_better: float = 0.85
    more_evidence: float = 2.0
    iterations: int = 10
    most_gain: float = 4.0
    tolerance_s: float = 0.003
    # Another rate must move the clocks apart by this over the take, and be this many of its deviations from the first.
    least_drift_s: float = 0.06
    rate_sd: float = 15.0  # errors are correlated, so good footage with true clocks gives up to 12
    # Dim or slow footage gives more. So it must also be this many deviations by the scatter of so many parts' offsets.
    scatter_sd: float = 6.0
    parts: int = 6
    rate_evidence: float = 1.5  # about five seconds of movement: in fewer, the geometry can make up for a rate
    rival_share: float = 0.85  # a clock with this share of the best one's evidence might be the true one
    # A match over this share of a file places it, if it is sure or if the assumed clock leaves under this error.
    ample_overlap: float = 0.5
    agreeing_m: float = 0.022
    references: int = 2  # so many of the first file's people are sought in the others


@dataclass(frozen=True)
class Clock:
    offset_s: float = 0.0
    rate: float = 1.0

    def __call__(self, stamp_s: Array | float) -> Array:
        return self.rate * np.asarray(stamp_s) + self.offset_s

    def retimed(self, track: KeypointTrack) -> KeypointTrack:
        return replace(track, time_s=self(track.time_s))

    def stepped(self, shift_s: float, stretch: float = 0.0, about_s: float = 0.0) -> Self:
        """Each time t on the first clock moves by `shift_s + stretch * (t - about_s)`."""
        return type(self)(self.offset_s + shift_s + stretch * (self.offset_s - about_s), self.rate * (1 + stretch))


@dataclass(frozen=True)
class ClockFit:
    """`error_m` is e, `shifted_m` is e' and `overlap_s` is T.

    `stretch_sd` is the relative standard deviation of the rate, if every keypoint's error were independent.
    """

    clock: Clock
    error_m: float = math.inf
    shifted_m: float = math.inf
    overlap_s: float = 0.0
    stretch_sd: float = math.inf

    @property
    def error_ratio(self) -> float:
        return self.error_m / self.shifted_m if self.overlap_s else 1.0

    @property
    def evidence(self) -> float:
        return -self.overlap_s * math.log(self.error_ratio)


@dataclass(frozen=True)
class Synchronisation:
    """`has_other_start` says that more than the rate was wrong. Slight or repeated movement leaves it not sure.

    `is_repair` says that the assumed clock is further off than the tracker mends.
    """

    fit: ClockFit
    has_other_start: bool = False
    is_sure: bool = False
    is_repair: bool = False

    @property
    def clock(self) -> Clock:
        return self.fit.clock


def synchronise(
    a: KeypointTrack, b: KeypointTrack, assumed: Clock, options: SynchronisationOptions | None = None
) -> Synchronisation | None:
    """From tracks on the plane z = 1. None unless the `assumed` clock is clearly further off than the tracker mends."""
    return synchronise_all((a, b), (Clock(), assumed), options).get(1)


def synchronise_all(
    tracks: Sequence[KeypointTrack], assumed: Sequence[Clock], options: SynchronisationOptions | None = None
) -> dict[int, Synchronisation]:
    """Like `synchronise`, with a clock for each track. Gives those that need repair, by their track's index."""
    options = options or SynchronisationOptions()
    tracks = [_shown(track) for track in tracks]
    matches: dict[int, list[Synchronisation]] = {camera: [] for camera in range(1, len(tracks))}
    settled: set[int] = set()
    repairs = {}
    reference = assumed[0].retimed(tracks[0])
    is_reference_sure = True
    while matches:
        for camera in sorted(matches.keys() - settled):
            found = _match(reference, tracks[camera], assumed[camera], options)
            matches[camera].append(found if is_reference_sure else replace(found, is_sure=False))
            if _settles(found, reference, assumed[camera].retimed(tracks[camera]), options):
                settled.add(camera)
        candidates = [(camera, found) for camera, own in matches.items() for found in own]
        camera, found = max(candidates, key=lambda each: (each[0] in settled, _weight(each[1], options)))
        del matches[camera]
        if found.is_repair:
            repairs[camera] = found
        is_believed = found.is_repair or found.fit.error_ratio < options.plausible_ratio
        reference = (found.clock if is_believed else assumed[camera]).retimed(tracks[camera])
        is_reference_sure = found.is_sure
    return repairs


def of_one_person(
    candidates: Sequence[Sequence[KeypointTrack]],
    assumed: Sequence[Clock],
    options: SynchronisationOptions | None = None,
) -> list[KeypointTrack]:
    """One of each file's `candidates`, which are tracks of the people in it.

    The first ones stand if any two of them agree on the assumed clocks, and only the other files are then searched.
    """
    options = options or SynchronisationOptions()
    chosen = [own[0] for own in candidates]
    if all(len(own) == 1 for own in candidates):
        return chosen

    def fits(a: KeypointTrack, b: KeypointTrack, camera: int) -> Iterator[ClockFit]:
        """The one near the assumed clock first."""
        a, b = assumed[0].retimed(_shown(a)), _shown(b)
        if min(len(a.time_s), len(b.time_s)) < FEWEST_SAMPLES:
            yield ClockFit(assumed[camera])
            return
        pair = _TrackPair(a, b, options)
        yield pair.fit(assumed[camera].stepped(search_offset(a, assumed[camera].retimed(b), 0.0)))
        yield from map(pair.fit, pair.other_offsets())

    def best_match(a: KeypointTrack, camera: int) -> tuple[float, KeypointTrack]:
        scored = ((max(fit.evidence for fit in fits(a, b, camera)), b) for b in candidates[camera])
        return max(scored, key=lambda each: each[0])

    others = range(1, len(candidates))
    unsure = [each for each in others if next(fits(chosen[0], chosen[each], each)).error_m > options.agreeing_m]
    references = candidates[0][: options.references if len(unsure) == len(others) else 1]
    trials = [(a, {camera: best_match(a, camera) for camera in unsure}) for a in references]
    chosen[0], matches = max(trials, key=lambda trial: sum(evidence for evidence, _ in trial[1].values()))
    return [matches[camera][1] if camera in matches else own for camera, own in enumerate(chosen)]


def _settles(found: Synchronisation, a: KeypointTrack, b: KeypointTrack, options: SynchronisationOptions) -> bool:
    """Whether no other match is worth trying. `b` is on its assumed clock, which `a` cannot refute unless they meet."""
    is_confirmed = not found.is_repair and found.fit.error_m < options.agreeing_m
    if not (found.is_sure or is_confirmed) or b.time_s[0] > a.time_s[-1] or b.time_s[-1] < a.time_s[0]:
        return False
    return found.fit.overlap_s > options.ample_overlap * found.clock.rate * len(b.time_s) * b.interval_s


def _weight(found: Synchronisation, options: SynchronisationOptions) -> float:
    """A match's evidence beyond what chance gives. A repair needs more of it than the assumed clock does."""
    beyond_chance = found.fit.overlap_s * max(math.log(options.plausible_ratio / found.fit.error_ratio), 0.0)
    return beyond_chance / (options.more_evidence if found.is_repair else 1.0)


def _match(a: KeypointTrack, b: KeypointTrack, assumed: Clock, options: SynchronisationOptions) -> Synchronisation:
    """The best clock for `b`, from the frames that show the person."""
    if min(len(a.time_s), len(b.time_s)) < FEWEST_SAMPLES:
        return Synchronisation(ClockFit(assumed))
    pair = _TrackPair(a, b, options)
    near = pair.fit(assumed.stepped(search_offset(a, assumed.retimed(b), 0.0)))
    fits = [pair.with_free_rate_if_needed(near)]
    if fits[0].error_ratio > options.sharp_ratio:
        fits += [pair.with_free_rate_if_needed(pair.fit(clock)) for clock in pair.other_offsets()]
    if min(fit.error_ratio for fit in fits) > options.sharp_ratio and near.error_m > OffsetOptions.matched_m:
        fits += [pair.with_unit_rate_if_possible(pair.fit(clock, about_s)) for clock, about_s in pair.other_rates()]
    rivals = [fit for fit in fits[1:] if _beats(fit, fits[0], options)]
    best = max(rivals, key=lambda fit: fit.evidence, default=fits[0])
    has_other_start = bool(abs(best.clock(b.time_s[0]) - assumed(b.time_s[0])) > LIVE_REACH_S)
    others = [fit for fit in rivals if pair.apart_s(fit.clock, best.clock) > options.test_shift_s]
    has_rival = any(fit.evidence > options.rival_share * best.evidence for fit in others)
    is_sure = best.error_ratio < options.sharp_ratio and not has_rival
    return Synchronisation(best, has_other_start, is_sure, has_other_start or best.clock.rate != assumed.rate)


def _beats(fit: ClockFit, near: ClockFit, options: SynchronisationOptions) -> bool:
    is_closer = fit.error_m < options.start_better * near.error_m
    return (
        is_closer and fit.error_ratio < options.plausible_ratio and fit.evidence > options.more_evidence * near.evidence
    )


def _shown(track: KeypointTrack) -> KeypointTrack:
    return track[is_known(track.points).sum(1) >= FEWEST_JOINTS]


class _TrackPair:
    def __init__(self, a: KeypointTrack, b: KeypointTrack, options: SynchronisationOptions) -> None:
        self._a = a
        self._b = b
        self._options = options

    def apart_s(self, first: Clock, second: Clock) -> float:
        return float(np.abs(first(self._b.time_s) - second(self._b.time_s)).min())

    def other_offsets(self) -> list[Clock]:
        peaks = clock_correlation.offset_peaks(self._a, self._b, self._options.candidates)
        return [Clock(peak.offset_s) for peak in peaks]

    def other_rates(self) -> list[tuple[Clock, float]]:
        """Clocks, each with the time about which it holds. An overlap always includes one of the two beginnings."""
        options = self._options
        count = round(math.log(options.most_rate) / options.rate_step)
        a = _beginning(self._a, options.longest_search_s)
        found = []
        for rate in np.exp(options.rate_step * np.arange(-count, count + 1)).tolist():
            b = _beginning(Clock(rate=rate).retimed(self._b), options.longest_search_s)
            for first, second in ((_beginning(a, options.window_s), b), (a, _beginning(b, options.window_s))):
                for peak in clock_correlation.offset_peaks(first, second, 1):
                    about_s = max(first.time_s[0], second.time_s[0] + peak.offset_s) + options.window_s / 2
                    found.append((peak.gain, Clock(peak.offset_s, rate), float(about_s)))
        found.sort(key=lambda each: each[0], reverse=True)
        return [(clock, about_s) for _, clock, about_s in found[: options.candidates]]

    def with_free_rate_if_needed(self, fit: ClockFit) -> ClockFit:
        """The fit with its rate set free, if the data ask for that."""
        if not fit.overlap_s:
            return fit
        free = self.fit(fit.clock, float(np.median(self._shared_s(fit.clock))))
        return free if self._has_other_rate(free) and free.evidence > self._options.rate_evidence else fit

    def with_unit_rate_if_possible(self, free: ClockFit) -> ClockFit:
        """The fit with its rate set to 1, unless the data rule that out."""
        if not free.overlap_s or self._has_other_rate(free):
            return free
        middle_s = float(np.median(self._shared_s(free.clock)))
        return self.fit(Clock(free.clock.stepped(0.0, 1 / free.clock.rate - 1, middle_s).offset_s))

    def _has_other_rate(self, fit: ClockFit) -> bool:
        options = self._options
        if fit.error_ratio > options.plausible_ratio:
            return False
        stretch = abs(1 / fit.clock.rate - 1)
        drift_s = stretch * np.ptp(self._shared_s(fit.clock))
        is_clear = drift_s > options.least_drift_s and stretch > options.rate_sd * fit.stretch_sd
        return bool(is_clear and stretch > options.scatter_sd * self._stretch_sd_by_scatter(fit.clock))

    def _stretch_sd_by_scatter(self, clock: Clock) -> float:
        """The standard error of a regression slope: |e| / (n sd(t)).

        Each of n parts of the take fits its own offset. e are their residuals from the `clock`, and t their mean times.
        """
        parts = [each for each in np.array_split(self._shared_s(clock), self._options.parts) if len(each)]
        pairs = (_TrackPair(self._a[np.isin(self._a.time_s, each)], self._b, self._options) for each in parts)
        shifts_s = [pair._converged(clock, None, math.inf).offset_s - clock.offset_s for pair in pairs]
        return float(np.linalg.norm(shifts_s) / (len(parts) * np.std([each.mean() for each in parts])))

    def fit(self, clock: Clock, about_s: float | None = None) -> ClockFit:
        """Fits the offset. With `about_s` it fits the rate too, to ever more of the take around that time."""
        options = self._options
        reach_s = math.inf if about_s is None else options.window_s / 2
        while True:
            clock = self._converged(clock, about_s, reach_s)
            if about_s is None or reach_s > np.abs(self._shared_s(clock) - about_s).max(initial=0):
                break
            reach_s *= 3
        errors_m = [
            self._error_m(clock.stepped(shift_s)) for shift_s in (0.0, -options.test_shift_s, options.test_shift_s)
        ]
        if not np.isfinite(errors_m).all():
            return ClockFit(clock)
        overlap_s = len(self._shared_s(clock)) * self._a.interval_s
        stretch_sd = math.inf if about_s is None else self._stretch_sd(clock, about_s)
        return ClockFit(clock, errors_m[0], min(errors_m[1:]), overlap_s, stretch_sd)

    def _stretch_sd(self, clock: Clock, about_s: float) -> float:
        rows = np.concatenate([_linearised(samples, about_s) for samples in self._windows(clock)])
        covariance = np.linalg.inv(rows[:, :2].T @ rows[:, :2] + 1e-9 * np.eye(2)) * np.mean(rows[:, 2] ** 2)
        return float(np.sqrt(covariance[1, 1]))

    def _shared_s(self, clock: Clock) -> Array:
        """The first camera's times at which both show the person."""
        a_s = self._a.time_s
        b_s = clock(self._b.time_s)
        after = np.searchsorted(b_s, a_s).clip(1, len(b_s) - 1)
        reach_s = 2 * clock.rate * self._b.interval_s
        return a_s[(np.abs(b_s[after] - a_s) < reach_s) & (np.abs(b_s[after - 1] - a_s) < reach_s)]

    def _windows(self, clock: Clock, about_s: float = 0.0, reach_s: float = math.inf) -> Iterator[Correspondences]:
        options = self._options
        shared_s = self._shared_s(clock)
        shared_s = shared_s[np.abs(shared_s - about_s) < reach_s]
        windows = np.array_split(shared_s, max(round(len(shared_s) * self._a.interval_s / options.window_s), 1))
        b = clock.retimed(self._b)
        for at_s in windows[:: math.ceil(len(windows) / options.most_windows)]:
            samples = Correspondences.at((self._a, b), (0.0, 0.0), at_s[:: len(at_s) // (2 * FEW_SAMPLES) + 1])
            if len(samples) >= FEWEST_SAMPLES:
                yield samples

    def _error_m(self, clock: Clock) -> float:
        errors_m = [epipolar_fit(samples)[1] for samples in self._windows(clock)]
        return float(np.mean(errors_m)) + 1e-4 if errors_m else math.inf

    def _converged(self, clock: Clock, about_s: float | None, reach_s: float) -> Clock:
        """Gauss-Newton on the shift and, with `about_s`, the stretch.

        Noise in the keypoints' velocities makes its steps too short. So they are lengthened while they keep one way.
        """
        options = self._options
        free = 1 if about_s is None else 2
        pivot_s = about_s or 0.0
        last_s = np.zeros(2)
        gain = 1.0
        for _ in range(options.iterations):
            if not (windows := list(self._windows(clock, pivot_s, reach_s))):
                break
            rows = np.concatenate([_linearised(samples, pivot_s) for samples in windows])
            step = np.zeros(2)
            step[:free] = np.linalg.lstsq(rows[:, :free], -rows[:, 2])[0]
            moved_s = step[0] + step[1] * (np.array([windows[0].time_s[0], windows[-1].time_s[-1]]) - pivot_s)
            gain = min(2 * gain, options.most_gain) if moved_s @ last_s > 0 else 1.0
            last_s = moved_s
            largest_s = gain * float(np.abs(moved_s).max())
            shift_s, stretch = (gain * step / max(largest_s / options.test_shift_s, 1.0)).tolist()
            clock = clock.stepped(shift_s, stretch, pivot_s)
            if largest_s < options.tolerance_s:
                break
        return clock


def _beginning(track: KeypointTrack, length_s: float) -> KeypointTrack:
    return track[: np.searchsorted(track.time_s, track.time_s[0] + length_s)]


def _linearised(samples: Correspondences, about_s: float) -> Array:
    """(match, 3): the weighted Jacobians for the shift and the stretch, and the residual, with F projected out."""
    a, b = samples.matches()
    sd_per_m = samples.sd_per_m.mean(1)[samples.shared]
    matrix, _ = epipolar_fit(samples)
    residuals = sampson_error(matrix, a, b) / sd_per_m
    by_shift = (
        sampson_error(matrix, a, b + 1e-4 * samples.by_offset[:, 1][samples.shared]) / sd_per_m - residuals
    ) / 1e-4
    by_stretch = by_shift * (samples.time_s[np.nonzero(samples.shared)[0]] - about_s)
    steps = np.linalg.svd(matrix.reshape(1, 9))[2][1:].reshape(8, 3, 3)  # every change of F but that of its scale
    by_matrix = (sampson_error(matrix + 1e-6 * steps, a, b) / sd_per_m - residuals).T / 1e-6
    roots = np.sqrt(CauchyLoss(OffsetOptions.outlier_m).weight(residuals**2))[:, None]
    rows = roots * np.column_stack([by_shift, by_stretch, residuals])
    basis = np.linalg.qr(roots * by_matrix)[0]
    return rows - basis @ (basis.T @ rows)
