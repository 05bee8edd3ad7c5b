"""How likely somebody is to be the one whom the cameras were set up for."""

import numpy as np

from body import bones
from body.skeleton import BODY, LIMB_JOINTS
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.vectors import length, unit

# Somebody who moves by this much counts twice as much as somebody still, and no movement counts for more.
ACTIVE_M = 0.3
# A seated person's thighs are turned by more than this from the trunk, and from the shins.
SEATED_DEG = 50.0
SEATED_WEIGHT = 0.4


def movement_m(points: Array) -> float:
    """How far the limbs stray from their usual places in poses (pose, joint, xyz), at an average adult."""
    limbs = points[:, LIMB_JOINTS]
    strayed = nan_quantile(nan_quantile(length(limbs - nan_quantile(limbs)), 0.9), 0.8)
    return float(np.nan_to_num(strayed)) * bones.AVERAGE_HEIGHT_M / bones.height_m(points)


def is_seated(points: Array) -> bool:
    """In most of the poses (pose, joint, xyz) that show the legs."""
    chain = points[:, BODY.chains("shoulder", "hip", "knee", "ankle")]
    directions = unit(np.diff(chain, axis=2))
    cosines = np.vecdot(directions[:, :, 1:], directions[:, :, :-1]).reshape(-1, 4)
    return bool((nan_quantile(cosines) < np.cos(np.radians(SEATED_DEG))).sum() >= 3)


def prominence(points: Array, scales: Array) -> float:
    """Larger for somebody who fills the pictures, moves and does not sit. `scales` are their `apparent_scale`s."""
    if not is_known(points).any():
        return 0.0
    weight = (1 + min(movement_m(points) / ACTIVE_M, 1)) * (SEATED_WEIGHT if is_seated(points) else 1)
    return weight * float(np.nan_to_num(nan_quantile(scales.ravel())))
