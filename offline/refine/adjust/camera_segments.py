"""Find when a camera was knocked, and whether one is held in the hand, from the keypoints alone."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import label, maximum_filter1d, median_filter
from scipy.spatial.transform import Rotation

from body.motion import LONGEST_GAP_FRAMES, resample
from calib.geometry.camera import Camera, Rig
from offline.refine.adjust.reprojection import CameraKeypoints
from offline.refine.adjust.state import CameraSegment
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import length, unit, unit_rays

# When, on the camera's own clock, and its turn (3, 3) on its own axes.
Knock = tuple[float, Array]


@dataclass(frozen=True)
class ShotOptions:
    fewest_joints: int = 5
    knock_s: float = 0.2  # a knock is over within this time
    # A whole body cannot be this far, at the person, from where its speed before and after would have put it.
    least_jump_m: float = 0.06
    unparted_jump: float = 2.5  # or this many times as far, if the views still agree after it
    over_leap: float = 2.0  # a knock's jump is this many times what the other camera saw
    unlike_share: float = 0.35  # and its joints differ by less than this share of it
    # The views must disagree this much more on one side of a knock than on the other, for this long.
    least_step_m: float = 0.03
    unseen_step_m: float = 0.045  # or this much, if no jump was seen
    steady_s: float = 1.5
    # A hand-held camera sways the views apart by more than this, in this time; a detector alone does not.
    least_sway_m: float = 0.01
    sway_s: float = 0.7


def _common(values: Array, options: ShotOptions) -> Array:
    """The median over the joints of (time, joint, ...); NaN where there are too few."""
    enough = np.isfinite(values).sum(1) >= options.fewest_joints
    return np.where(enough, nan_quantile(values, axis=1), np.nan)


def _sample(view: CameraKeypoints, time_s: Array) -> Array:
    return resample(view.time_s, view.clear_seen, time_s, LONGEST_GAP_FRAMES * view.interval_s)


def _apart_m(views: list[CameraKeypoints], shots: list[CameraSegment], rig: Rig) -> Array:
    """(frame of the first camera, joint): how far the second view lies above the first, across the baseline."""
    time_s, baseline = views[0].time_s, unit(rig[1].centre - rig[0].centre)
    sights = np.full((2, len(time_s), views[0].seen.shape[1], 3), np.nan)
    for shot in shots:
        own_s = time_s - shot.camera.offset_s
        during = (own_s >= shot.start_s) & (own_s < shot.end_s)
        sights[shot.index, during] = unit_rays(_sample(views[shot.index], own_s[during])) @ shot.camera.rotation
    return np.vecdot(unit(np.cross(baseline, sights[1])), sights[0]) / views[0].scale[:, None]


def disagreement_m(views: list[CameraKeypoints], shots: list[CameraSegment], rig: Rig, options: ShotOptions) -> Array:
    """The same for the body as a whole."""
    return _common(_apart_m(views, shots, rig), options)


def _sudden(view: CameraKeypoints, options: ShotOptions) -> tuple[Array, Array, Array]:
    """For each frame interval: its middle, the whole body's shift (xy) beyond its speed of the moment, and the size
    of that in metres."""
    steps = np.nan_to_num(_common(np.diff(view.clear_seen, axis=0), options)) / np.diff(view.time_s)[:, None]
    steps -= median_filter(steps, (3 + 2 * round(1.5 * options.knock_s / view.interval_s), 1), mode="nearest")
    steps *= np.diff(view.time_s)[:, None] * (np.diff(view.time_s) < 2 * options.knock_s)[:, None]
    return (view.time_s[1:] + view.time_s[:-1]) / 2, steps, length(steps) / view.scale[1:]


def _lasting_step(time_s: Array, values: Array, at_s: float, options: ShotOptions) -> tuple[float, float]:
    """The change in `values` from before `at_s` to after it, and by how much that exceeds their own wandering."""
    known = np.isfinite(values)
    count = max(3, round(options.steady_s / np.median(np.diff(time_s))))
    before = values[known & (time_s < at_s - options.knock_s)][-count:]
    after = values[known & (time_s > at_s + options.knock_s)][:count]
    if min(len(before), len(after)) < count / 2:
        return 0.0, 0.0
    step = float(np.median(after) - np.median(before))
    return step, abs(step) - float(np.std(before) + np.std(after))


def _seen_knocks(
    views: list[CameraKeypoints], rig: Rig, index: int, apart_m: Array, options: ShotOptions
) -> list[Knock]:
    """Where a camera's whole picture jumped and stayed, while the other's did not."""
    view, other = views[index], views[1 - index]
    time_s, steps, sudden_m = _sudden(view, options)
    other_s, _, other_m = _sudden(other, options)
    seen, reach = view.clear_seen, round(options.knock_s / view.interval_s)
    peaks = sudden_m == maximum_filter1d(sudden_m, 1 + 2 * round(options.steady_s / 2 / view.interval_s))
    knocks = []
    for frame in np.flatnonzero(peaks & (sudden_m > options.least_jump_m / 2)).tolist():
        near = np.arange(max(frame - reach, 0), min(frame + reach + 1, len(steps)))
        runs = label(sudden_m[near] > sudden_m[frame] / 4)[0]
        during = near[runs == runs[frame - near[0]]]
        jump = steps[during].sum(0)
        jump_m, at_s = length(jump) / view.scale[frame], time_s[frame] + rig[index].offset_s
        # A real leap shows in both views.
        leap_m = other_m[np.abs(other_s + rig[1 - index].offset_s - at_s) < options.knock_s].max(initial=0)
        parted = _lasting_step(views[0].time_s, apart_m, at_s, options)[1] > options.least_step_m
        # A knock moves every joint alike, which a spin or a detector's blunder does not.
        earlier, before, after = seen[[max(during[0] - len(during), 0), during[0], during[-1] + 1]]
        moves = after - 2 * before + earlier
        alike = nan_quantile(length(moves - _common(moves[None], options)), 0.6) < options.unlike_share * length(jump)
        # A detector that strays to somebody else soon jumps back.
        stays = (
            steps[np.abs(time_s - time_s[frame]) < options.steady_s] @ steps[frame] > -0.5 * steps[frame] @ steps[frame]
        )
        if (
            alike
            and stays.all()
            and sudden_m[frame] > options.over_leap * leap_m
            and jump_m > options.least_jump_m * (1 if parted else options.unparted_jump)
        ):
            place = nan_quantile(seen[frame])
            turn = Rotation.align_vectors(unit_rays(place + jump), unit_rays(place))[0].as_matrix()
            knocks.append((float(time_s[frame]), turn))
    return knocks


def _unseen_knock(
    views: list[CameraKeypoints], shots: list[CameraSegment], rig: Rig, options: ShotOptions
) -> Knock | None:
    """A lasting step in the disagreement that no jump explains, as when nobody was in view. Nothing tells which
    camera moved then, so it is taken to be the second."""
    apart_m, time_s = disagreement_m(views, shots, rig, options), views[0].time_s
    known = np.isfinite(apart_m)
    values, known_s, count = apart_m[known], time_s[known], max(3, round(options.steady_s / views[0].interval_s))
    if len(values) < 3 * count:
        return None
    sums = np.cumsum(np.append(0, median_filter(values, 5, mode="nearest")))
    frame = int(np.abs(sums[2 * count :] - 2 * sums[count:-count] + sums[: -2 * count]).argmax()) + count
    at_s = float(known_s[frame - 1 : frame + 1].mean())
    step_m, clear_m = _lasting_step(time_s, apart_m, at_s, options)
    if clear_m < options.unseen_step_m or any(
        abs(s.start_s + s.camera.offset_s - at_s) < options.steady_s for s in shots
    ):
        return None
    axis = unit(rig[1].rotation @ (rig[1].centre - rig[0].centre) * [1, 1, 0])
    return at_s - rig[1].offset_s, rotation_matrices(-step_m * float(np.median(views[1].scale)) * axis)


def _cut(index: int, camera: Camera, knocks: list[Knock], at_s: float) -> list[CameraSegment]:
    """The shots of a camera that stood as `camera` at `at_s`, on the first camera's clock."""
    knocks = sorted(knocks, key=lambda knock: knock[0])
    attitudes = [np.eye(3)]
    for _, turn in knocks:
        attitudes.append(turn @ attitudes[-1])
    edges = [-np.inf, *(time_s for time_s, _ in knocks), np.inf]
    known = attitudes[int(np.searchsorted(edges, at_s - camera.offset_s)) - 1]
    return [
        CameraSegment(index, camera.rotated(attitude @ known.T), start_s, end_s)
        for attitude, start_s, end_s in zip(attitudes, edges, edges[1:], strict=False)
    ]


def find_shots(views: list[CameraKeypoints], rig: Rig, options: ShotOptions | None = None) -> list[CameraSegment]:
    """Each camera's spells between knocks. `rig` is how they stood at some time; the spell that it suits best is
    taken to be that time."""
    options = options or ShotOptions()
    whole = [CameraSegment(index, camera) for index, camera in enumerate(rig)]
    if len(rig) != 2 or min(len(view.time_s) for view in views) < 8:
        return whole
    apart_m, time_s = disagreement_m(views, whole, rig, options), views[0].time_s
    knocks = [_seen_knocks(views, rig, index, apart_m, options) for index in range(2)]

    def shots() -> list[CameraSegment]:
        edges = np.sort([time_s[0], *(t + rig[i].offset_s for i in range(2) for t, _ in knocks[i]), time_s[-1]])
        spells = [apart_m[(time_s >= start) & (time_s <= end)] for start, end in pairwise(edges)]
        misfit = [np.nan_to_num(nan_quantile(np.abs(spell)), nan=np.inf) for spell in spells]
        best = int(np.argmin([(m + 0.01) / np.sqrt(len(s) + 1) for m, s in zip(misfit, spells, strict=True)]))
        return [shot for i in range(2) for shot in _cut(i, rig[i], knocks[i], edges[best : best + 2].mean())]

    if not sways(views, shots(), rig, options):
        while knock := _unseen_knock(views, shots(), rig, options):
            knocks[1].append(knock)
    return shots()


def sway_m(views: list[CameraKeypoints], shots: list[CameraSegment], rig: Rig, options: ShotOptions) -> float:
    """How far the views drift apart and together again, at the person. The detector's share is left out: it is what
    the left and right of the body do not have in common."""
    apart_m, lag = _apart_m(views, shots, rig), max(1, round(options.sway_s / views[0].interval_s))
    changes_m = apart_m[lag:] - apart_m[:-lag]
    left, right = (nan_quantile(changes_m[:, side::2], axis=1) for side in (1, 2))
    if np.isfinite(left + right).sum() <= lag:
        return 0.0
    common, chance = (nan_quantile(np.abs(left + sign * right)) / 2 for sign in (1, -1))
    return float(np.sqrt(np.maximum(common**2 - chance**2, 0)))


def sways(
    views: list[CameraKeypoints], shots: list[CameraSegment], rig: Rig, options: ShotOptions | None = None
) -> bool:
    options = options or ShotOptions()
    return len(rig) == 2 and sway_m(views, shots, rig, options) > options.least_sway_m
