"""The joints of the fingers, and a hand as one camera sees it.

One hand has 21 landmarks: the wrist, and then each digit's four joints from its base to its tip.
`FINGERS` holds all but the wrist, which is the body's, for the left hand and then the right.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from body.motion import Motion
from body.skeleton import ARM, BODY, SIDES, Skeleton
from stereomocap_base.arrays import Array

DIGITS = ("thumb", "index", "middle", "ring", "little")
FINGERS = Skeleton(tuple(f"{side}_{digit}_{k}" for side in SIDES for digit in DIGITS for k in range(1, 5)))
HAND_JOINTS = FINGERS.names  # public, and fixed for good

LANDMARKS = 21
WRIST = 0
CHAINS = np.arange(1, LANDMARKS).reshape(len(DIGITS), 4)  # (digit, joint): the landmarks from base to tip
THUMB_BASE, INDEX_KNUCKLE, MIDDLE_KNUCKLE, RING_KNUCKLE, LITTLE_KNUCKLE = CHAINS[:, 0].tolist()
# (landmark - 1,): where the bone that ends at each landmark starts.
BONE_STARTS = np.column_stack([np.full(len(DIGITS), WRIST), CHAINS[:, :-1]]).ravel()
HAND_BONES = np.column_stack([BONE_STARTS, CHAINS.ravel()])  # (bone, end)
# (side, part): the body's shoulder, elbow, wrist, index knuckle and little knuckle.
ARMS = BODY.chains(*ARM)
ARM_WRIST = ARM.index("wrist")
ELBOWS = BODY.pair("elbow")
WRISTS = BODY.pair("wrist")


@dataclass(frozen=True, eq=False)
class HandKeypoints:
    """One hand in one picture. `side` is 0 for the left and 1 for the right.

    `points` (landmark, xy) are pixels, and may lie beyond the picture's edge. Any but the wrist may be NaN.
    `depths` (landmark,) are the network's guess at how far each lies behind the wrist, also in pixels; NaN if none.
    """

    side: int
    points: Array
    depths: Array


@dataclass(frozen=True, eq=False)
class Hands:
    """Both hands at one time: `points` (joint, xyz) and `views` (joint,), in the order of `HAND_JOINTS`."""

    points: Array
    views: NDArray[np.integer]

    @classmethod
    def unknown(cls) -> "Hands":
        return cls(np.full((len(FINGERS), 3), np.nan), np.zeros(len(FINGERS), int))

    @classmethod
    def of_row(cls, fingers: Motion, row: int) -> "Hands":
        return cls(fingers.points[row], fingers.views[row])


def finger_motion(time_s: Array, rows: Sequence[Hands]) -> Motion:
    return Motion(time_s, np.array([each.points for each in rows]), np.array([each.views for each in rows]), FINGERS)


def landmarks_of(body: Array, fingers: Array) -> Array:
    """(..., side, landmark, xyz), from the body's joints (..., joint, xyz) and those of `FINGERS`. Or in pixels."""
    by_side = fingers.reshape(*fingers.shape[:-2], len(SIDES), LANDMARKS - 1, fingers.shape[-1])
    return np.concatenate([body[..., WRISTS, None, :], by_side], -2)
