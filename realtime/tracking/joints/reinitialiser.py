"""Starts joints of the body filter, or starts them again, where two views agree that they are.

A gated filter can be trapped in two ways. A joint whose keypoints are all outliers is never corrected. And a joint on
the wrong side of its bone looks nearly right in each view, so only triangulation shows it.
Either must outlast a detector's gross errors before the joint is started again.
"""

from dataclasses import dataclass

import numpy as np

from body import bones
from body.keypoints import FEWEST_JOINTS, GROSS_ERROR_S, INLIER_M
from body.priors.pose_prior import complete
from body.skeleton import BODY
from calib.geometry import triangulate
from calib.geometry.camera import Rig
from realtime.tracking.joints.body_filter import BodyFilter
from realtime.tracking.joints.inlier_history import InlierHistory
from realtime.tracking.observation import Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, Mask, is_known
from stereomocap_base.vectors import cross, length, unit

# A triangulated bone may be off by this share of its length, beyond its slack and an inlier's tolerance.
LENGTH_TOLERANCE = 0.2


@dataclass(frozen=True)
class ReinitialiserOptions:
    # The views are triangulated this many times in a gross error's time, and a joint must be far off in all of them.
    checks: int = 4
    # Far is beyond an inlier's tolerance, plus a view's lasting error over the sine of the angle between the rays.
    bias_m: float = 0.025


def triangulate_views(cameras: Rig, views: list[Observation]) -> Array:
    """(joint, xyz), NaN where no two views agree."""
    own = tuple(cameras[view.camera] for view in views)
    return triangulate.robust(own, np.stack([view.usable for view in views]), INLIER_M)


def plausibility(points: Array, bone_lengths: bones.BoneLengths) -> Array:
    """(joint,): the share of each joint's known bones that have about their length; NaN if it has none."""
    tolerance_m = LENGTH_TOLERANCE * bone_lengths.mean_m + 3 * bones.SLACK_M + INLIER_M
    error_m = np.abs(bones.lengths(points) - bone_lengths.mean_m)
    ends = np.concatenate([bones.STARTS, bones.ENDS])
    good = np.bincount(ends, np.tile(error_m < tolerance_m, 2), len(points))
    known = np.bincount(ends, np.tile(np.isfinite(error_m), 2), len(points))
    return np.where(known > 0, good / np.maximum(known, 1), np.nan)


def triangulate_body(scene: SceneModel, views: list[Observation]) -> Array | None:
    """The plausible joints on which the views agree, if those are most of the joints that they share."""
    points = triangulate_views(scene.cameras, views)
    points[plausibility(points, scene.bone_lengths) < 1 / 2] = np.nan
    shared = np.count_nonzero(np.sum([view.seen for view in views], axis=0) >= 2)
    return points if is_known(points).sum() >= max(FEWEST_JOINTS, shared / 2) else None


class JointReinitialiser:
    def __init__(self, history: InlierHistory, options: ReinitialiserOptions) -> None:
        self._history = history
        self._options = options
        self._checked_s = -np.inf
        self._failed_checks = np.zeros(len(BODY), int)

    def mark_lost(self, camera: int, joints: Mask) -> None:
        """The filter is known to have these joints wrong, so they are started again without waiting."""
        self._history.outlier_for_s[camera, joints] = GROSS_ERROR_S

    def reinitialise(self, body: BodyFilter, views: list[Observation], time_s: float, cameras: Rig) -> bool:
        """Starts the joints that the filter has lost or never had. Returns whether there were any.

        The first of `views` is the new one.
        """
        history = self._history
        view = views[0]
        alive = history.alive(time_s)
        new = view.seen & ~alive
        lost = view.seen & (history.outlier_for_s[view.camera] >= GROSS_ERROR_S)
        is_check_due = time_s - self._checked_s >= GROSS_ERROR_S / self._options.checks
        triangulated = np.zeros_like(alive)
        if len(views) > 1 and (is_check_due or (new | lost).any()):
            points = triangulate_views(cameras, views)
            if is_check_due:
                self._checked_s = time_s
                lost |= view.seen & self._far_for_long(body.at(time_s), points, views, cameras)
            triangulated = (new | lost) & is_known(points)
        if not (new | lost).any():
            return False

        if triangulated.any():
            body.reinitialise(triangulated, points, is_triangulated=True)
        if (new & ~triangulated).any():
            likeliest = complete(np.where((alive | triangulated)[:, None], body.points, np.nan))
            guess = np.where(np.isfinite(likeliest), likeliest, body.points)
            body.reinitialise(new & ~triangulated, guess, is_triangulated=False)
        # With no second view to go by, a joint that is an inlier nowhere stays in place, but is no longer trusted.
        untrusted = lost & ~triangulated & ~history.inliers(time_s, GROSS_ERROR_S).any(0)
        body.reinitialise(untrusted, body.points.copy(), is_triangulated=False)
        history.outlier_for_s[:, triangulated | untrusted] = 0
        return bool((new | triangulated | untrusted).any())

    def _far_for_long(self, points: Array, triangulated: Array, views: list[Observation], cameras: Rig) -> Mask:
        """The joints of `points` that were far from their triangulation at each of the last checks that had one."""
        own, *others = (unit(points - cameras[view.camera].centre) for view in views)
        sine = np.max([length(cross(own, other)) for other in others], 0)
        is_far = (length(triangulated - points) - INLIER_M) * sine > self._options.bias_m
        self._failed_checks[is_far] += 1
        self._failed_checks[is_known(triangulated) & ~is_far] = 0
        lost = self._failed_checks >= self._options.checks
        self._failed_checks[lost] = 0
        return np.asarray(lost)
