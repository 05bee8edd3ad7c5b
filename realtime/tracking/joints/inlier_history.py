"""Which keypoints of which camera the body filter has believed, and when."""

from dataclasses import dataclass

import numpy as np

from body.skeleton import BODY
from realtime.tracking.observation import Observation
from stereomocap_base.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class CredenceOptions:
    carry_s: float = 2.0  # a joint that is in no picture is inferred for this long
    latest_frames: float = 1.6  # a camera's last frame is no older than this many of its intervals, jitter included
    # Depth is measured while two cameras have seen this many joints in this time.
    stereo_joints: int = 3
    stereo_s: float = 0.3
    agreeing_share: float = 0.7  # a frame is believed if this share of its keypoints are


class InlierHistory:
    """`believed_s` (camera, joint) is when a keypoint was last accepted, and `doubted_s` for how long it has been
    refused. `shown_s` (joint,) is when any picture last held the joint. `intervals_s` is as in `Follower`.
    """

    def __init__(self, intervals_s: Array, options: CredenceOptions) -> None:
        self.intervals_s, self._options = intervals_s, options
        self.believed_s = np.full((len(intervals_s), len(BODY)), -np.inf)
        self.doubted_s, self.shown_s = np.zeros_like(self.believed_s), np.full(len(BODY), -np.inf)
        self._agrees = [False] * len(intervals_s)

    def note(self, view: Observation, believed: Mask, time_s: float) -> None:
        camera = view.camera
        self.believed_s[camera, believed] = time_s
        self.doubted_s[camera] = (self.doubted_s[camera] + self.intervals_s[camera]) * (view.seen & ~believed)
        self._agrees[camera] = bool(believed.sum() > self._options.agreeing_share * view.seen.sum())

    def reorder(self, order: Indices) -> None:
        self.believed_s, self.shown_s = self.believed_s[:, order], self.shown_s[order]

    def alive(self, time_s: float) -> Mask:
        """(joint,): those that are worth giving."""
        return self.shown_s > time_s - self._options.carry_s

    def seeing(self, time_s: float, within_s: float = 0.0) -> Mask:
        """(camera, joint): believed in that camera's last frame, or within the given time."""
        return time_s - self.believed_s < np.maximum(self._options.latest_frames * self.intervals_s, within_s)[:, None]

    def has_stereo(self, time_s: float) -> bool:
        twice = self.seeing(time_s, self._options.stereo_s).sum(0) >= 2
        return bool(twice.sum() >= self._options.stereo_joints)

    def disagrees(self, camera: int) -> bool:
        """Whether another camera's last frame was believed, and this one's was not."""
        return any(self._agrees) and not self._agrees[camera]
