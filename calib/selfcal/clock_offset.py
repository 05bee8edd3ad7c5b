"""Find two cameras' clock offset before their geometry is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from body.keypoints import KeypointTrack
from calib.geometry.camera import Intrinsics
from calib.geometry.two_view import affine_epipolar, fundamental_matrix, sampson_distance
from calib.selfcal.correspondences import Correspondences
from stereomocap_base.arrays import Array


@dataclass(frozen=True)
class OffsetOptions:
    moments: int = 30  # enough to rank offsets, of which hundreds are tried
    fewest_moments: int = 4
    least_overlap: float = 0.4  # of the shorter track
    noise_m: float = 0.02  # a keypoint's error at the person
    outlier_m: float = 0.03  # where a match's weight is halved
    wrong_m: float = 0.05  # a joint that is further off than this is simply wrong, however far
    matched_m: float = 0.011  # views that agree this well cannot be bettered
    step_s: float = 0.06  # the stereo fit finds the rest
    # An offset beyond about `far_s` must fit better by this share, and by `chance_s` over the track's length, since a
    # short track fits somewhere by chance.
    far_s: float = 0.4
    far_margin: float = 0.05
    chance_s: float = 0.8
    # The tracker finds offsets up to the first by itself. Files are scanned up to the second.
    live_reach_s: float = 1.0
    file_reach_s: float = 60.0
    file_step_s: float = 0.15
    clearly_better: float = 0.75  # a far start must beat any near one by this, since repeated movement fits many


def _disagreement_m(pairs: Correspondences, options: OffsetOptions) -> float:
    """What is left, at the person, after the best fundamental matrix."""
    a, b = pairs.matches()
    noise = pairs.noise.mean(1)[pairs.both]
    # The affine form cannot bend to fit outliers, so it finds them before the full matrix is let loose.
    affine = affine_epipolar(np.column_stack([a, b]), options.noise_m * noise)[1] / noise
    full = sampson_distance(fundamental_matrix(a, b, 1 / (1 + (affine / options.outlier_m) ** 2)), a, b) / noise
    miss = min(np.abs(affine), np.abs(full), key=lambda each: np.minimum(each, options.wrong_m).sum())
    # The worst moments are a detector's slips, which a shorter overlap would escape by luck.
    moments = np.sort(np.bincount(np.nonzero(pairs.both)[0], np.minimum(miss, options.wrong_m)) / pairs.both.sum(1))
    return float(moments[: -(-len(moments) * 5 // 6)].mean())


def disagreements_m(
    a: KeypointTrack, b: KeypointTrack, offsets_s: Array, options: OffsetOptions | None = None
) -> Array:
    """How badly two tracks on the plane z = 1 fit any rigid geometry at each offset; infinite if they barely meet."""
    options = options or OffsetOptions()
    shown = a.time_s[np.isfinite(a.points).any((1, 2))]
    result = np.full(len(offsets_s), np.inf)
    for index, offset_s in enumerate(offsets_s):
        at_s = shown[(shown >= b.time_s[0] + offset_s) & (shown <= b.time_s[-1] + offset_s)]
        # A short overlap holds little movement, so it would fit well at any offset.
        if len(at_s) < max(options.fewest_moments, options.least_overlap * min(len(shown), len(b.time_s))):
            continue
        pairs = Correspondences.of(a, b, offset_s, at_s[:: -(-len(at_s) // options.moments)])
        if len(pairs) >= options.fewest_moments:
            result[index] = _disagreement_m(pairs, options)
    return result


def search_offset(
    a: KeypointTrack, b: KeypointTrack, around_s: float, reach_s: float, options: OffsetOptions | None = None
) -> float:
    """The offset within reach that fits best. One further from `around_s` must fit clearly better to be chosen."""
    options = options or OffsetOptions()
    count = int(reach_s / options.step_s)
    away_s = options.step_s * np.arange(-count, count + 1)
    margin = options.far_margin + options.chance_s / max(float(np.ptp(a.time_s)), 1.0)
    cost = (disagreements_m(a, b, around_s + away_s, options) + 0.3 * options.matched_m) * (
        1 + margin * np.tanh(np.abs(away_s) / options.far_s)
    )
    return around_s + float(away_s[cost.argmin()]) if np.isfinite(cost).any() else around_s


def start_offset(
    tracks: Sequence[KeypointTrack], lenses: Sequence[Intrinsics], options: OffsetOptions | None = None
) -> float:
    """The second file's clock offset, from tracks in pixels; 0 unless it is clearly beyond the tracker's own reach."""
    options = options or OffsetOptions()
    if len(tracks) != 2 or min(len(track.time_s) for track in tracks) < options.fewest_moments:
        return 0.0
    a, b = (track.normalised(lens.normalise) for track, lens in zip(tracks, lenses, strict=True))
    near = disagreements_m(a, b, np.arange(-options.live_reach_s, options.live_reach_s + 0.01, 0.05), options).min()
    if near < options.matched_m:
        return 0.0
    offsets_s = np.arange(-options.file_reach_s, options.file_reach_s, options.file_step_s) + round(
        a.time_s[0] - b.time_s[0]
    )
    cost = disagreements_m(a, b, offsets_s, options)
    finer_s = (offsets_s[np.argsort(cost)[:4], None] + np.arange(-0.1, 0.11, 0.025)).ravel()
    cost = disagreements_m(a, b, finer_s, options)
    best_s = float(finer_s[cost.argmin()])
    return best_s if abs(best_s) > options.live_reach_s and cost.min() < options.clearly_better * near else 0.0
