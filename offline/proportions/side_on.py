"""Each segment measured again, in the frames that show it from its side.

The paper's bounds are too great for a segment that is always upright, since noise only raises a maximum, and too
small down the tree, where the most favourable depth is assumed. Fitted poses tell how deep each segment really is,
and when it lies across the line of sight. Its length is then read from the keypoints' rays d, at the fitted
distances z:

    L = weighted median over frames of |z_child d_child - z_parent d_parent|,    weight = exp(-a² / 2 s²),

where a is the fitted segment's angle out of the plane across the line of sight, and s is at least `side_on_rad`.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from body.bones import AVERAGE_HEIGHT_M, BoneLengths
from body.keypoints import Person
from body.lifting import AXIS, LiftingView, PoseOptions, lift
from body.proportions import SEGMENTS, bone_lengths_m, with_middles
from calib.geometry.camera import UNIT_INTRINSICS
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import swing
from stereomocap_base.vectors import length, perpendicular, unit


@dataclass(frozen=True)
class SideOnOptions:
    pose: PoseOptions = field(default_factory=PoseOptions)
    most_frames: int = 150  # each costs a fit
    iterations: int = 5
    least_shown: float = 0.75  # a frame must show this share of the joints that are usually shown
    length_sd: float = 0.12  # the lengths so far are trusted to this share
    # A frame counts for less as the segment leaves the picture's plane, on this scale. It is widened to take in
    # this share of the frames, so that one gross error cannot decide.
    side_on_rad: float = math.radians(10)
    least_share: float = 0.1


def remeasured(directions: Array, lengths: Array, options: SideOnOptions | None = None) -> tuple[Array, Array]:
    """Better `lengths` (segment,), in any unit, from unit `directions` (frame, joint, xyz). NaN stays NaN.

    Also gives how near each segment came to lying across the line of sight, in radians.
    """
    options = options or SideOnOptions()
    shares = {name: float(each) for name, each in zip(SEGMENTS, lengths, strict=True) if each > 0}
    lengths_m = BoneLengths.typical().with_known(bone_lengths_m(shares, AVERAGE_HEIGHT_M)).mean_m
    bone_lengths = BoneLengths(lengths_m, options.length_sd * lengths_m)
    shown = is_known(directions).sum(1)
    frames = directions[shown >= options.least_shown * np.quantile(shown[shown > 0], 0.5)]
    fitted = []
    seen = []
    for frame in frames[:: math.ceil(len(frames) / options.most_frames)]:
        aimed = swing(frame, unit(np.nanmean(frame, 0)), AXIS)
        person = Person(aimed[:, :2] / aimed[:, 2:], np.ones(len(aimed)))
        if view := LiftingView.of(person, UNIT_INTRINSICS.normalise, AVERAGE_HEIGHT_M):
            hypotheses = view.hypotheses(AVERAGE_HEIGHT_M, options.pose)
            fitted.append(lift(view, hypotheses, bone_lengths, options.pose, options.iterations).state)
            seen.append(length(fitted[-1])[:, None] * aimed)
    if not fitted:
        return lengths, np.zeros(len(lengths))
    poses = with_middles(np.array(fitted))
    on_rays = with_middles(np.array(seen))
    result, nearest_rad = np.full((2, len(SEGMENTS)), np.nan)
    for index, (parents, children) in enumerate(SEGMENTS.values()):
        measured = length(on_rays[:, children] - on_rays[:, parents])
        bone = unit(poses[:, children] - poses[:, parents])
        line_of_sight = unit(poses[:, children] + poses[:, parents])
        out_of_plane_rad = np.arccos(length(perpendicular(bone, line_of_sight)).clip(max=1))
        if (known := np.isfinite(measured)).any() and lengths[index] > 0:
            nearest_rad[index] = np.quantile(out_of_plane_rad[known], options.least_share)
            scale_rad = max(options.side_on_rad, nearest_rad[index])
            weights = np.exp(-((out_of_plane_rad[known] / scale_rad) ** 2) / 2)
            result[index] = np.quantile(measured[known], 0.5, weights=weights, method="inverted_cdf")
    return np.where(np.isnan(result), lengths * np.nanmedian(result / lengths), result), nearest_rad
