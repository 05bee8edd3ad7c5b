"""A first pose for the body filter: from two views that agree, or from one view and the floor."""

import itertools

import numpy as np

from body import bones
from body.frames import HIPS, SHOULDERS, is_known, length
from body.prior import pose_prior
from body.sides import SWAPS
from body.skeleton import JOINT_COUNT, Array, pair
from calib import triangulate
from calib.camera import Camera
from calib.start import inside_out
from realtime.observation import Observation
from realtime.stage import Stage

TOLERANCE_M = 0.04
FEWEST_AGREED = 5
FEWEST_SEEN = 3
BACKBONE_PER_FLANK = 0.985
HEADINGS = np.radians(np.arange(0, 360, 15))
# How far the body as a whole may be above or below where standing would put it.
STANDING_SD_M = 0.08
FARTHEST_M = 15.0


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
    shared = (sum(view.seen.astype(int) for view in views) >= 2).sum()
    return best if best is not None and is_known(best).sum() >= max(FEWEST_AGREED, 0.5 * shared) else None


def from_one_view(camera: Camera, view: Observation, build: bones.Build) -> Array | None:
    """An average upright pose, turned and placed to look most like the view."""
    if view.seen.sum() < FEWEST_SEEN:
        return None
    prior = pose_prior()
    model = prior.mean * BACKBONE_PER_FLANK * build.length_m("flank")
    hip_height_m = 0.97 * (build.length_m("thigh") + build.length_m("shin")) + 0.08
    cos, sin, zero = np.cos(HEADINGS), np.sin(HEADINGS), np.zeros_like(HEADINGS)
    poses = model @ np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)

    plane = view.points[view.seen] / camera.lens.focal_px
    freedom_m = 0.03 + 0.5 * np.sqrt(prior.covariance.diagonal().reshape(-1, 3).mean(1))[view.seen]
    across = (camera.rotation[:2] - plane[..., None] * camera.rotation[2]) / freedom_m[:, None, None]
    feet_seen = view.seen[pair("ankle")].any()
    standing = 1 / (STANDING_SD_M * (1 if feet_seen else 2))
    matrix = np.vstack([across.reshape(-1, 3), [0, 0, standing]])
    targets = np.einsum("jra,hja->hjr", across, camera.centre - poses[:, view.seen]).reshape(len(poses), -1)
    targets = np.column_stack([targets, zero + standing * hip_height_m])
    places = np.linalg.lstsq(matrix, targets.T)[0].T
    best = int(length(places @ matrix.T - targets).argmin())
    points = poses[best] + places[best]
    depth_m = camera.from_world(points[np.concatenate([HIPS, SHOULDERS])])[:, 2].mean()
    return points if 0.3 < depth_m < FARTHEST_M else None
