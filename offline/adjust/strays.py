"""Find the spells in which a detector puts a joint somewhere else altogether.

A whole limb that strays along the epipolar lines agrees with the other view and keeps its bones' lengths, so the
adjustment would believe it. In its own picture, though, it jumps away and soon jumps back.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from body.frames import length
from offline.adjust.views import GUESS_LOOSENESS, View

LONGEST_S = 0.5
# A jump is this far, at the person, from the joint's speed of the moment; further for a quick joint.
LEAST_JUMP_M, PER_STEP = 0.05, 0.5
# What may be left of a jump by the one back.
UNDONE_SHARE = 0.6
# With fewer frames than this, a real movement looks like a jump.
LEAST_RATE_HZ = 14.0


def without_strays(view: View) -> View:
    """Strays are kept only as guesses."""
    if len(view.time_s) < 5 or view.interval_s > 1 / LEAST_RATE_HZ:
        return view
    intervals_s = np.diff(view.time_s)[:, None, None]
    steps_m = np.diff(view.seen, axis=0) / view.scale[1:, None, None]
    usual_m = intervals_s * median_filter(np.nan_to_num(steps_m / intervals_s), (5, 1, 1), mode="mirror")
    jumps_m = np.nan_to_num(steps_m - usual_m)
    sizes_m = length(jumps_m)
    looseness = view.looseness.copy()
    for joint, is_jump in enumerate((sizes_m > LEAST_JUMP_M + PER_STEP * length(usual_m)).T):
        frames, back = np.flatnonzero(is_jump), -1
        ends = np.searchsorted(view.time_s[frames], view.time_s[frames] + LONGEST_S)
        for number, away in enumerate(frames.tolist()):
            later = frames[number + 1 : ends[number]]
            if away > back and len(later):
                left = length(jumps_m[later, joint] + jumps_m[away, joint]) / sizes_m[away, joint]
                if left.min() < UNDONE_SHARE:
                    back = int(later[left.argmin()])
                    spell = looseness[away + 1 : back + 1, joint]
                    spell[np.isfinite(spell)] = GUESS_LOOSENESS
    return replace(view, looseness=looseness)
