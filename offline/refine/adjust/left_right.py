"""Undoes a detector's swaps of left and right, with hindsight.

For each group of joints, a two-state hidden Markov model says which frames are swapped, and Viterbi's algorithm solves
it. A change of state is cheap where the keypoints continue better crossed than straight. A swapped frame is cheap where
the crossed keypoints lie nearer to the body's projection. Distances have Cauchy likelihoods.
"""

from dataclasses import dataclass, replace

import numpy as np

from body.sides import GROUPS, VOTERS
from body.skeleton import BODY
from offline.refine.adjust.reprojection import CameraKeypoints, projections
from offline.refine.adjust.spike_outliers import without_spikes
from offline.refine.adjust.state import GlobalParameters, Trajectories
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.losses import CauchyLoss


@dataclass(frozen=True)
class SwapOptions:
    # How far a joint moves between frames: a detector's jitter, and an ordinary speed.
    jitter_m: float = 0.02
    speed_m_s: float = 0.8
    residual_m: float = 0.04  # how far a joint is from where the other evidence puts it
    # In units of log likelihood for each joint: the price of starting or ending a swap, and of each second of one.
    switch_cost: float = 0.25
    cost_per_s: float = 4.0
    memory_s: float = 0.1  # the errors of frames this close are much the same, so they are one piece of evidence


def _negative_log_likelihood(distance_m: Array, usual_m: Array | float) -> Array:
    return CauchyLoss(1.0).cost((distance_m / usual_m) ** 2)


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


def _repair(view: CameraKeypoints, straight_m: Array, crossed_m: Array, options: SwapOptions) -> CameraKeypoints:
    """`view` with its sides corrected, given each joint's residual (frame, joint) as it is and if swapped."""
    if len(view.time_s) < 2:
        return view
    seen = view.clear_seen
    usual_m = options.jitter_m + options.speed_m_s * np.diff(view.time_s)[:, None]
    kept, changed = (
        _negative_log_likelihood(np.linalg.norm(seen[1:] - before, axis=-1) / view.scale[1:, None], usual_m)
        for before in (seen[:-1], seen[:-1, BODY.mirror])
    )
    switch = np.vstack(
        [np.zeros(GROUPS.shape[1]), np.nan_to_num(changed - kept) @ VOTERS]
    ) + options.switch_cost * VOTERS.sum(0)
    evidence = np.nan_to_num(
        _negative_log_likelihood(crossed_m, options.residual_m)
        - _negative_log_likelihood(straight_m, options.residual_m)
    )
    evidence = np.where(view.clear & view.clear[:, BODY.mirror], evidence, 0.0)
    interval_s = min(view.interval_s, options.memory_s)
    own = (evidence * interval_s / options.memory_s + options.cost_per_s * interval_s) @ VOTERS
    swapped = np.stack([likeliest_swaps(*costs) for costs in zip(own.T, switch.T, strict=True)], 1) @ GROUPS.T
    order = np.where(swapped, BODY.mirror, np.arange(len(BODY)))
    frames = np.arange(len(order))[:, None]
    return without_spikes(replace(view, seen=view.seen[frames, order], sigma_scale=view.sigma_scale[frames, order]))


def by_continuity(view: CameraKeypoints, options: SwapOptions | None = None) -> CameraKeypoints:
    """A swap shows as a jump at its start and another at its end."""
    options = options or SwapOptions()
    nothing = np.zeros(view.sigma_scale.shape)
    return _repair(view, nothing, nothing, options)


def by_expectation(
    views: list[CameraKeypoints],
    parameters: GlobalParameters,
    trajectories: Trajectories,
    raw: list[CameraKeypoints],
    options: SwapOptions | None = None,
) -> list[CameraKeypoints]:
    """The `raw` views mended so as to agree with the body as it now stands."""
    options = options or SwapOptions()
    expected = [np.full_like(view.seen, np.nan) for view in views]
    for seen in projections(views, parameters, trajectories):
        expected[seen.index][seen.frames[:, None], trajectories.joints] = seen.expected
    corrected = []
    for view, first, places in zip(views, raw, expected, strict=True):
        straight, crossed = (
            np.linalg.norm(first.seen[:, order] - places, axis=-1) / view.scale[:, None]
            for order in (slice(None), BODY.mirror)
        )
        corrected.append(_repair(first, straight, crossed, options))
        corrected[-1].noise_m = view.noise_m
    return corrected
