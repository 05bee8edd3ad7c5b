"""How likely somebody is to be the one whom the cameras were set up for."""

from collections.abc import Iterable

import numpy as np

from body.bones import apparent_scale
from body.skeleton import BODY, LIMB_JOINTS
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.vectors import length, unit

# Somebody who moves by this much counts twice as much as somebody still, and no movement counts for more.
ACTIVE_M = 0.3
# A seated person's thighs are turned by more than this from the trunk, and from the shins.
SEATED_DEG = 50.0
SEATED_WEIGHT = 0.4


def movement_m(views: Array) -> float:
    """How far the limbs stray from the most usual of one camera's views (frame, joint, xy), at an average adult.

    In 3D, each revision of a young rig would move somebody who is still. So would a swap of left and right.
    """
    usual = views[np.nan_to_num(nan_quantile(length(views - nan_quantile(views)), axis=1), nan=np.inf).argmin()]
    apart = np.fmin(length(views - usual), length(views[:, BODY.mirror] - usual))[:, LIMB_JOINTS]
    strayed = nan_quantile(nan_quantile(apart, 0.8), 0.8)
    return float(np.nan_to_num(strayed / np.maximum(nan_quantile(apparent_scale(views)), 1e-9)))


def _bent_share(points: Array) -> float:
    """Of the hips and knees that the poses (pose, joint, xyz) show; NaN if they show fewer than two."""
    directions = unit(np.diff(points[:, BODY.chains("shoulder", "hip", "knee", "ankle")], axis=2))
    cosines = nan_quantile(np.vecdot(directions[:, :, 1:], directions[:, :, :-1]).reshape(-1, 4))
    known = cosines[np.isfinite(cosines)]
    return float(np.mean(known < np.cos(np.radians(SEATED_DEG)))) if len(known) > 1 else np.nan


def is_seated(points: Array) -> bool:
    return _bent_share(points) > 0.5


def is_standing(points: Array) -> bool:
    return _bent_share(points) == 0


def prominence(points: Array, cameras: Iterable[Array]) -> float:
    """Larger for somebody who fills the pictures, moves and does not sit.

    `points` are poses (pose, joint, xyz), and `cameras` holds each one's views (frame, joint, xy).
    """
    cameras = [views for views in cameras if len(views)]
    scale = nan_quantile(np.array([nan_quantile(apparent_scale(views)) for views in cameras]))
    activity = min(max(map(movement_m, cameras), default=0) / ACTIVE_M, 1)
    return (1 + activity) * (SEATED_WEIGHT if is_seated(points) else 1) * float(np.nan_to_num(scale))
