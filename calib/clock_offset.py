"""Find two cameras' clock offset before their geometry is known."""

from collections.abc import Sequence

import numpy as np

from body.keypoints import KeypointTrack
from body.skeleton import Array
from calib.camera import Lens
from calib.pairs import Pairs
from calib.two_view import affine_epipolar, fundamental_matrix, sampson_distance

MOMENTS = 30
FEWEST_MOMENTS = 4
LIVE_REACH_S = 1.0
FILE_REACH_S = 60.0
# A far offset must fit this much better than any near one, since movement that repeats fits in many places.
CLEARLY_BETTER = 0.75
# Views that agree this well, at the person, cannot be bettered.
MATCHED_M = 0.011
# A joint that is further off than this is simply wrong, however far.
WRONG_M = 0.05


def _disagreement_m(pairs: Pairs) -> float:
    """What is left, at the person, after the best fundamental matrix."""
    a, b = pairs.matches()
    noise = pairs.noise.mean(1)[pairs.both]
    # The affine form cannot bend to fit outliers, so it finds them before the full matrix is let loose.
    affine = affine_epipolar(np.column_stack([a, b]), 0.02 * noise)[1] / noise
    full = sampson_distance(fundamental_matrix(a, b, 1 / (1 + (affine / 0.03) ** 2)), a, b) / noise
    miss = min(np.abs(affine), np.abs(full), key=lambda each: np.minimum(each, WRONG_M).sum())
    # The worst moments are a detector's slips, which a shorter overlap would escape by luck.
    moments = np.sort(np.bincount(np.nonzero(pairs.both)[0], np.minimum(miss, WRONG_M)) / pairs.both.sum(1))
    return float(moments[: -(-len(moments) * 5 // 6)].mean())


def disagreements_m(a: KeypointTrack, b: KeypointTrack, offsets_s: Array) -> Array:
    """How badly two tracks on the plane z = 1 fit any rigid geometry at each offset; infinite if they barely meet."""
    shown = a.time_s[np.isfinite(a.points).any((1, 2))]
    result = np.full(len(offsets_s), np.inf)
    for index, offset_s in enumerate(offsets_s):
        at_s = shown[(shown >= b.time_s[0] + offset_s) & (shown <= b.time_s[-1] + offset_s)]
        # A short overlap holds little movement, so it would fit well at any offset.
        if len(at_s) < max(FEWEST_MOMENTS, 0.4 * min(len(shown), len(b.time_s))):
            continue
        pairs = Pairs.of(a, b, offset_s, at_s[:: -(-len(at_s) // MOMENTS)])
        if len(pairs) >= FEWEST_MOMENTS:
            result[index] = _disagreement_m(pairs)
    return result


def search_offset(a: KeypointTrack, b: KeypointTrack, around_s: float, reach_s: float, step_s: float = 0.06) -> float:
    """The offset within reach that fits best. One further from `around_s` must fit clearly better to be chosen."""
    count = int(reach_s / step_s)
    away_s = step_s * np.arange(-count, count + 1)
    # A short track fits better by chance, and the more so the less of it overlaps.
    margin = 0.05 + 0.8 / max(float(np.ptp(a.time_s)), 1.0)
    cost = (disagreements_m(a, b, around_s + away_s) + 0.3 * MATCHED_M) * (1 + margin * np.tanh(np.abs(away_s) / 0.4))
    return around_s + float(away_s[cost.argmin()]) if np.isfinite(cost).any() else around_s


def start_offset(tracks: Sequence[KeypointTrack], lenses: Sequence[Lens]) -> float:
    """The second file's clock offset, from tracks in pixels; 0 unless it is clearly beyond the tracker's own reach."""
    if len(tracks) != 2 or min(len(track.time_s) for track in tracks) < FEWEST_MOMENTS:
        return 0.0
    a, b = (track.normalised(lens.normalise) for track, lens in zip(tracks, lenses, strict=True))
    near = disagreements_m(a, b, np.arange(-LIVE_REACH_S, LIVE_REACH_S + 0.01, 0.05)).min()
    if near < MATCHED_M:
        return 0.0
    offsets_s = np.arange(-FILE_REACH_S, FILE_REACH_S, 0.15) + round(a.time_s[0] - b.time_s[0])
    cost = disagreements_m(a, b, offsets_s)
    finer_s = (offsets_s[np.argsort(cost)[:4], None] + np.arange(-0.1, 0.11, 0.025)).ravel()
    cost = disagreements_m(a, b, finer_s)
    best_s = float(finer_s[cost.argmin()])
    return best_s if abs(best_s) > LIVE_REACH_S and cost.min() < CLEARLY_BETTER * near else 0.0
