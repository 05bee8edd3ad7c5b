"""A limb that one camera sees may point towards it or away, and a filter cannot cross from one to the other."""

from dataclasses import dataclass

import numpy as np

from body.bones import SOLE_HEIGHT_M
from body.lifting import PoseOptions, prior_term
from body.priors.limits import valid_bones
from body.priors.pose_prior import complete
from body.skeleton import BODY, SOLES
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.vectors import unit

_CHAINS = (("shoulder", "elbow", "wrist", "index", "pinky"), ("hip", "knee", "ankle", "heel", "big_toe"))
LIMBS = [BODY.pair(*parts)[side::2] for parts in _CHAINS for side in (0, 1)]
_PRIOR = prior_term(PoseOptions())


@dataclass(frozen=True)
class FlipOptions:
    # In squared deviations: what a flip must gain, what a bone outside its limits costs, and what a foot gains by
    # resting on the floor.
    margin: float = 4.0
    invalid_cost: float = 6.0
    resting_gain: float = 4.0
    floor_sd_m: float = 0.05
    # Of each joint from the detector's 3D guess: twice its usual error, as a limb's four joints err together.
    guess_sd_m: float = 0.16


def _flipped(points: Array, parent: int, carried: np.ndarray, centre: Array) -> Array:
    """With the bone from `parent` to the first of `carried` pointing the other way in depth, and looking the same."""
    rays = unit(points[carried] - centre)
    flipped = points.copy()
    flipped[carried] += 2 * ((points[parent] - points[carried[0]]) @ rays[0]) * rays
    return flipped


def likelier(
    points: Array, alive: Mask, weak: Mask, centre: Array, floor_known: bool, guess: Array | None, options: FlipOptions
) -> Array | None:
    """The pose with one weak limb flipped for a camera at `centre`, if that is clearly likelier.

    `guess` (joint, xyz) is the pose that the picture's look suggests, which keypoints alone do not tell.
    """
    poses = [points]
    for limb in LIMBS:
        if weak[limb[2]] and alive[limb[:3]].all():
            poses.append(_flipped(points, limb[1], limb[2:], centre))
            if weak[limb[1]]:
                poses += [_flipped(each, limb[0], limb[1:], centre) for each in (points, poses[-1])]
    if len(poses) == 1:
        return None
    whole = np.array(poses) if alive.sum() == len(BODY) else complete(np.where(alive[:, None], poses, np.nan))
    cost = (_PRIOR(whole) ** 2).sum(-1) + options.invalid_cost * (~valid_bones(whole)).sum(-1)
    if floor_known:
        heights = (whole[:, SOLES, 2].reshape(-1, 2, 2).min(1) - SOLE_HEIGHT_M) / options.floor_sd_m
        cost += (np.minimum(heights, 0) ** 2 - options.resting_gain * np.exp(-(heights**2) / 2)).sum(1)
    if guess is not None:
        cost += ((whole - guess)[:, alive] ** 2).sum((1, 2)) / options.guess_sd_m**2
    best = int(np.nan_to_num(cost, nan=np.inf).argmin())
    return poses[best] if cost[best] < cost[0] - options.margin else None
