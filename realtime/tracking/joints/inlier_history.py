"""Which keypoints of which camera have been inliers of the body filter, and when."""

from dataclasses import dataclass

import numpy as np

from body.skeleton import BODY
from calib.selfcal.rig_fit import LEAST_INLIER_SHARE
from realtime.tracking.observation import Observation
from stereomocap_base.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class HistoryOptions:
    carry_s: float = 2.0  # a joint that is in no picture is inferred for this long
    latest_frames: float = 1.6  # a camera's last frame is no older than this many of its intervals, jitter included
    recent_s: float = 0.15  # a joint counts as seen by a camera for this long after it was an inlier there
    # Depth is measured while two cameras have seen this many joints in this time.
    stereo_joints: int = 3
    stereo_s: float = 0.3


class InlierHistory:
    """`inlier_s` (camera, joint) is when a keypoint was last an inlier, and `outlier_for_s` for how long it has been an
    outlier. `shown_s` (joint,) is when any picture last held the joint. `intervals_s` is as in `BodyTracker`.
    """

    def __init__(self, intervals_s: Array, options: HistoryOptions) -> None:
        self._intervals_s = intervals_s
        self._options = options
        self.inlier_s = np.full((len(intervals_s), len(BODY)), -np.inf)
        self.outlier_for_s = np.zeros_like(self.inlier_s)
        self.shown_s = np.full(len(BODY), -np.inf)
        self._agrees = [False] * len(intervals_s)

    def add(self, view: Observation, inliers: Mask, time_s: float) -> None:
        camera = view.camera
        self.inlier_s[camera, inliers] = time_s
        longer_s = self.outlier_for_s[camera] + self._intervals_s[camera]
        self.outlier_for_s[camera] = np.where(view.seen & ~inliers, longer_s, 0)
        self._agrees[camera] = bool(inliers.sum() > LEAST_INLIER_SHARE * view.seen.sum())

    def reorder(self, order: Indices) -> None:
        self.inlier_s = self.inlier_s[:, order]
        self.shown_s = self.shown_s[order]

    def alive(self, time_s: float) -> Mask:
        """(joint,): shown by some picture lately enough to be worth giving."""
        return self.shown_s > time_s - self._options.carry_s

    def inliers(self, time_s: float, within_s: float = 0.0) -> Mask:
        """(camera, joint): an inlier in that camera's last frame, or within the given time."""
        return time_s - self.inlier_s < np.maximum(self._options.latest_frames * self._intervals_s, within_s)[:, None]

    def recent_inliers(self, time_s: float) -> Mask:
        return self.inliers(time_s, self._options.recent_s)

    def has_stereo(self, time_s: float, within_s: float = 0.0) -> bool:
        twice = self.inliers(time_s, max(within_s, self._options.stereo_s)).sum(0) >= 2
        return bool(twice.sum() >= self._options.stereo_joints)

    def is_confirmed(self, camera: int) -> bool:
        """Whether this camera's last frame was mostly inliers, and so was another's at about that time."""
        if not self._agrees[camera]:
            return False
        inliers = self.inliers(float(self.inlier_s[camera].max())).any(1)
        return bool(np.count_nonzero(inliers & np.array(self._agrees)) >= 2)

    def disagrees(self, camera: int) -> bool:
        """Whether another camera's last frame was mostly inliers, and this one's was not."""
        return any(self._agrees) and not self._agrees[camera]
