"""Segment lengths as the greatest of their lower bounds, under true perspective.

Peng and Li, "Human Skeleton Modeling from 2D Uncalibrated Monocular Data", section 4.

The unknowns are each segment's length L, up to one scale, and the root's distance z in each frame. A joint lies on
its unit ray d. So a segment whose parent is at P is at least as long as the way from P to its child's ray,

    L >= b = |P - (P . d) d|,

and equally long when it lies across the line of sight. L is taken as the `bound_share` quantile of b over the frames,
where the paper takes the maximum. The child is then at (P . d ± sqrt(L² - b²)) d, and the next segment's bound is the
least over all such places. The root is at z d, where 1 / z is the upper quartile of |d_child - d_parent| / L over the
trunk and legs, smoothed in time. Distances and lengths are found in turn, three times.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from body.keypoints import LEAST_CONFIDENCE, KeypointTrack
from body.motion import resample
from body.proportions import ROOT, SEGMENTS, USUAL, segment_lengths, with_middles
from calib.geometry.camera import Intrinsics
from offline.proportions.camera_motion import CameraMotionOptions, CameraMove, undo
from offline.proportions.side_on import remeasured
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.errors import UserError
from stereomocap_base.vectors import length, unit

NAMES = tuple(SEGMENTS)
# These are long, and mostly upright, so they show the scale. The paper uses the calf of the stance leg alone.
SCALE_SEGMENTS = [NAMES.index(name) for name in ("backbone", "thigh", "shin")]
NEEDED = ("backbone", "upper_arm", "forearm", "thigh", "shin")


@dataclass(frozen=True)
class ProportionOptions:
    motion: CameraMotionOptions = field(default_factory=CameraMotionOptions)
    # Gross errors are removed by a median this long, and jitter by a Gaussian this wide.
    median_s: float = 0.15
    smoothing_s: float = 0.04
    # A person's distance changes little in this time.
    scale_s: float = 0.25
    # With noise the greatest bound is too great, so the bound that this share of frames stay under is taken.
    bound_share: float = 0.85
    fewest_frames: int = 10
    # Without this, the method is the paper's.
    remeasure: bool = True
    # A segment this far under its usual share, or always this foreshortened, was probably never seen from its side.
    unsure_under: float = 0.7
    unsure_beyond_deg: float = 25.0


@dataclass(frozen=True, eq=False)
class Proportions:
    """`shares` sum to 1 over the segments that were seen. `moves` are (start, end, kind) in seconds."""

    shares: dict[str, float]
    unsure: list[str]
    moves: list[tuple[float, float, str]]


def estimate(track: KeypointTrack, lens: Intrinsics, options: ProportionOptions | None = None) -> Proportions:
    options = options or ProportionOptions()
    if is_known(track.points).any(1).sum() < options.fewest_frames:
        raise UserError(f"somebody is seen in under {options.fewest_frames} frames: give a video of a person moving")
    time_s, rays = _smoothed(track, lens, options)
    interval_s = float(time_s[1] - time_s[0])
    directions, moves = undo(rays, interval_s, options.motion)
    directions = unit(with_middles(unit(directions)))
    lengths = USUAL
    for _ in range(3):
        lengths = _lower_bounds(directions, _distances(directions, lengths, interval_s, options), options)
        if missing := [name for name in NEEDED if not lengths[NAMES.index(name)] > 0]:
            raise UserError(f"the {missing[0].replace('_', ' ')} is hardly seen: give a video of the whole body")
    nearest_rad = np.zeros(len(lengths))
    if options.remeasure:
        lengths, nearest_rad = remeasured(directions[:, : rays.shape[1]], lengths)
    is_short = lengths / USUAL < options.unsure_under * np.nanmedian(lengths / USUAL)
    is_unsure = is_short | (np.degrees(nearest_rad) > options.unsure_beyond_deg)
    return Proportions(
        {name: float(each / np.nansum(lengths)) for name, each in zip(NAMES, lengths, strict=True) if each > 0},
        [NAMES[index] for index in np.flatnonzero(is_unsure)],
        [_timed(move, time_s) for move in moves],
    )


def _timed(move: CameraMove, time_s: Array) -> tuple[float, float, str]:
    return float(time_s[move.frames][0]), float(time_s[move.frames][-1]), move.kind


def _smoothed(track: KeypointTrack, lens: Intrinsics, options: ProportionOptions) -> tuple[Array, Array]:
    """Evenly spaced times, and rays (frame, joint, xy) at them. Long gaps in the footage are closed up."""
    interval_s = float(np.median(np.diff(track.time_s)))
    closed_s = np.r_[0, np.diff(track.time_s).clip(max=30 * interval_s).cumsum()]
    even_s = np.arange(0, closed_s[-1] + interval_s / 2, interval_s)
    rays = lens.normalise(np.where(track.confidence[..., None] >= LEAST_CONFIDENCE, track.points, np.nan))
    rays = resample(closed_s, rays, even_s, 3 * interval_s)
    flat = rays.reshape(len(rays), -1).copy()
    frames = np.arange(len(rays))
    for column in flat.T:
        if (known := np.isfinite(column)).any():
            bridged = np.interp(frames, frames[known], column[known])
            steady = median_filter(bridged, 2 * round(options.median_s / interval_s / 2) + 1, mode="nearest")
            column[known] = gaussian_filter1d(steady, options.smoothing_s / interval_s, mode="nearest")[known]
    return np.interp(even_s, closed_s, track.time_s), flat.reshape(rays.shape)


def _distances(directions: Array, lengths: Array, interval_s: float, options: ProportionOptions) -> Array:
    """The root's virtual distance in each frame. Foreshortening only shortens, so the longer segments tell it."""
    angles = segment_lengths(directions)
    scales = nan_quantile(np.concatenate([angles[i] / lengths[i] for i in SCALE_SEGMENTS], 1), 0.75, axis=1)
    known = np.isfinite(scales) & (scales > 0)
    weight, total = (
        gaussian_filter1d(each, options.scale_s / interval_s) for each in (known.astype(float), np.nan_to_num(scales))
    )
    return np.where(known, weight / np.maximum(total, 1e-12), np.nan)


def _lower_bounds(directions: Array, distances: Array, options: ProportionOptions) -> Array:
    """Down the tree: a segment is at least as long as the way from its parent to its child's ray.

    Once its length is known the child can be at two places on that ray, and the next bound allows for all of them.
    """
    places = {ROOT: (distances[:, None] * directions[:, ROOT])[:, None]}
    lengths = np.full(len(SEGMENTS), np.nan)
    for index, (parents, children) in enumerate(SEGMENTS.values()):
        starts = np.stack([places[parent] for parent in parents])  # (side, frame, place, xyz)
        rays = directions[:, children].swapaxes(0, 1)[:, :, None]
        along = np.vecdot(starts, rays)[..., None]
        distances_to_ray = length(starts - along * rays)
        bounds = distances_to_ray.min(-1)
        if np.isfinite(bounds).sum() >= options.fewest_frames:
            lengths[index] = nan_quantile(bounds.ravel(), options.bound_share)
        depth = np.sqrt(np.maximum(np.nan_to_num(lengths[index]) ** 2 - distances_to_ray**2, 0))[..., None]
        places |= dict(zip(children, np.concatenate([(along - depth) * rays, (along + depth) * rays], 2), strict=True))
    return lengths
