"""Joints on which two views agree, for starting the body filter or part of it."""

import itertools

import numpy as np

from body import bones
from body.frames import is_known
from body.sides import SWAPS
from body.skeleton import JOINT_COUNT, Array
from calib import triangulate
from calib.start import inside_out
from realtime.observation import Observation
from realtime.stage import Stage

TOLERANCE_M = 0.04
FEWEST_AGREED = 5


def agreed(stage: Stage, views: list[Observation]) -> Array:
    """(joint, xyz), NaN where no two views agree."""
    cameras = tuple(stage.cameras[view.camera] for view in views)
    tolerance_m = TOLERANCE_M + 4 * float(stage.shake_rad.max())
    return triangulate.agreed(cameras, np.stack([view.usable for view in views]), tolerance_m)


def credible(stage: Stage, views: list[Observation]) -> Array:
    """(joint,): from 0 to 1, how far the views agree on each joint and make bones of the right length."""
    return np.nan_to_num(plausible(agreed(stage, views), stage.build))


def plausible(points: Array, build: bones.Build) -> Array:
    """(joint,): the share of each joint's bones that have about their length; NaN if none is known."""
    excess = np.abs(bones.lengths(points) - build.lengths_m) - 3 * bones.SLACK_M - 0.2 * build.lengths_m
    ends = np.concatenate([bones.STARTS, bones.ENDS])
    good, known = (np.bincount(ends, np.tile(each, 2), JOINT_COUNT) for each in (excess < 0.04, np.isfinite(excess)))
    return np.where(known > 0, good / np.maximum(known, 1), np.nan)


def from_views(stage: Stage, views: list[Observation]) -> Array | None:
    """The joints on which the views agree, if those make up most of what they share and look like the person."""
    best, best_count = None, 0.0
    for swaps in itertools.product((False, True), repeat=2):
        turned = [view.reordered(SWAPS[-1]) if swap else view for view, swap in zip(views, swaps, strict=False)]
        points = agreed(stage, turned + views[2:])
        points[plausible(points, stage.build) < 0.5] = np.nan
        count = is_known(points).sum() * (1 - 0.3 * inside_out(points[None]) - 0.1 * sum(swaps))
        if count > best_count:
            best, best_count = points, count
    shared = (np.sum([view.seen for view in views], axis=0) >= 2).sum()
    return best if best is not None and is_known(best).sum() >= max(FEWEST_AGREED, 0.5 * shared) else None
