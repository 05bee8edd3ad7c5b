"""The ways in which a detector takes left for right, and a test for a pose that is its own mirror image."""

import numpy as np

from body.skeleton import ARM, BODY, LEG, NOSE, PAIRED, SHOULDERS
from stereomocap_base.arrays import Array, Indices, Mask
from stereomocap_base.vectors import cross


def _joints(parts: tuple[str, ...]) -> Mask:
    return BODY.mask(BODY.pair(*parts))


def _swapping(parts: tuple[str, ...]) -> Indices:
    return np.where(_joints(parts), BODY.mirror, np.arange(len(BODY)))


# (swap, joint): the permutations that undo each usual swap. The first is the identity, and the last swaps all.
SWAPS = np.array([_swapping(parts) for parts in ((), ARM[1:], ARM, LEG[1:], LEG, LEG[2:], ARM[1:] + LEG[1:], PAIRED)])
# (joint, group): the parts that swap as one. Offline, each group is decided by itself.
GROUPS = np.array([_joints(parts) for parts in (("eye", "ear"), ARM[:1], ARM[1:], LEG[:1], LEG[1:])]).T
# The same without the knuckles, which are too rough to count as evidence.
VOTERS = (GROUPS & ~_joints(("index", "pinky"))[:, None]).astype(float)


def reflected_share(points: Array) -> float:
    """From 0 to 1: how often poses (pose, joint, xyz) have their faces and toes behind them.

    In a real body, left x up points forwards. The face and each foot vote by the sign of that triple product.
    """
    ears, hips, knees, ankles = (points[:, BODY.pair(part)] for part in ("ear", "hip", "knee", "ankle"))
    toes = points[:, BODY.pair("big_toe")] - points[:, BODY.pair("heel")]
    head = ears.mean(1)
    triples = [
        (ears[:, 0] - ears[:, 1], head - points[:, SHOULDERS].mean(1), points[:, NOSE] - head),
        *((hips[:, 0] - hips[:, 1], knees[:, side] - ankles[:, side], toes[:, side]) for side in range(2)),
    ]
    ahead = np.concatenate([np.vecdot(cross(left, up), forward) for left, up, forward in triples])
    ahead = ahead[np.isfinite(ahead)]
    return float((ahead < 0).mean()) if len(ahead) else 0.5
