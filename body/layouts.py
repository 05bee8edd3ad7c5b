"""The orders in which other detectors list their keypoints, and the way from each to our joints."""

import numpy as np

from body.skeleton import BODY, Skeleton
from stereomocap_base.arrays import Array


def _pairs(parts: str) -> list[str]:
    return [f"{side}_{part}" for part in parts.split() for side in ("left", "right")]


def _side(side: str, parts: str) -> list[str]:
    return [f"{side}_{part}" for part in parts.split()]


_COCO = ["nose", *_pairs("eye ear shoulder elbow wrist hip knee ankle")]
_ARMS = ["nose", "neck", *_side("right", "shoulder elbow wrist"), *_side("left", "shoulder elbow wrist")]
_LEGS_AND_FACE = [
    *_side("right", "hip knee ankle"),
    *_side("left", "hip knee ankle"),
    *("right_eye", "left_eye", "right_ear", "left_ear"),
]
_FEET = [*_side("left", "big_toe small_toe heel"), *_side("right", "big_toe small_toe heel")]

LAYOUTS: dict[str, list[str]] = {
    "body25": [*_ARMS, "mid_hip", *_LEGS_AND_FACE, *_FEET],
    "body25b": [*_COCO, "neck", "head", *_FEET],
    "coco17": _COCO,
    "coco18": [*_ARMS, *_LEGS_AND_FACE],
    "halpe26": [*_COCO, "head", "neck", "mid_hip", *_pairs("big_toe small_toe heel")],
    "blazepose": [
        "nose",
        *_side("left", "eye_inner eye eye_outer"),
        *_side("right", "eye_inner eye eye_outer"),
        *_pairs("ear mouth shoulder elbow wrist pinky index thumb hip knee ankle heel big_toe"),
    ],
}
_SKELETONS = {layout: Skeleton(tuple(names)) for layout, names in LAYOUTS.items()}


def to_joints(values: Array, layout: str, missing: float = np.nan) -> Array:
    """`values` (keypoint, ...) in a layout's order as (joint, ...), with `missing` for the joints that it lacks."""
    skeleton = _SKELETONS[layout]
    return BODY.select(values[: len(skeleton)].astype(float), skeleton, missing)
