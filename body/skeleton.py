"""The joints that every array of keypoints or positions holds, in order."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

SIDES = ("left", "right")
# `index` and `pinky` are knuckles. Many keypoint files lack them, so nothing may depend on them.
PAIRED = ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle", "heel", "big_toe", "index", "pinky")
JOINTS = ("nose", *(f"{side}_{part}" for part in PAIRED for side in SIDES))
JOINT_COUNT = len(JOINTS)
JOINT_INDEX = {name: index for index, name in enumerate(JOINTS)}


def pair(*parts: str) -> Indices:
    """The left, then the right, index of each paired part."""
    return np.array([JOINT_INDEX[f"{side}_{part}"] for part in parts for side in SIDES])


def sided(*links: tuple[str, str]) -> list[tuple[int, int]]:
    """Each link between two paired parts, on the left and then on the right."""
    return [(int(a), int(b)) for first, second in links for a, b in zip(pair(first), pair(second), strict=True)]


# Each joint's counterpart on the other side: `points[MIRROR]` swaps left and right.
MIRROR = np.array([0, *(index for part in PAIRED for index in pair(part)[::-1])])

# The lines of a stick figure.
LINKS = (
    *((0, int(eye)) for eye in pair("eye")),
    *((int(left), int(right)) for left, right in (pair("shoulder"), pair("hip"))),
    *sided(("eye", "ear"), ("shoulder", "elbow"), ("elbow", "wrist"), ("wrist", "index"), ("wrist", "pinky")),
    *sided(("shoulder", "hip"), ("hip", "knee"), ("knee", "ankle")),
    *sided(("ankle", "heel"), ("heel", "big_toe"), ("ankle", "big_toe")),
)
