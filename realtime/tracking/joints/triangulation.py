"""Joints on which two views agree, for starting the body filter or part of it."""

import itertools
from dataclasses import dataclass

import numpy as np

from body import bones
from body.sides import SWAPS, reflected_share
from body.skeleton import BODY
from calib.geometry import triangulate
from realtime.tracking.observation import Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, is_known

# Fewer joints than this are not a body.
FEWEST_AGREED = 5


@dataclass(frozen=True)
class SeedingOptions:
    # Two views agree on a joint within twice a keypoint's error, and so many deviations of a camera's shake.
    tolerance_m: float = 0.04
    shake_sds: float = 4.0
    # A bone has about its length within the same, so many times its slack, and this share for a build not yet known.
    slacks: float = 3.0
    length_share: float = 0.2
    least_sound: float = 0.5  # the share of a joint's bones that must
    least_shared: float = 0.5  # of the joints in both views, that must agree for this to be one person
    # The share of its joints that a reading loses for a face on backwards, and for each view with its sides swapped.
    inside_out_cost: float = 0.3
    swap_cost: float = 0.1


def agreed(scene: SceneModel, views: list[Observation], options: SeedingOptions | None = None) -> Array:
    """(joint, xyz), NaN where no two views agree."""
    options = options or SeedingOptions()
    cameras = tuple(scene.cameras[view.camera] for view in views)
    tolerance_m = options.tolerance_m + options.shake_sds * float(scene.shake_rad.max())
    return triangulate.robust(cameras, np.stack([view.usable for view in views]), tolerance_m)


def credible(scene: SceneModel, views: list[Observation], options: SeedingOptions | None = None) -> Array:
    """(joint,): from 0 to 1, how far the views agree on each joint and make bones of the right length."""
    options = options or SeedingOptions()
    return np.nan_to_num(plausible(agreed(scene, views, options), scene.bone_lengths, options))


def plausible(points: Array, bone_lengths: bones.BoneLengths, options: SeedingOptions | None = None) -> Array:
    """(joint,): the share of each joint's bones that have about their length; NaN if none is known."""
    options = options or SeedingOptions()
    excess = (
        np.abs(bones.lengths(points) - bone_lengths.mean_m)
        - options.slacks * bones.SLACK_M
        - options.length_share * bone_lengths.mean_m
    )
    ends = np.concatenate([bones.STARTS, bones.ENDS])
    good, known = (
        np.bincount(ends, np.tile(each, 2), len(BODY)) for each in (excess < options.tolerance_m, np.isfinite(excess))
    )
    return np.where(known > 0, good / np.maximum(known, 1), np.nan)


def from_views(scene: SceneModel, views: list[Observation], options: SeedingOptions | None = None) -> Array | None:
    """The joints on which the views agree, if those make up most of what they share and look like the person."""
    options = options or SeedingOptions()
    best, best_count = None, 0.0
    for swaps in itertools.product((False, True), repeat=2):
        turned = [view.reordered(SWAPS[-1]) if swap else view for view, swap in zip(views, swaps, strict=False)]
        points = agreed(scene, turned + views[2:], options)
        points[plausible(points, scene.bone_lengths, options) < options.least_sound] = np.nan
        count = is_known(points).sum() * (
            1 - options.inside_out_cost * reflected_share(points[None]) - options.swap_cost * sum(swaps)
        )
        if count > best_count:
            best, best_count = points, count
    shared = (np.sum([view.seen for view in views], axis=0) >= 2).sum()
    return (
        best if best is not None and is_known(best).sum() >= max(FEWEST_AGREED, options.least_shared * shared) else None
    )
