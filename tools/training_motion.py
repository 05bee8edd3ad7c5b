"""Motion capture to learn from, given this project's joints and the bone lengths of ordinary people."""

from pathlib import Path

import numpy as np

from body.skeleton import BODY, HIPS, NOSE, SHOULDERS
from body.torso import middle
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import cross, perpendicular, unit

# Distances between keypoints in an average adult, in backbones (mid-hip to mid-shoulder).
BONE_LENGTHS = {"shoulders": 0.66, "hips": 0.38, "head": 0.47, "elbow": 0.55, "wrist": 0.5, "knee": 0.82, "ankle": 0.82}
BONE_LENGTHS["big_toe"] = 0.32
PARENT = {"elbow": "shoulder", "wrist": "elbow", "knee": "hip", "ankle": "knee", "big_toe": "ankle"}


def read_clips(path: Path) -> dict[str, Array]:
    """Each clip of an .npz file, as (frame, joint, xyz); NaN for absent joints.

    The file holds `joint_names`, and for each clip an array (frame, named joint, xyz) with Z up.
    """
    with np.load(path) as file:
        order = [BODY.index[name] for name in file["joint_names"]]
        clips = {name: np.full((len(file[name]), len(BODY), 3), np.nan) for name in file if name != "joint_names"}
        for name, clip in clips.items():
            clip[:, order] = file[name]
    return clips


def mirrored(poses: Array) -> Array:
    """The poses, followed by their mirror images."""
    return np.concatenate([poses, poses[:, BODY.mirror] * [1, -1, 1]])


def rebuilt(poses: Array, length_sd: float = 0.0, rng: np.random.Generator | None = None) -> Array:
    """The same bone directions with `BONE_LENGTHS`, each varied by the share `length_sd`; all joints filled."""
    rng = rng or np.random.default_rng(0)
    size = {name: value * rng.normal(1, length_sd, (len(poses), 1, 1)) for name, value in BONE_LENGTHS.items()}
    sides = np.array([[0.5], [-0.5]])
    result = np.full_like(poses, np.nan)

    def line(joints: np.ndarray) -> Array:
        return unit(poses[:, joints[0]] - poses[:, joints[1]])[:, None]

    neck = unit(middle(poses, SHOULDERS) - middle(poses, HIPS))[:, None]
    result[:, HIPS] = sides * size["hips"] * line(HIPS)
    result[:, SHOULDERS] = neck + sides * size["shoulders"] * line(SHOULDERS)
    for part, parent in PARENT.items():
        direction = unit(poses[:, BODY.pair(part)] - poses[:, BODY.pair(parent)])
        result[:, BODY.pair(part)] = result[:, BODY.pair(parent)] + size[part] * direction

    # The source has no nose, ears, heels or knuckles: they are placed rigidly on the head, feet and forearms.
    left = line(BODY.pair("eye"))
    rise = unit(middle(poses, BODY.pair("eye")) - middle(poses, SHOULDERS))[:, None]
    ahead = unit(cross(left, rise))
    tilt = np.radians(30)  # how far the eyes of a level head are in front of the vertical through the shoulders
    forward = np.cos(tilt) * ahead + np.sin(tilt) * rise
    up = np.cos(tilt) * rise - np.sin(tilt) * ahead
    eyes = neck + size["head"] * rise
    result[:, BODY.pair("eye")] = eyes + sides * 0.13 * left
    result[:, BODY.pair("ear")] = eyes - 0.16 * forward - 0.04 * up + sides * 0.29 * left
    result[:, [NOSE]] = eyes + 0.05 * forward - 0.07 * up

    ankles = result[:, BODY.pair("ankle")]
    wrists = result[:, BODY.pair("wrist")]
    foot = unit(result[:, BODY.pair("big_toe")] - ankles)
    sole = unit(perpendicular(ankles - result[:, BODY.pair("knee")], foot))
    result[:, BODY.pair("heel")] = ankles - 0.05 * foot + 0.13 * sole
    forearm = unit(wrists - result[:, BODY.pair("elbow")])
    thumbward = unit(perpendicular(0.2 * cross(line(SHOULDERS), neck) + result[:, SHOULDERS] - wrists, forearm))
    result[:, BODY.pair("index")] = wrists + 0.17 * forearm + 0.04 * thumbward
    result[:, BODY.pair("pinky")] = wrists + 0.15 * forearm - 0.06 * thumbward
    return result
