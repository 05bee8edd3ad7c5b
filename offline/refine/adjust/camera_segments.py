"""Finds when a camera was bumped, and whether one is held in the hand, from the keypoints alone.

A *segment* is one camera's time between two bumps. A bump shows as a jump of all the keypoints in one picture, or as a
lasting step in the epipolar error.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import label, maximum_filter1d, median_filter
from scipy.spatial.transform import Rotation

from body.motion import LONGEST_GAP_FRAMES, resample
from body.skeleton import BODY, PAIRED
from calib.geometry.camera import Camera, Rig
from offline.refine.adjust.reprojection import CameraKeypoints
from offline.refine.adjust.state import CameraSegment
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import length, unit, unit_rays

# When, on the camera's own clock, and its rotation (3, 3) on its own axes.
_Bump = tuple[float, Array]


@dataclass(frozen=True)
class SegmentOptions:
    fewest_joints: int = 5
    bump_s: float = 0.2  # a bump is over within this time
    # A whole body cannot be this far, at the person, from where its speed before and after would have put it.
    least_jump_m: float = 0.06
    consistent_jump: float = 2.5  # or this many times as far, if the views still agree after it
    over_leap: float = 2.0  # a bump's jump is this many times what the other camera saw
    unlike_share: float = 0.35  # and its joints differ by less than this share of it
    # The views must disagree this much more on one side of a bump than on the other, for this long.
    least_step_m: float = 0.03
    unseen_step_m: float = 0.045  # or this much, if no jump was seen
    steady_s: float = 1.5
    # A hand-held camera shakes the views apart by more than this, in this time; a detector alone does not.
    least_shake_m: float = 0.01
    shake_s: float = 0.7


def _joint_median(values: Array, options: SegmentOptions) -> Array:
    """The median over the joints of (time, joint, ...); NaN where there are too few."""
    enough = np.isfinite(values).sum(1) >= options.fewest_joints
    return np.where(enough, nan_quantile(values, axis=1), np.nan)


def _sample(view: CameraKeypoints, time_s: Array) -> Array:
    return resample(view.time_s, view.clear_seen, time_s, LONGEST_GAP_FRAMES * view.interval_s)


def _epipolar_errors_m(views: list[CameraKeypoints], segments: list[CameraSegment], rig: Rig) -> Array:
    """(frame of the first camera, joint): how far the second view lies above the first, across the baseline."""
    time_s = views[0].time_s + rig[0].offset_s
    baseline = unit(rig[1].centre - rig[0].centre)
    directions = np.full((2, len(time_s), views[0].seen.shape[1], 3), np.nan)
    for segment in segments:
        own_s = time_s - segment.camera.offset_s
        during = (own_s >= segment.start_s) & (own_s < segment.end_s)
        directions[segment.index, during] = (
            unit_rays(_sample(views[segment.index], own_s[during])) @ segment.camera.rotation
        )
    return np.vecdot(unit(np.cross(baseline, directions[1])), directions[0]) / views[0].scale[:, None]


def body_epipolar_error_m(
    views: list[CameraKeypoints], segments: list[CameraSegment], rig: Rig, options: SegmentOptions
) -> Array:
    """The same for the body as a whole."""
    return _joint_median(_epipolar_errors_m(views, segments, rig), options)


def _jumps(view: CameraKeypoints, options: SegmentOptions) -> tuple[Array, Array, Array]:
    """For each frame interval: its middle, the whole body's shift (xy) beyond its speed at the time, and the size
    of that in metres."""
    steps = np.nan_to_num(_joint_median(np.diff(view.clear_seen, axis=0), options)) / np.diff(view.time_s)[:, None]
    steps -= median_filter(steps, (3 + 2 * round(1.5 * options.bump_s / view.interval_s), 1), mode="nearest")
    steps *= np.diff(view.time_s)[:, None] * (np.diff(view.time_s) < 2 * options.bump_s)[:, None]
    return (view.time_s[1:] + view.time_s[:-1]) / 2, steps, length(steps) / view.scale[1:]


def _lasting_step(time_s: Array, values: Array, at_s: float, options: SegmentOptions) -> tuple[float, float]:
    """The change in `values` from before `at_s` to after it, and by how much that exceeds their own scatter."""
    known = np.isfinite(values)
    count = max(3, round(options.steady_s / np.median(np.diff(time_s))))
    before = values[known & (time_s < at_s - options.bump_s)][-count:]
    after = values[known & (time_s > at_s + options.bump_s)][:count]
    if min(len(before), len(after)) < count / 2:
        return 0.0, 0.0
    step = float(np.median(after) - np.median(before))
    return step, abs(step) - float(np.std(before) + np.std(after))


def _seen_bumps(
    views: list[CameraKeypoints], rig: Rig, index: int, epipolar_m: Array, options: SegmentOptions
) -> list[_Bump]:
    """Where a camera's whole picture jumped and stayed, while the other's did not."""
    view = views[index]
    other = views[1 - index]
    time_s, steps, jumps_m = _jumps(view, options)
    other_s, _, other_m = _jumps(other, options)
    seen = view.clear_seen
    reach = round(options.bump_s / view.interval_s)
    peaks = jumps_m == maximum_filter1d(jumps_m, 1 + 2 * round(options.steady_s / 2 / view.interval_s))
    bumps = []
    for frame in np.flatnonzero(peaks & (jumps_m > options.least_jump_m / 2)).tolist():
        near = np.arange(max(frame - reach, 0), min(frame + reach + 1, len(steps)))
        runs = label(jumps_m[near] > jumps_m[frame] / 4)[0]
        during = near[runs == runs[frame - near[0]]]
        jump = steps[during].sum(0)
        jump_m = length(jump) / view.scale[frame]
        at_s = time_s[frame] + rig[index].offset_s
        # A real leap shows in both views.
        leap_m = other_m[np.abs(other_s + rig[1 - index].offset_s - at_s) < options.bump_s].max(initial=0)
        is_inconsistent = (
            _lasting_step(views[0].time_s + rig[0].offset_s, epipolar_m, at_s, options)[1] > options.least_step_m
        )
        # A bump moves every joint alike, which a spin or a detector's gross error does not.
        earlier, before, after = seen[[max(during[0] - len(during), 0), during[0], during[-1] + 1]]
        moves = after - 2 * before + earlier
        alike = nan_quantile(length(moves - _joint_median(moves[None], options)), 0.6) < options.unlike_share * length(
            jump
        )
        # A detector that strays to somebody else soon jumps back.
        stays = (
            steps[np.abs(time_s - time_s[frame]) < options.steady_s] @ steps[frame] > -0.5 * steps[frame] @ steps[frame]
        )
        if (
            alike
            and stays.all()
            and jumps_m[frame] > options.over_leap * leap_m
            and jump_m > options.least_jump_m * (1 if is_inconsistent else options.consistent_jump)
        ):
            place = nan_quantile(seen[frame])
            rotation = Rotation.align_vectors(unit_rays(place + jump), unit_rays(place))[0].as_matrix()
            bumps.append((float(time_s[frame]), rotation))
    return bumps


def _unseen_bump(
    views: list[CameraKeypoints], segments: list[CameraSegment], rig: Rig, options: SegmentOptions
) -> _Bump | None:
    """A lasting step in the epipolar error that no jump explains, as when nobody was in view. Nothing tells which
    camera moved then, so it is taken to be the second."""
    epipolar_m = body_epipolar_error_m(views, segments, rig, options)
    time_s = views[0].time_s + rig[0].offset_s
    known = np.isfinite(epipolar_m)
    values = epipolar_m[known]
    known_s = time_s[known]
    count = max(3, round(options.steady_s / views[0].interval_s))
    if len(values) < 3 * count:
        return None
    sums = np.cumsum(np.append(0, median_filter(values, 5, mode="nearest")))
    frame = int(np.abs(sums[2 * count :] - 2 * sums[count:-count] + sums[: -2 * count]).argmax()) + count
    at_s = float(known_s[frame - 1 : frame + 1].mean())
    step_m, clear_m = _lasting_step(time_s, epipolar_m, at_s, options)
    if clear_m < options.unseen_step_m or any(
        abs(s.start_s + s.camera.offset_s - at_s) < options.steady_s for s in segments
    ):
        return None
    axis = unit(rig[1].rotation @ (rig[1].centre - rig[0].centre) * [1, 1, 0])
    return at_s - rig[1].offset_s, rotation_matrices(-step_m * float(np.median(views[1].scale)) * axis)


def _cut(index: int, camera: Camera, bumps: list[_Bump], at_s: float) -> list[CameraSegment]:
    """The segments of a camera that stood as `camera` at `at_s`, on the first camera's clock."""
    bumps = sorted(bumps, key=lambda bump: bump[0])
    rotations = [np.eye(3)]
    for _, rotation in bumps:
        rotations.append(rotation @ rotations[-1])
    edges = [-np.inf, *(time_s for time_s, _ in bumps), np.inf]
    known = rotations[int(np.searchsorted(edges, at_s - camera.offset_s)) - 1]
    return [
        CameraSegment(index, camera.rotated(rotation @ known.T), start_s, end_s)
        for rotation, start_s, end_s in zip(rotations, edges, edges[1:], strict=False)
    ]


def find_segments(views: list[CameraKeypoints], rig: Rig, options: SegmentOptions | None = None) -> list[CameraSegment]:
    """Each camera's segments. `rig` is how the cameras stood at some time: the one whose keypoints it fits best.

    One of three cameras or more was bumped if it seems so beside each of two others.
    """
    options = options or SegmentOptions()
    if len(rig) == 2:
        return _pair_segments(views, rig, options)
    segments = []
    for index in range(len(rig)):
        first, second = (
            [
                each
                for each in _pair_segments([views[other], views[index]], (rig[other], rig[index]), options)
                if each.index
            ]
            for other in _partners(views, index)
        )
        starts_s = np.array([each.start_s for each in second[1:]])
        is_confirmed = all((np.abs(starts_s - each.start_s) < options.steady_s).any() for each in first[1:])
        own = first if is_confirmed else [CameraSegment(index, rig[index])]
        segments += [replace(each, index=index) for each in own]
    return segments


def _partners(views: list[CameraKeypoints], index: int) -> list[int]:
    """Up to two other cameras, those that saw the most."""
    others = [other for other in range(len(views)) if other != index]
    return sorted(others, key=lambda other: -views[other].clear.sum() * views[other].interval_s)[:2]


def _pair_segments(views: list[CameraKeypoints], rig: Rig, options: SegmentOptions) -> list[CameraSegment]:
    whole = [CameraSegment(index, camera) for index, camera in enumerate(rig)]
    if min(len(view.time_s) for view in views) < 8:
        return whole
    epipolar_m = body_epipolar_error_m(views, whole, rig, options)
    time_s = views[0].time_s + rig[0].offset_s
    bumps = [_seen_bumps(views, rig, index, epipolar_m, options) for index in range(2)]

    def segments() -> list[CameraSegment]:
        edges = np.sort([time_s[0], *(t + rig[i].offset_s for i in range(2) for t, _ in bumps[i]), time_s[-1]])
        between = [epipolar_m[(time_s >= start) & (time_s <= end)] for start, end in pairwise(edges)]
        misfit = [np.nan_to_num(nan_quantile(np.abs(errors_m)), nan=np.inf) for errors_m in between]
        best = int(np.argmin([(m + 0.01) / np.sqrt(len(s) + 1) for m, s in zip(misfit, between, strict=True)]))
        return [segment for i in range(2) for segment in _cut(i, rig[i], bumps[i], edges[best : best + 2].mean())]

    if not is_hand_held(views, segments(), rig, options):
        while bump := _unseen_bump(views, segments(), rig, options):
            bumps[1].append(bump)
    return segments()


def shake_m(views: list[CameraKeypoints], segments: list[CameraSegment], rig: Rig, options: SegmentOptions) -> float:
    """How far the views drift apart and together again, at the person. The detector's share is left out: it is what
    the left and right of the body do not have in common."""
    epipolar_m = _epipolar_errors_m(views, segments, rig)
    lag = max(1, round(options.shake_s / views[0].interval_s))
    changes_m = epipolar_m[lag:] - epipolar_m[:-lag]
    left, right = (nan_quantile(changes_m[:, joints], axis=1) for joints in BODY.chains(*PAIRED))
    if np.isfinite(left + right).sum() <= lag:
        return 0.0
    common, chance = (nan_quantile(np.abs(left + sign * right)) / 2 for sign in (1, -1))
    return float(np.sqrt(np.maximum(common**2 - chance**2, 0)))


def is_hand_held(
    views: list[CameraKeypoints], segments: list[CameraSegment], rig: Rig, options: SegmentOptions | None = None
) -> bool:
    options = options or SegmentOptions()

    def pair_shake_m(a: int, b: int) -> float:
        own = [replace(each, index=int(each.index == b)) for each in segments if each.index in (a, b)]
        return shake_m([views[a], views[b]], own, (rig[a], rig[b]), options)

    first, *others = np.argsort([-view.clear.sum() * view.interval_s for view in views], kind="stable").tolist()
    return any(pair_shake_m(*sorted([first, other])) > options.least_shake_m for other in others)
