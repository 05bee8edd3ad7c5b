"""The orders in which other detectors list their keypoints, and the way from each to our joints."""

import numpy as np

from body.skeleton import BODY, Skeleton
from stereomocap_base.arrays import Array


def _pairs(parts: str) -> list[str]:
    return [f"{side}_{part}" for part in parts.split() for side in ("left", "right")]


def _side(side: str, parts: str) -> list[str]:
    return [f"{side}_{part}" for part in parts.split()]


def _face(count: int) -> list[str]:
    return [f"face_{number}" for number in range(count)]


def _fingers(side: str) -> list[str]:
    """Four points a finger, from its base to its tip. Our `index` and `pinky` are the first of their fingers."""
    fingers = ("thumb", "index", "middle", "ring", "pinky")
    return [f"{side}_{finger}{place}" for finger in fingers for place in ("", "_2", "_3", "_4")]


_COCO = ["nose", *_pairs("eye ear shoulder elbow wrist hip knee ankle")]
_ARMS = [*_side("right", "shoulder elbow wrist"), *_side("left", "shoulder elbow wrist")]
_LEGS = [*_side("right", "hip knee ankle"), *_side("left", "hip knee ankle")]
_EYES_AND_EARS = ["right_eye", "left_eye", "right_ear", "left_ear"]
_FEET = [*_side("left", "big_toe small_toe heel"), *_side("right", "big_toe small_toe heel")]
_HANDS = ["left_hand_root", *_fingers("left"), "right_hand_root", *_fingers("right")]
_BODY25B = [*_COCO, "neck", "head", *_FEET]
_HALPE = [*_COCO, "head", "neck", "mid_hip", *_pairs("big_toe small_toe heel")]
_MPII_LEGS = [*_side("right", "ankle knee hip"), *_side("left", "hip knee ankle")]
_MPII_ARMS = [*_side("right", "wrist elbow shoulder"), *_side("left", "shoulder elbow wrist")]

LAYOUTS: dict[str, list[str]] = {
    "aic14": [*_ARMS, *_LEGS, "head", "neck"],
    "crowdpose14": [*_pairs("shoulder elbow wrist hip knee ankle"), "head", "neck"],
    "mpii14": [*_MPII_LEGS, *_MPII_ARMS, "neck", "head"],
    "mpi15": ["head", "neck", *_ARMS, *_LEGS, "chest"],
    "mpii16": [*_MPII_LEGS, "mid_hip", "chest", "neck", "head", *_MPII_ARMS],
    "coco17": _COCO,
    "h36m17": [
        "mid_hip",
        *_LEGS,
        *("spine", "chest", "neck", "head"),
        *_side("left", "shoulder elbow wrist"),
        *_side("right", "shoulder elbow wrist"),
    ],
    "coco18": ["nose", "neck", *_ARMS, *_LEGS, *_EYES_AND_EARS],
    "coco23": [*_COCO, *_FEET],
    "body25": ["nose", "neck", *_ARMS, "mid_hip", *_LEGS, *_EYES_AND_EARS, *_FEET],
    "body25b": _BODY25B,
    "halpe26": _HALPE,
    "blazepose": [
        "nose",
        *_side("left", "eye_inner eye eye_outer"),
        *_side("right", "eye_inner eye eye_outer"),
        *_pairs("ear mouth shoulder elbow wrist pinky index thumb hip knee ankle heel big_toe"),
    ],
    "halpe68": [*_HALPE, *_HANDS],
    "wholebody133": [*_COCO, *_FEET, *_face(68), *_HANDS],
    "body135": [*_BODY25B, *_fingers("left"), *_fingers("right"), *_face(70)],
    "halpe136": [*_HALPE, *_face(68), *_HANDS],
}
_SKELETONS = {layout: Skeleton(tuple(names)) for layout, names in LAYOUTS.items()}


def to_joints(values: Array, layout: str, missing: float = np.nan) -> Array:
    """`values` (keypoint, ...) in a layout's order as (joint, ...), with `missing` for the joints that it lacks."""
    skeleton = _SKELETONS[layout]
    return BODY.select(values[: len(skeleton)].astype(float), skeleton, missing)
