"""The ways in which a detector takes left for right."""

import numpy as np

from body.skeleton import JOINT_COUNT, MIRROR, PAIRED, pair

_ARMS, _LEGS = ("elbow", "wrist", "index", "pinky"), ("knee", "ankle", "heel", "big_toe")
_PARTS = ((), _ARMS, ("shoulder", *_ARMS), _LEGS, ("hip", *_LEGS), _LEGS[1:], _ARMS + _LEGS, PAIRED)

# (swap, joint): orders that undo each swap. The first changes nothing, and the last swaps the whole body.
SWAPS = np.array(
    [np.where(np.isin(np.arange(JOINT_COUNT), pair(*parts)), MIRROR, np.arange(JOINT_COUNT)) for parts in _PARTS]
)
