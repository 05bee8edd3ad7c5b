"""Places a rig and its poses in the world: upright, on the floor and at their true size."""

import numpy as np
from scipy.spatial.transform import Rotation

from body import bones
from body.bones import BoneLengths
from body.skeleton import ANKLES, BODY, HIPS, NOSE, SHOULDERS, SOLES
from body.torso import middle
from calib.geometry.camera import Rig, placed
from calib.setup import Setup
from calib.world import vertical
from calib.world.floor import ANKLE_HEIGHT, FEWEST_POSES, floor_height_m, is_down, lowest_of, sees_floor, usual
from calib.world.vertical import USEFUL_AXIS_SD_RAD, VerticalOptions, rotation_to_up
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import UP, length, unit

# As a share of a person's height.
EYES_ABOVE_SHOULDERS = 0.105
EYES_ABOVE_NOSE_M = 0.035
# The shin, thigh and backbone of somebody standing tall are not quite in line.
STRAIGHTNESS = 0.985
# A saved world is kept if the feet are this near to its floor, though the person or the cameras lean by this much.
KEPT_FLOOR_M = 0.15
KEPT_LEAN_RAD = np.radians(35)
# With no feet in sight, the trunk must be this upright, beyond its own uncertainty.
KEPT_TILT_RAD = np.radians(8)
# A body that is down may be on a bench or a table.
HIGHEST_BENCH_M = 1.0


def stature_m(points: Array, bone_lengths: BoneLengths) -> float:
    """Floor to crown, if the person in the upright poses (pose, joint, xyz) stood straight."""
    seen = np.isfinite(bones.lengths(points)).sum(0) >= min(FEWEST_POSES, len(points))
    weight = (seen & bones.LONG) / bones.SPREADS**2
    by_proportion = float(np.exp(weight @ np.log(bone_lengths.mean_m / bones.SHARES) / max(weight.sum(), 1e-9)))
    if not weight.any():
        return bones.AVERAGE_HEIGHT_M
    backbone = middle(points, SHOULDERS) - middle(points, HIPS)
    if not (seen & [name == "shin" for name in bones.NAMES]).any() or np.isnan(usual(length(backbone))):
        return by_proportion
    eyes = middle(points, BODY.pair("eye"))
    eyes = np.where(np.isfinite(eyes), eyes, points[:, NOSE] + EYES_ABOVE_NOSE_M * unit(backbone))
    head = usual(np.vecdot(eyes - middle(points, SHOULDERS), unit(backbone)), 0.6)
    standing = points[~is_down(points)]
    ankle = usual(standing[:, ANKLES, 2], 0.3) - usual(lowest_of(standing[:, SOLES])[0][:, 2]) + bones.SOLE_HEIGHT_M
    return (
        float(np.clip(np.nan_to_num(ankle / by_proportion, nan=ANKLE_HEIGHT), 0.035, 0.06)) * by_proportion
        + STRAIGHTNESS * (bone_lengths.length_m("shin") + bone_lengths.length_m("thigh") + usual(length(backbone), 0.6))
        + (head if np.isfinite(head) else EYES_ABOVE_SHOULDERS * by_proportion)
        + bones.CROWN_ABOVE_EYES_M
    )


def is_on_floor(points: Array, rig: Rig) -> bool:
    """Whether Z is roughly up, and the poses are on Z = 0. Other programs' worlds often have neither."""
    options = VerticalOptions()
    up, down = vertical.rough_up(points, placed(rig), options)
    if down.all():
        return bool(up[2] > np.cos(KEPT_LEAN_RAD) and -KEPT_FLOOR_M < floor_height_m(points, 0.0) < HIGHEST_BENCH_M)
    standing = points[~down]
    axis, axis_sd = vertical.uprightness(standing, options)
    if sees_floor(standing):
        return bool(axis[2] > np.cos(KEPT_LEAN_RAD) and abs(floor_height_m(standing, 0.0)) < KEPT_FLOOR_M)
    return bool(axis_sd > USEFUL_AXIS_SD_RAD or axis[2] > np.cos(KEPT_TILT_RAD + 2 * axis_sd))


def scale_source(setup: Setup) -> str:
    if setup.baseline_m and len(setup.lenses) > 1:
        return "baseline"
    return "calibration" if setup.rig else "height" if setup.height_m else "average adult"


def level(
    points: Array,
    rig: Rig,
    bone_lengths: BoneLengths,
    setup: Setup,
    rescale: bool = True,
    a_from_room: Array | None = None,
) -> Similarity:
    """The least change of a roughly metric frame that makes Z up, and puts the poses on Z = 0 at their true size.

    The middle of the poses keeps its X and Y. `points` is (pose, joint, xyz), in the same frame as `rig`.
    `a_from_room` (3, 3) holds the directions of the room's edges on the first placed camera's axes, if they are known.
    """
    options = VerticalOptions()
    baseline_m = float(np.linalg.norm(rig[1].centre - rig[0].centre)) if len(rig) > 1 else np.nan
    rig = placed(rig)
    centre = np.nan_to_num(nan_quantile(points.reshape(-1, 3)))
    up, down = vertical.rough_up(points, rig, options)
    rough = Similarity(1.0, rotation_to_up(up))
    up = vertical.fit_up(rough(points), down, tuple(camera.transformed(rough) for camera in rig), options)
    up = up @ rough.rotation
    if a_from_room is not None:
        up = vertical.room_up(up, rig[0].rotation.T @ a_from_room, options)
    rotation = rotation_to_up(up)
    upright = (points - centre) @ rotation.T

    height_m = stature_m(upright, bone_lengths)
    source = scale_source(setup) if rescale else "calibration"
    if source == "baseline" and np.isfinite(baseline_m):
        scale = (setup.baseline_m or 1.0) / baseline_m
    else:
        scale = 1.0 if source == "calibration" else (setup.height_m or bones.AVERAGE_HEIGHT_M) / height_m
    shift = centre * [1, 1, 0] - UP * floor_height_m(scale * upright, scale * height_m)
    return Similarity(scale, rotation, shift - scale * rotation @ centre)


def first_world(
    points: Array,
    rig: Rig,
    bone_lengths: BoneLengths,
    setup: Setup,
    rescale: bool = True,
    a_from_room: Array | None = None,
) -> Similarity:
    """Like `level`, with the origin under the person and the cameras towards -Y."""
    levelled = level(points, rig, bone_lengths, setup, rescale, a_from_room)
    rig = placed(rig)
    centre = np.nan_to_num(nan_quantile(levelled(points).reshape(-1, 3))) * [1, 1, 0]
    towards = sum(unit((levelled(camera.centre) - centre) * [1, 1, 0]) for camera in rig[:2])
    towards = towards + 0.1 * unit(levelled(rig[0].centre) - centre)  # decides for cameras that face each other
    rotation = Rotation.from_rotvec(UP * (-np.pi / 2 - np.arctan2(towards[1], towards[0]))).as_matrix()
    return Similarity(1.0, rotation, -rotation @ centre) @ levelled
