"""Finds a detector's swaps of left and right in one camera's track: a swap starts and ends with a jump.

A two-state hidden Markov model says which frames are swapped, and Viterbi's algorithm solves it. A change of state is
cheap where the keypoints continue better crossed than straight. Distances have Cauchy likelihoods.
"""

from dataclasses import dataclass

import numpy as np

from body import bones
from body.keypoints import KeypointTrack
from body.sides import SWAPS, VOTERS
from body.skeleton import BODY
from stereomocap_base.arrays import Array, Mask, nan_quantile, nan_to_zero
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.vectors import length


@dataclass(frozen=True)
class ContinuityOptions:
    # How far a joint moves between frames: a detector's jitter, and an ordinary speed.
    jitter_m: float = 0.02
    speed_m_s: float = 0.8
    # In units of log likelihood for each joint: the price of starting or ending a swap, and of each second of one.
    switch_cost: float = 0.25
    cost_per_s: float = 4.0
    whole_cost_per_s: float = 0.7  # a swap of the whole body can last for as long as the back is turned


def distance_cost(distance_m: Array, usual_m: Array | float) -> Array:
    """The negative log likelihood."""
    return CauchyLoss(1.0).cost((distance_m / usual_m) ** 2)


def switch_costs(time_s: Array, points: Array, scale: Array | float, options: ContinuityOptions) -> Array:
    """(frame, group): the cost of a change of state just before each frame of keypoints (frame, joint, xy).

    `scale` is what a metre at the person covers, in each frame or in all.
    """
    usual = ((options.jitter_m + options.speed_m_s * np.diff(time_s, prepend=time_s[0])) * scale)[1:, None]
    kept, changed = (distance_cost(length(points[1:] - points[:-1, order]), usual) for order in SWAPS[[0, -1]])
    costs = np.vstack([np.zeros(len(BODY)), nan_to_zero(changed - kept)]) + options.switch_cost
    return costs @ VOTERS


def likeliest_swaps(stay_swapped: Array, switch: Array) -> Mask:
    """Viterbi's path (frame,), given the cost of each frame's being swapped and of a change just before it."""
    leads = []
    lead = 0.0
    for own, change in zip(stay_swapped.tolist(), switch.tolist(), strict=True):
        lead = own + min(lead, change) - min(0.0, lead + change)
        leads.append(lead)
    swapped = [lead < 0]
    for lead, change in zip(leads[-2::-1], switch[:0:-1].tolist(), strict=True):
        swapped.append(lead < change if swapped[-1] else lead + change < 0)
    return np.array(swapped[::-1])


def without_whole_swaps(track: KeypointTrack, options: ContinuityOptions | None = None) -> KeypointTrack:
    """Undoes the swaps of all sides at once."""
    options = options or ContinuityOptions()
    if len(track.time_s) < 2:
        return track
    scale = float(nan_quantile(bones.apparent_scale(track.points[:: len(track.time_s) // 20 + 1]))) + 1e-9
    switch = switch_costs(track.time_s, track.points, scale, options).sum(1)
    if not (switch < 0).any():
        return track
    swapped = likeliest_swaps(np.full(len(switch), options.whole_cost_per_s * track.interval_s * VOTERS.sum()), switch)
    return track.reordered(SWAPS[-swapped.astype(int)])
