"""Undoes a detector's swaps of left and right, with hindsight.

Each group of joints is decided by itself, as in `body.swap_continuity`. Once there is a body, a swapped frame is also
cheap where the crossed keypoints lie nearer to its projection.
"""

from dataclasses import dataclass, replace

import numpy as np

from body.sides import GROUPS, VOTERS
from body.skeleton import BODY
from body.swap_continuity import ContinuityOptions, distance_cost, likeliest_swaps, switch_costs
from offline.refine.adjust.reprojection import CameraKeypoints, projections
from offline.refine.adjust.spike_outliers import without_spikes
from offline.refine.adjust.state import GlobalParameters, Trajectories
from stereomocap_base.arrays import Array, nan_to_zero


@dataclass(frozen=True)
class SwapOptions(ContinuityOptions):
    residual_m: float = 0.04  # how far a joint is from where the other evidence puts it
    memory_s: float = 0.1  # the errors of frames this close are much the same, so they are one piece of evidence


def _repair(view: CameraKeypoints, straight_m: Array, crossed_m: Array, options: SwapOptions) -> CameraKeypoints:
    """`view` with its sides corrected, given each joint's residual (frame, joint) as it is and if swapped."""
    if len(view.time_s) < 2:
        return view
    switch = switch_costs(view.time_s, view.clear_seen, view.scale, options)
    evidence = nan_to_zero(distance_cost(crossed_m, options.residual_m) - distance_cost(straight_m, options.residual_m))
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
