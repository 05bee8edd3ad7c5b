"""The terms that keep each pose human: bone lengths, proportions, joint limits and the pose prior."""

import numpy as np

from body import bones
from body.priors import limits
from body.priors.pose_prior import KNOWN_SD, pose_prior
from body.torso import torso_frame
from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.options import AdjustOptions
from offline.refine.adjust.state import GlobalParameters, Trajectories
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import length

SIZE_SD_M = 1e-5


def add_bones(normal: NormalEquations, cameras: GlobalParameters, paths: Trajectories, slack_m: Array) -> None:
    """Each bone keeps its length within `slack_m` (bone,)."""
    slots = paths.slots
    used = np.flatnonzero((slots[bones.STARTS] >= 0) & (slots[bones.ENDS] >= 0))
    starts, ends, columns = slots[bones.STARTS[used]], slots[bones.ENDS[used]], cameras.lengths[used]
    signs = np.zeros((paths.vectors.shape[1], len(used)))
    signs[starts, np.arange(len(used))], signs[ends, np.arange(len(used))] = 1, -1

    vectors = paths.vectors[:, starts] - paths.vectors[:, ends]
    lengths = np.maximum(length(vectors), 1e-6)
    along, excess = vectors / lengths[..., None], lengths - cameras.lengths_m[used]
    weights = slack_m[used] ** -2.0
    normal.gradient += signs @ ((weights * excess)[..., None] * along)
    # A stretched bone also resists turning. Without that curvature, steps overshoot.
    turning = weights * excess.clip(0) / lengths
    blocks = ((weights - turning)[..., None] * along)[..., None] * along[..., None, :]
    blocks += turning[..., None, None] * np.eye(3)
    normal.own[0] += (signs**2 @ blocks.reshape(len(blocks), -1, 9)).reshape(len(blocks), -1, 3, 3)
    normal.add_blocks(0, starts, ends, -blocks)
    normal.add_blocks(0, ends, starts, -blocks)
    normal.add_border(columns, starts, -weights[:, None] * along)
    normal.add_border(columns, ends, weights[:, None] * along)
    normal.corner[columns, columns] += len(blocks) * weights
    normal.shared_gradient[columns] -= weights * excess.sum(0)


def add_proportions(normal: NormalEquations, cameras: GlobalParameters, ruler: Array, options: AdjustOptions) -> None:
    """Bones are near the usual proportions or the lengths that the user gave, and alike on the left and right.

    The sum of the lengths, weighted by `ruler` (bone,), stays as it is: the views cannot tell the body's size.
    """
    normal.add_shared(
        cameras.lengths, ruler[None] / SIZE_SD_M, ruler[None] @ cameras.values[cameras.lengths] / SIZE_SD_M
    )
    bone_lengths, change = cameras.bone_lengths, cameras.values[cameras.lengths]
    each = np.eye(len(change))
    unlike = (each - bones.SAME_KIND / bones.SAME_KIND.sum(1)) / options.asymmetry_m * np.sqrt(2)
    normal.add_shared(cameras.lengths, unlike, unlike @ cameras.lengths_m)
    usual = each / bone_lengths.sd_m * options.proportion_weight
    normal.add_shared(cameras.lengths, usual, usual @ change)


def add_pose_prior(normal: NormalEquations, paths: Trajectories, options: AdjustOptions, habit: float) -> None:
    """The Gaussian prior over poses, with the torso's frame taken as it now stands."""
    stride = max(1, round(options.prior_every_s / paths.timeline.step_s))
    knots, count = slice(0, None, stride), len(paths.joints)
    points = paths.points[knots]
    origin, axes, backbone = torso_frame(points)
    size = float(np.median(backbone))
    prior = pose_prior()
    entries = (3 * paths.joints + np.arange(3)[:, None]).ravel()
    information = np.linalg.inv(prior.covariance[np.ix_(entries, entries)] + KNOWN_SD**2 * np.eye(len(entries)))
    # Where the body is says nothing of its pose.
    shifts = information @ np.kron(np.eye(3), np.ones((count, 1)))
    information -= shifts @ np.linalg.solve(shifts.reshape(3, count, 3).sum(1), shifts.T)

    away = (axes @ (points[:, paths.joints] - origin[:, None]).mT / size - prior.mean[paths.joints].T).reshape(
        len(points), -1
    )
    pull = away @ information
    # Heavy tails: a pose far from any that the prior was learned on is let be.
    weights = (
        habit * stride * paths.timeline.step_s / options.prior_memory_s / (1 + np.vecdot(pull, away) / len(entries))
    )
    normal.gradient[knots, :count] += (weights / size)[:, None, None] * (pull.reshape(-1, 3, count).mT @ axes)
    turns = np.einsum("k,kac,kbd->kcdab", weights / size**2, axes, axes).reshape(-1, 9)
    blocks = turns @ information.reshape(3, count, 3, count).transpose(0, 2, 1, 3).reshape(9, -1)
    normal.add_dense(knots, blocks.reshape(-1, 3, 3, count, count).transpose(0, 1, 3, 2, 4))


def add_limits(normal: NormalEquations, paths: Trajectories, options: AdjustOptions) -> None:
    """Joints beyond their limits are drawn to the nearest pose within them."""
    points = paths.points
    beyond = np.nan_to_num(points - limits.nearest_valid(points))[:, paths.joints]
    distance = length(beyond)
    weights = (distance > 0) / (options.limit_sd_m**2 + distance**2)
    joints = slice(len(paths.joints))
    normal.gradient[:, joints] += weights[..., None] * beyond
    normal.own[0, :, joints] += weights[..., None, None] * np.eye(3)
