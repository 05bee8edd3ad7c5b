"""Skeletons: which joints an array of keypoints or positions holds, and in what order.

`BODY` is the one that the detector finds and the filters track. Its left joint always comes just before the right.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stereomocap_base.arrays import Indices, Mask

SIDES = ("left", "right")


@dataclass(frozen=True)
class Skeleton:
    """The names of the joints, in order. A paired joint is named for its side and its part, as in `left_knee`."""

    names: tuple[str, ...]

    def __post_init__(self) -> None:
        if len(set(self.names)) < len(self.names) or not all(isinstance(name, str) for name in self.names):
            raise ValueError("each joint needs a name of its own")

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def pair(self, *parts: str) -> Indices:
        """The left, then the right, index of each paired part."""
        return np.array([self.index[f"{side}_{part}"] for part in parts for side in SIDES], int)

    def chains(self, *parts: str) -> Indices:
        """(side, part): the indices of the parts on the left, and on the right."""
        return self.pair(*parts).reshape(-1, 2).T

    def sided(self, *links: tuple[str, str]) -> list[tuple[int, int]]:
        """Each link between two paired parts, on the left and then on the right."""
        return [(start, end) for link in links for start, end in self.chains(*link).tolist()]

    def mask(self, joints: Iterable[int]) -> Mask:
        """(joint,): true at these indices."""
        mask = np.zeros(len(self), bool)
        mask[list(joints)] = True
        return mask

    @cached_property
    def mirror(self) -> Indices:
        """Each joint's counterpart on the other side, or itself: `points[mirror]` swaps left and right."""
        other_side = dict(zip(SIDES, SIDES[::-1], strict=True))
        split = (name.partition("_") for name in self.names)
        twins = [f"{other_side.get(side, side)}_{part}" for side, _, part in split]
        return np.array([self.index.get(twin, own) for own, twin in enumerate(twins)])

    def select(self, values: np.ndarray, source: "Skeleton", missing: float = np.nan, axis: int = 0) -> np.ndarray:
        """`values`, whose `axis` holds the joints of `source`, for this skeleton's joints, matched by name.

        A joint that `source` lacks is `missing`.
        """
        if values.shape[axis] != len(source):
            raise ValueError(f"{values.shape[axis]} joints where {len(source)} belong")
        if source == self:
            return values
        padded = np.insert(values, len(source), missing, axis)
        return padded.take([source.index.get(name, len(source)) for name in self.names], axis)


# Each limb from the trunk outwards. `index` and `pinky` are knuckles: many keypoint files lack them, so nothing may
# depend on them.
ARM = ("shoulder", "elbow", "wrist", "index", "pinky")
LEG = ("hip", "knee", "ankle", "heel", "big_toe")
PAIRED = ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle", "heel", "big_toe", "index", "pinky")

BODY = Skeleton(("nose", *(f"{side}_{part}" for part in PAIRED for side in SIDES)))
JOINTS = BODY.names  # public, and fixed for good

NOSE = BODY.index["nose"]
FACE = np.array([NOSE, *BODY.pair("eye", "ear")])
SHOULDERS = BODY.pair("shoulder")
HIPS = BODY.pair("hip")
ANKLES = BODY.pair("ankle")
SOLES = BODY.pair("heel", "big_toe")
TORSO = BODY.pair("shoulder", "hip")
FEET = BODY.chains(*LEG[2:]).T  # (part, side)
LIMBS = np.concatenate([BODY.chains(*ARM), BODY.chains(*LEG)])  # (limb, part): the arms, then the legs
LIMB_JOINTS = BODY.pair(*ARM[:3], *LEG[:3])

# The lines of a stick figure.
LINKS = (
    *((NOSE, int(eye)) for eye in BODY.pair("eye")),
    *((int(left), int(right)) for left, right in (SHOULDERS, HIPS)),
    *BODY.sided(("eye", "ear"), ("shoulder", "elbow"), ("elbow", "wrist"), ("wrist", "index"), ("wrist", "pinky")),
    *BODY.sided(("shoulder", "hip"), ("hip", "knee"), ("knee", "ankle")),
    *BODY.sided(("ankle", "heel"), ("heel", "big_toe"), ("ankle", "big_toe")),
)
