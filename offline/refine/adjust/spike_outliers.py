"""Finds the runs of frames in which a detector puts a joint somewhere else altogether.

A whole limb that is displaced along the epipolar lines agrees with the other view and keeps its bones' lengths, so the
adjustment would take it for an inlier. In its own picture, though, it jumps away and soon jumps back.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from offline.refine.adjust.reprojection import GUESS_SIGMA_SCALE, CameraKeypoints
from stereomocap_base.vectors import length


@dataclass(frozen=True)
class SpikeOptions:
    longest_s: float = 0.5  # a detector's gross errors last about a third of a second
    # A jump is this far, at the person, from the joint's speed at the time; further by this share of a quick step.
    least_jump_m: float = 0.05
    per_step: float = 0.5
    undone_share: float = 0.6  # what may be left of a jump by the one back
    least_rate_hz: float = 14.0  # with fewer frames than this, a real movement looks like a jump


def without_spikes(view: CameraKeypoints, options: SpikeOptions | None = None) -> CameraKeypoints:
    """The spikes are kept, but with the weight of guesses."""
    options = options or SpikeOptions()
    if len(view.time_s) < 5 or view.interval_s > 1 / options.least_rate_hz:
        return view
    intervals_s = np.diff(view.time_s)[:, None, None]
    steps_m = np.diff(view.seen, axis=0) / view.scale[1:, None, None]
    usual_m = intervals_s * median_filter(np.nan_to_num(steps_m / intervals_s), (5, 1, 1), mode="mirror")
    jumps_m = np.nan_to_num(steps_m - usual_m)
    sizes_m = length(jumps_m)
    sigma_scale = view.sigma_scale.copy()
    for joint, is_jump in enumerate((sizes_m > options.least_jump_m + options.per_step * length(usual_m)).T):
        frames = np.flatnonzero(is_jump)
        back = -1
        ends = np.searchsorted(view.time_s[frames], view.time_s[frames] + options.longest_s)
        for number, away in enumerate(frames.tolist()):
            later = frames[number + 1 : ends[number]]
            if away > back and len(later):
                left = length(jumps_m[later, joint] + jumps_m[away, joint]) / sizes_m[away, joint]
                if left.min() < options.undone_share:
                    back = int(later[left.argmin()])
                    spell = sigma_scale[away + 1 : back + 1, joint]
                    spell[np.isfinite(spell)] = GUESS_SIGMA_SCALE
    return replace(view, sigma_scale=sigma_scale)
