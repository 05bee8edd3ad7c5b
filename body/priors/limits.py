"""Pose-conditioned joint limits, after Akhter and Black, "Pose-Conditioned Joint Angle Limits", section 3.

Let u be the direction of an upper arm, a thigh or the head, in a frame fixed to the torso, and v the direction of
the forearm or shin below it. A pose is valid if, for every limb,

    cell(u) is allowed,    and    angle(v, W(u)) <= PLAY_DEG.

The cells are `CELL_DEG` wide in polar angle and azimuth. W(u) is a wedge about u: the directions whose bend b, the
angle about u, and whose flexion f, the angle from u, satisfy

    |b - wedge[cell(u)]| <= half_wedge[cell(u)],    0 <= f <= MOST_FLEXION_DEG - PLAY_DEG.

The paper bounds v by a half-space and a box instead. A bone is judged only if it and its frame are known.

The paper learns its limits from gymnasts. These are set by hand, as the ranges in `tools/build_limits.py`.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from body.skeleton import BODY, FACE, HIPS, LIMBS, SHOULDERS
from body.torso import middle, upright_frame
from stereomocap_base.arrays import Array, Indices, Mask
from stereomocap_base.rotations import swing, wrap_angle
from stereomocap_base.vectors import cross, length, unit

TABLE_FILE = Path(__file__).parent / "tables" / "limits.npz"
CELL_DEG = 4
ROWS = 180 // CELL_DEG
COLUMNS = 360 // CELL_DEG
# Loose elbows and knees straighten some 15 degrees too far, and keypoints are not exactly at the joints' centres.
PLAY_DEG = 20.0
# Keypoints on a fully folded elbow or knee make a sharper angle than the bones do.
MOST_FLEXION_DEG = 168.0

UPPER_BONES = ("left_upper_arm", "right_upper_arm", "left_thigh", "right_thigh", "head")
BONES = (*UPPER_BONES, "left_forearm", "right_forearm", "left_shin", "right_shin")
ARM_MAP, LEG_MAP, HEAD_MAP = range(3)
MAP_OF = np.array([ARM_MAP, ARM_MAP, LEG_MAP, LEG_MAP, HEAD_MAP])
# Bends are measured from a direction that is carried along from the middle of the parent's range, so that the
# one place where it is undefined, opposite that middle, is out of the limb's reach. On (forward, outward, up).
_MIDDLE = unit(np.array([[0.5, 1.0, 0.0], [0.5, 1.0, 0.0], [0.6, 0.5, -1.0], [0.6, 0.5, -1.0]]))
_ZERO_BEND = unit(cross(_MIDDLE, np.array([1.0, 0.0, 0.0])))

_ROOTS, _MIDDLES, _ENDS = LIMBS[:, :3].T
_EYES = BODY.pair("eye")
_LEFT, _RIGHT = np.array([SHOULDERS, SHOULDERS, HIPS, HIPS, SHOULDERS]).T
_OUTWARD = np.array([[1.0, side, 1.0] for side in (1, -1, 1, -1, 1)])[..., None]
_BEYOND = LIMBS[:, 2:].tolist()  # what each forearm or shin carries
_CELL, _PLAY, _MOST_FLEXION = np.radians([CELL_DEG, PLAY_DEG, MOST_FLEXION_DEG])
# A corrected bone is put this far inside its limit, so that rounding cannot leave it outside.
_INSET = 1e-3


@dataclass(frozen=True, eq=False)
class Tables:
    """Each is (map, cell). `nearest` is the closest occupied cell, so a cell is occupied if it names itself.

    A child bends within `half_wedge` of `wedge`, in radians about its parent.
    """

    nearest: Indices
    wedge: Array
    half_wedge: Array


@cache
def _tables() -> Tables:
    with np.load(TABLE_FILE) as file:
        return Tables(file["nearest"].astype(np.intp), *(np.radians(file[n]) for n in ("wedge", "half_wedge")))


def local_bones(points: Array) -> tuple[Array, Array, Array]:
    """Frames (..., 5, 3, xyz) of `UPPER_BONES`, their directions (..., 5, 3) and their children's (..., 4, 3).

    Directions are on the axes (forward, outward, up), which makes the two sides alike.
    """
    neck = middle(points, SHOULDERS)
    backbone = (neck - middle(points, HIPS))[..., None, :]
    frames = upright_frame(points.take(_LEFT, -2) - points.take(_RIGHT, -2), backbone) * _OUTWARD
    middles = points.take(_MIDDLES, -2)
    upper = np.concatenate([middles - points.take(_ROOTS, -2), (middle(points, _EYES) - neck)[..., None, :]], -2)
    lower = points.take(_ENDS, -2) - middles
    return frames, _into(frames, upper), _into(frames[..., :4, :, :], lower)


def _into(frames: Array, bones: Array) -> Array:
    local = np.vecdot(frames, bones[..., None, :])
    size = length(local)[..., None]
    return local / np.where(size > 1e-9, size, np.nan)


def _spherical(directions: Array) -> tuple[Array, Array]:
    """The angle from straight down, and the angle from forward towards outward, in cells."""
    polar = np.arccos(np.minimum(np.maximum(-directions[..., 2], -1), 1))
    return polar / _CELL, np.arctan2(directions[..., 1], directions[..., 0]) / _CELL % COLUMNS


def direction_at(polar: Array, azimuth: Array) -> Array:
    """The direction at an angle from straight down and an angle from forward towards outward, in radians."""
    return np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), -np.cos(polar)], -1)


def cell_of(directions: Array) -> Indices:
    """The map's cell for each direction; some cell or other for NaN."""
    row, column = _spherical(directions)
    return np.fmin(row, ROWS - 1).astype(np.intp) * COLUMNS + np.fmin(column, COLUMNS - 1).astype(np.intp)


def bend_axes(parents: Array) -> tuple[Array, Array]:
    """The directions of a bend of 0 and of 90 degrees about each of the four limbs' parents (..., 4, 3)."""
    zero = swing(_ZERO_BEND, _MIDDLE, parents)
    return zero, cross(parents, zero)


def _nearest_parents(upper: Array, target: Indices) -> Array:
    """The closest direction inside the cell `target`."""
    row, column = _spherical(upper)
    target_row = target // COLUMNS + 0.5
    target_column = target % COLUMNS + 0.5
    reach = 0.5 - _INSET
    row = target_row + (row - target_row).clip(-reach, reach)
    column = target_column + ((column - target_column + COLUMNS / 2) % COLUMNS - COLUMNS / 2).clip(-reach, reach)
    return direction_at(row * _CELL, column * _CELL)


def _nearest_in_wedge(parents: Array, children: Array, cells: Indices) -> tuple[Array, Array]:
    """The direction in each parent's wedge that is closest to its child, and the cosine between the two."""
    tables = _tables()
    wedge = tables.wedge[MAP_OF[:4], cells]
    half = tables.half_wedge[MAP_OF[:4], cells]
    zero, quarter = bend_axes(parents)
    x = np.vecdot(children, zero)
    y = np.vecdot(children, quarter)
    along = np.vecdot(children, parents)
    off = wrap_angle(np.arctan2(y, x) - wedge)
    bend = wedge + np.minimum(np.maximum(off, -half), half)
    cosine = np.cos(bend)
    sine = np.sin(bend)
    flexion = np.minimum(np.arctan2(np.maximum(x * cosine + y * sine, 0), along), _MOST_FLEXION - _PLAY)
    sideways = cosine[..., None] * zero + sine[..., None] * quarter
    closest = np.cos(flexion)[..., None] * parents + np.sin(flexion)[..., None] * sideways
    return closest, np.vecdot(closest, children)


def valid_bones(points: Array) -> Mask:
    """Whether each of `BONES` is within its limits, as (..., 9), for poses (..., joint, xyz). Unknown is valid."""
    _, upper, lower = local_bones(points)
    cells = cell_of(upper)
    target = _tables().nearest[MAP_OF, cells]
    _, cosine = _nearest_in_wedge(upper[..., :4, :], lower, target[..., :4])
    return ~np.concatenate([(target != cells) & np.isfinite(upper[..., 0]), cosine < np.cos(_PLAY)], -1)


def is_valid(points: Array) -> Mask:
    """Whether a human can take each pose (..., joint, xyz), as (...,)."""
    return np.asarray(valid_bones(points).all(-1))


def nearest_valid(points: Array) -> Array:
    """Poses (..., joint, xyz) with each offending bone rotated, with all that it carries, to its nearest limit.

    Bone lengths are kept, and every other joint is returned exactly as it came.
    """
    poses = points.reshape(-1, *points.shape[-2:]).copy()
    frames, upper, lower = local_bones(poses)
    cells = cell_of(upper)
    target = _tables().nearest[MAP_OF, cells]
    outside = (target != cells) & np.isfinite(upper[..., 0])
    if outside.any():
        allowed = np.where(outside[..., None], _nearest_parents(upper, target), upper)
        for bone in np.flatnonzero(outside.any(0)):
            pivot = poses[:, _ROOTS[bone]] if bone < 4 else middle(poses, SHOULDERS)
            joints = [_MIDDLES[bone], *_BEYOND[bone]] if bone < 4 else FACE.tolist()
            _swing_joints(poses, outside[:, bone], joints, pivot, frames[:, bone], upper[:, bone], allowed[:, bone])
        lower = swing(lower, upper[:, :4], allowed[:, :4])
        upper = allowed
    closest, cosine = _nearest_in_wedge(upper[:, :4], lower, target[:, :4])
    outside = cosine < np.cos(_PLAY)
    if outside.any():
        away = unit(lower - cosine[..., None] * closest)
        allowed = np.cos(_PLAY - _INSET) * closest + np.sin(_PLAY - _INSET) * away
        for bone in np.flatnonzero(outside.any(0)):
            pivot = poses[:, _MIDDLES[bone]]
            _swing_joints(
                poses, outside[:, bone], _BEYOND[bone], pivot, frames[:, bone], lower[:, bone], allowed[:, bone]
            )
    return poses.reshape(points.shape)


def _swing_joints(
    poses: Array, chosen: Mask, joints: list, pivot: Array, frames: Array, start: Array, end: Array
) -> None:
    """In the chosen poses, swing `joints` about `pivot` as the local direction `start` swings to `end`."""
    pivot = pivot[:, None]
    before = poses[:, joints]
    after = pivot + swing(before - pivot, start[:, None] @ frames, end[:, None] @ frames)
    poses[:, joints] = np.where(chosen[:, None, None], after, before)
