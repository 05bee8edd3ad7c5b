"""A tripod's pan, tilt and zoom, from the foot that the person stands on.

Peng and Li, "Human Skeleton Modeling from 2D Uncalibrated Monocular Data", section 3.

Rays are (frame, joint, xy) on the plane z = 1 of the lens as it was at first, NaN where unseen. A planted foot at x
moves in the picture only if the camera does. From one frame to the next, its step is

    dx = (1 + x²) da    in each axis, for a pan and tilt by the angles da,
    dx = g x            for a zoom by the factor exp(g).

The unknowns are da or g in each frame, and which foot s_k is planted. With m(s) the camera's motion in the picture
that foot s implies, and r(s) the part of its step that this leaves unexplained, the feet minimise

    sum (|m_k(s_k) - m_(k-1)(s_(k-1))| + |r_k(s_k)|) / (size_k dt) + swap_m_s [s_k != s_(k-1)],

where size is the length of a metre in the picture, at the person.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing, binary_opening, find_objects, label, median_filter, uniform_filter1d
from scipy.spatial.transform import Rotation

from body.bones import apparent_scale
from body.skeleton import FEET
from stereomocap_base.arrays import Array, Mask, nan_quantile
from stereomocap_base.vectors import homogeneous, length


@dataclass(frozen=True)
class CameraMotionOptions:
    # A foot that moves slower than this in the picture, over `window_s`, is planted before a still camera.
    planted_m_s: float = 0.25
    window_s: float = 0.2
    # No foot is planted during a jump, and no camera moves for less than this.
    shortest_move_s: float = 0.5
    # Changing feet costs as much as a jerk of this speed.
    swap_m_s: float = 0.5


@dataclass(frozen=True)
class CameraMove:
    """Frames during which the camera moves. `kind` is "turn", for a pan or tilt, or "zoom"."""

    frames: slice
    kind: str


def undo(rays: Array, interval_s: float, options: CameraMotionOptions | None = None) -> tuple[Array, list[CameraMove]]:
    """The directions (frame, joint, xyz) that a camera that never moved would have seen, and when this one moved."""
    options = options or CameraMotionOptions()
    window = max(round(options.window_s / interval_s), 1)
    size = np.nan_to_num(_filled(apparent_scale(rays)[:, None])[:, 0], nan=1.0)
    feet = nan_quantile(rays[:, FEET.T], axis=2)
    steps = nan_quantile(np.diff(rays[:, FEET.T], axis=0, prepend=rays[:1, FEET.T]), axis=2)
    steps = np.where(np.isfinite(steps), uniform_filter1d(np.nan_to_num(steps), window, axis=0), np.nan)
    unit_step = (size * interval_s)[:, None]
    # With a foot out of sight nothing can be told, and the camera is taken to be still.
    moving = length(steps).min(1) / unit_step[:, 0] > options.planted_m_s

    angle_steps = np.zeros((len(rays), 2))
    zoom_steps = np.zeros(len(rays))
    moves = []
    runs, _ = label(_without_short_runs(moving, window, round(options.shortest_move_s / interval_s)))
    for (frames,) in find_objects(runs):
        step = np.nan_to_num(steps[frames])
        foot = np.nan_to_num(feet[frames])
        growth = np.vecdot(step, foot) / (np.vecdot(foot, foot) + 1e-4)
        radial = growth[..., None] * foot
        rotation_stance, rotation_cost = _stance_feet(step, np.zeros(growth.shape), unit_step[frames], options)
        zoom_stance, zoom_cost = _stance_feet(radial, length(step - radial), unit_step[frames], options)
        indices = np.arange(len(step))
        # A zoom makes the body grow with it; a rotation does not.
        grown = np.log(size[frames][-1] / size[frames][0])
        zoom = growth[indices, zoom_stance].sum()
        is_zoom = abs(grown - zoom) < abs(grown) and zoom_cost < rotation_cost + options.planted_m_s * len(step)
        if is_zoom:
            zoom_steps[frames] = median_filter(growth[indices, zoom_stance], 2 * window + 1, mode="nearest")
        else:
            shift = step[indices, rotation_stance] / (1 + foot[indices, rotation_stance] ** 2)
            angle_steps[frames] = median_filter(shift, (2 * window + 1, 1), mode="nearest")
        moves.append(CameraMove(frames, "zoom" if is_zoom else "turn"))
    zoom = np.exp(zoom_steps.cumsum())
    pan, tilt = (angle_steps / zoom[:, None]).cumsum(0).T
    first_from_now = Rotation.from_euler("YX", np.column_stack([-pan, tilt])).as_matrix()
    directions = homogeneous(rays / zoom[:, None, None])
    return directions @ first_from_now.mT, moves


def _filled(values: Array) -> Array:
    """(frame, n) steadied, with gaps bridged."""
    known = np.isfinite(values).all(1)
    frames = np.arange(len(values))
    if not known.any():
        return values
    bridged = np.column_stack([np.interp(frames, frames[known], column[known]) for column in values.T])
    return median_filter(bridged, (9, 1), mode="nearest")


def _without_short_runs(moving: Mask, gap: int, shortest: int) -> Mask:
    padded = np.pad(moving, gap, "edge")
    return binary_opening(binary_closing(padded, np.ones(gap)), np.ones(max(shortest, 1)))[gap:-gap]


def _stance_feet(
    motion: Array, unexplained: Array, unit_step: Array, options: CameraMotionOptions
) -> tuple[Array, float]:
    """The foot in each frame that makes the camera's `motion` (frame, foot, xy) smoothest, and how rough it still is.

    The paper tries every way of changing feet; dynamic programming finds the same one.
    """
    costs = np.zeros(2)
    choices = []
    for frame in range(1, len(motion)):
        jerks = length(motion[frame, :, None] - motion[frame - 1]) + unexplained[frame, :, None]
        totals = costs + jerks / unit_step[frame] + options.swap_m_s * (1 - np.eye(2))
        choices.append(totals.argmin(1))
        costs = totals.min(1)
    feet = [int(costs.argmin())]
    for choice in reversed(choices):
        feet.append(choice[feet[-1]])
    return np.array(feet[::-1]), float(costs.min())
