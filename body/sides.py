"""The ways in which a detector takes left for right."""

import numpy as np

from body.skeleton import BODY, PAIRED
from stereomocap_base.arrays import Mask

_ARMS, _LEGS = ("elbow", "wrist", "index", "pinky"), ("knee", "ankle", "heel", "big_toe")
_PARTS = ((), _ARMS, ("shoulder", *_ARMS), _LEGS, ("hip", *_LEGS), _LEGS[1:], _ARMS + _LEGS, PAIRED)
_GROUPS = (("eye", "ear"), ("shoulder",), _ARMS, ("hip",), _LEGS)


def _joints(parts: tuple[str, ...]) -> Mask:
    return np.isin(np.arange(len(BODY)), BODY.pair(*parts))


# (swap, joint): orders that undo each usual swap. The first changes nothing, and the last swaps the whole body.
SWAPS = np.array([np.where(_joints(parts), BODY.mirror, np.arange(len(BODY))) for parts in _PARTS])
# (joint, group): the parts that swap as one, where hindsight can weigh each by itself. Knuckles are too rough to vote.
GROUPS = np.array([_joints(parts) for parts in _GROUPS]).T
VOTERS = (GROUPS & ~_joints(("index", "pinky"))[:, None]).astype(float)
