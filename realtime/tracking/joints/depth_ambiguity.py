"""A limb that one camera sees may point towards it or away, and a Kalman filter cannot cross from one to the other.

So the flipped poses are tried from time to time. Each is scored, in squared standard deviations, by the pose prior, by
its feet's height above the floor, and by its distance from the pose that the detector's own 3D output suggests.
"""

from dataclasses import dataclass

import numpy as np

from body.bones import SOLE_HEIGHT_M
from body.lifting import PoseOptions, prior_term
from body.priors.pose_prior import complete
from body.skeleton import LIMBS, SOLES
from stereomocap_base.arrays import Array, Indices, Mask
from stereomocap_base.vectors import unit

_PRIOR = prior_term(PoseOptions())


@dataclass(frozen=True)
class FlipOptions:
    margin: float = 4.0  # what a flip must gain
    resting_gain: float = 4.0  # what a foot gains by resting on the floor
    floor_sd_m: float = 0.05
    # Of each joint from the detector's 3D pose: twice its usual error, as a limb's four joints err together.
    lifted_sd_m: float = 0.16


def _flipped(points: Array, parent: int, carried: Indices, centre: Array) -> Array:
    """With the bone from `parent` to the first of `carried` pointing the other way in depth, and looking the same."""
    rays = unit(points[carried] - centre)
    flipped = points.copy()
    flipped[carried] += 2 * ((points[parent] - points[carried[0]]) @ rays[0]) * rays
    return flipped


def resolve_depth_ambiguity(
    points: Array, alive: Mask, weak: Mask, centre: Array, floor_known: bool, lifted: Array | None, options: FlipOptions
) -> Array | None:
    """The pose with one `weak` limb flipped for a camera at `centre`, if that is clearly likelier.

    `lifted` (joint, xyz) is the pose that the picture's look suggests, which keypoints alone do not tell.
    """
    poses = [points]
    for limb in LIMBS:
        if weak[limb[2]] and alive[limb[:3]].all():
            poses.append(_flipped(points, limb[1], limb[2:], centre))
            if weak[limb[1]]:
                poses += [_flipped(each, limb[0], limb[1:], centre) for each in (points, poses[-1])]
    if len(poses) == 1:
        return None
    whole = np.array(poses) if alive.all() else complete(np.where(alive[:, None], poses, np.nan))
    cost = (_PRIOR(whole) ** 2).sum(-1)
    if floor_known:
        heights = (whole[:, SOLES, 2].reshape(-1, 2, 2).min(1) - SOLE_HEIGHT_M) / options.floor_sd_m
        cost += (np.minimum(heights, 0) ** 2 - options.resting_gain * np.exp(-(heights**2) / 2)).sum(1)
    if lifted is not None:
        cost += ((whole - lifted)[:, alive] ** 2).sum((1, 2)) / options.lifted_sd_m**2
    best = int(np.nan_to_num(cost, nan=np.inf).argmin())
    return poses[best] if cost[best] < cost[0] - options.margin else None
