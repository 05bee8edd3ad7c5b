"""How good a motion is, as far as can be told without the truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from body import bones
from body.keypoints import FEWEST_JOINTS, KeypointTrack
from body.motion import LONGEST_GAP_FRAMES, Motion, frame_interval_s, resample
from calib.geometry.camera import RigHistory
from offline.analysis import gait
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.vectors import length

# Geometric consistency, as Cotton et al. define it: the share of confident keypoints within these distances.
CONSISTENCY_PX = (5, 10, 20)
LEAST_CONFIDENCE = 0.5


@dataclass(frozen=True, eq=False)
class ReprojectionErrors:
    """How far one camera's confident keypoints (frame, joint) lie from the projected motion.

    `pixels` is in the picture, and `metres` at the person's depth; both are NaN where either is missing. `time_s` is
    on the take's clock.
    """

    time_s: Array
    pixels: Array
    metres: Array


def reprojection_errors(
    motion: Motion, rigs: RigHistory, tracks: tuple[KeypointTrack, ...]
) -> list[ReprojectionErrors]:
    """Each frame is judged by the rig of its time. Empty if there never was a rig."""
    result = []
    gap_s = LONGEST_GAP_FRAMES * frame_interval_s(motion.time_s)
    for index, track in enumerate(tracks if rigs else ()):
        offsets_s = np.array([rig[index].offset_s for _, rig in rigs])
        starts = np.searchsorted(track.time_s, np.array([time_s for time_s, _ in rigs[1:]]) - offsets_s[1:])
        edges = np.maximum.accumulate([0, *starts, len(track.time_s)])
        time_s = track.time_s + np.repeat(offsets_s, np.diff(edges))
        points = resample(motion.time_s, motion.points, time_s, gap_s)
        pixels, metres = np.full((2, *track.confidence.shape), np.nan)
        for (_, rig), start, end in zip(rigs, edges, edges[1:], strict=False):
            camera = rig[index]
            part = slice(start, end)
            pixels[part] = length(camera.project(points[part]) - track.points[part])
            metres[part] = pixels[part] * camera.lens.metres_per_px(camera.from_world(points[part]))
        sure = track.confidence > LEAST_CONFIDENCE
        result.append(ReprojectionErrors(time_s, np.where(sure, pixels, np.nan), np.where(sure, metres, np.nan)))
    return result


def _finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def _mean(values: np.ndarray) -> float:
    return float(np.mean(_finite(values))) if np.isfinite(values).any() else np.nan


def _median(values: Array) -> float:
    return float(nan_quantile(values.ravel()))


def bone_spread_mm(motion: Motion) -> float:
    """The mean over the eight limb bones of each one's standard deviation."""
    lengths_m = bones.lengths(motion.points)[:, bones.LIMBS].T
    return 1e3 * _mean(np.array([np.sqrt(_mean((each - _mean(each)) ** 2)) for each in lengths_m]))


def smoothness(motion: Motion) -> tuple[float, float]:
    """The root mean square of the joints' movement from row to row, in mm, and of their acceleration, in m/s²."""
    intervals_s = np.diff(motion.time_s)
    usual = (intervals_s > 0) & (intervals_s <= LONGEST_GAP_FRAMES * frame_interval_s(motion.time_s))
    intervals_s = np.where(usual, intervals_s, np.nan)[:, None, None]
    velocity = np.diff(motion.points, axis=0) / intervals_s
    acceleration = 2 * np.diff(velocity, axis=0) / (intervals_s[1:] + intervals_s[:-1])
    return 1e3 * _mean(length(velocity * intervals_s) ** 2) ** 0.5, _mean(length(acceleration) ** 2) ** 0.5


def summarise(motion: Motion, rigs: RigHistory, tracks: tuple[KeypointTrack, ...]) -> dict[str, Any]:
    """The figures that docs/refinement.md defines. One that cannot be had is None."""
    found = reprojection_errors(motion, rigs, tracks)
    pixels = _finite(np.concatenate([np.zeros(0), *(each.pixels.ravel() for each in found)]))
    metres = np.concatenate([np.zeros(0), *(each.metres.ravel() for each in found)])
    known = is_known(motion.points)
    movement_mm, acceleration_m_s2 = smoothness(motion)
    figures = {
        "posed_pct": 100 * _mean(known.sum(1) >= FEWEST_JOINTS),
        "two_views_pct": 100 * _mean(motion.views[known] >= 2),
        "inferred_pct": 100 * _mean(motion.views[known] == 0),
        **{f"within_{limit}px_pct": 100 * _mean(pixels < limit) for limit in CONSISTENCY_PX},
        "miss_px": _median(pixels),
        "miss_mm": 1e3 * _median(metres),
        "bone_spread_mm": bone_spread_mm(motion),
        "movement_mm": movement_mm,
        "acceleration_m_s2": acceleration_m_s2,
    }
    rounded = {name: round(value, 2) if np.isfinite(value) else None for name, value in figures.items()}
    return rounded | {"gait": gait.summarise(gait.find_steps(motion))}
