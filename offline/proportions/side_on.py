"""Each segment measured again, in the frames that show it from its side.

The paper's bounds are too great for a segment that is always upright, since noise only raises a maximum, and too
small down the tree, where the most favourable depth is assumed. Fitted poses tell how deep each segment really is,
and when it lies across the line of sight. Its length is then read from the keypoints, not from the fit.
"""

import numpy as np

from body.bones import AVERAGE_HEIGHT_M, Build
from body.frames import across, is_known, length, swing, unit
from body.keypoints import Person
from body.proportions import SEGMENTS, bone_lengths_m, with_middles
from body.skeleton import JOINT_COUNT, Array
from calib.pose_fit import AXIS, PoseOptions, View, lift
from calib.two_view import UNIT_LENS

MOST_FRAMES, ITERATIONS = 150, 5
# The lengths so far are trusted to this share.
LENGTH_SD = 0.12
# A frame counts for less as the segment turns from the picture's plane, on this scale. It is widened to take in this
# share of the frames, so that one gross error cannot decide.
SIDE_ON_RAD, LEAST_SHARE = np.radians(10), 0.1


def remeasured(directions: Array, lengths: Array) -> tuple[Array, Array]:
    """Better `lengths` (segment,), in any unit, from unit `directions` (frame, joint, xyz). NaN stays NaN.

    Also gives how near each segment came to lying across the line of sight, in radians.
    """
    shares = {name: float(each) for name, each in zip(SEGMENTS, lengths, strict=True) if each > 0}
    lengths_m = Build.typical().with_known(bone_lengths_m(shares, AVERAGE_HEIGHT_M)).lengths_m
    build, options = Build(lengths_m, LENGTH_SD * lengths_m), PoseOptions()
    shown = is_known(directions).sum(1)
    frames = directions[shown >= 0.75 * np.quantile(shown[shown > 0], 0.5)]
    fitted, seen = [], []
    for frame in frames[:: -(-len(frames) // MOST_FRAMES)]:
        aimed = swing(frame, unit(np.nanmean(frame, 0)), AXIS)
        if view := View.of(Person(aimed[:, :2] / aimed[:, 2:], np.ones(JOINT_COUNT)), UNIT_LENS, AVERAGE_HEIGHT_M):
            fitted.append(lift(view, view.guesses(AVERAGE_HEIGHT_M, options), build, options, ITERATIONS)[0])
            seen.append(length(fitted[-1])[:, None] * aimed)
    if not fitted:
        return lengths, np.zeros(len(lengths))
    poses, on_rays = with_middles(np.array(fitted)), with_middles(np.array(seen))
    result, nearest_rad = np.full((2, len(SEGMENTS)), np.nan)
    for index, (parents, children) in enumerate(SEGMENTS.values()):
        measured = length(on_rays[:, children] - on_rays[:, parents])
        bone, sight = unit(poses[:, children] - poses[:, parents]), unit(poses[:, children] + poses[:, parents])
        turned_rad = np.arccos(length(across(bone, sight)).clip(max=1))
        if (known := np.isfinite(measured)).any() and lengths[index] > 0:
            nearest_rad[index] = np.quantile(turned_rad[known], LEAST_SHARE)
            scale_rad = max(SIDE_ON_RAD, nearest_rad[index])
            weights = np.exp(-((turned_rad[known] / scale_rad) ** 2) / 2)
            result[index] = np.quantile(measured[known], 0.5, weights=weights, method="inverted_cdf")
    return np.where(np.isnan(result), lengths * np.nanmedian(result / lengths), result), nearest_rad
