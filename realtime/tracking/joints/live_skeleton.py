"""From the body filter's keypoints to the skeleton that is given out: joint centres, planted feet and rigid limbs."""

from dataclasses import dataclass, field

import numpy as np

from body import bones
from body.neutral import StaticTrial
from body.offsets import OFFSET_JOINTS, joint_centres
from body.rigid import above_floor, rigid, with_soles, with_steady_roll
from body.skeleton import SOLES
from calib.setup import Setup
from realtime.tracking.joints.foot_hold import FootHold, HoldOptions
from realtime.tracking.observation import ABSENT_S
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, Mask, nan_to_zero


@dataclass(frozen=True)
class SkeletonOptions:
    hold: HoldOptions = field(default_factory=HoldOptions)
    offset_tau_s: float = 0.3  # a new neutral stance is blended in over this long
    length_tau_s: float = 5.0  # and the bones' lengths are averaged over this long


class LiveSkeleton:
    """Of one person. The caller gives `trial` the keypoints for as long as the rig can be trusted."""

    def __init__(self, setup: Setup, options: SkeletonOptions) -> None:
        self._options = options
        self._is_given = np.isin(bones.NAMES, list(setup.bone_lengths_m or ()))
        self._hold = FootHold(options.hold)
        self._time_s = -np.inf
        self._offsets_m = np.zeros(len(OFFSET_JOINTS))
        self._excess_m = np.zeros(len(bones.KIND))
        self.trial = StaticTrial(setup.neutral)

    def pose(self, time_s: float, keypoints: Array, inliers: Mask, scene: SceneModel) -> Array:
        """(joint, xyz), NaN where unknown. `inliers` (camera, joint) is what each camera has just seen."""
        options = self._options
        step_s = max(time_s - self._time_s, 0.0)
        self._time_s = time_s
        kept = np.exp(-step_s / options.offset_tau_s)
        self._offsets_m = kept * self._offsets_m + (1 - kept) * self.trial.result.offsets_m(time_s)
        points = joint_centres(keypoints, self._offsets_m)
        lengths_m = self._lengths_m(points, inliers.sum(0) >= 2, step_s, scene)
        placed = above_floor(points) if scene.floor_known else points
        centres = nan_to_zero(scene.geometry.centres)
        soles = self._hold.hold(placed[SOLES], step_s, centres, inliers[:, SOLES], lengths_m)
        return rigid(points, lengths_m, with_steady_roll(with_soles(placed, soles)))

    def _lengths_m(self, points: Array, is_stereo: Mask, step_s: float, scene: SceneModel) -> Array:
        """The scene's lengths, and the running mean of how much longer the bones are seen to be."""
        excess_m = bones.lengths(points) - scene.bone_lengths.mean_m
        is_measured = is_stereo[bones.STARTS] & is_stereo[bones.ENDS] & ~self._is_given
        innovations = bones.SAME_KIND @ nan_to_zero((excess_m - self._excess_m) * is_measured) / bones.SAME_KIND.sum(1)
        self._excess_m += min(step_s, ABSENT_S) / self._options.length_tau_s * innovations
        return scene.bone_lengths.mean_m + self._excess_m
