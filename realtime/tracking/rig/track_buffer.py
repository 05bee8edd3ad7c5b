"""The last seconds of everybody whom one camera has seen."""

from collections import deque
from itertools import takewhile

import numpy as np

from body.bones import apparent_scale
from body.keypoints import KeypointTrack
from realtime.tracking.observation import Observation
from stereomocap_base.arrays import nan_quantile

KEPT_S = 12.0
MOST_PEOPLE = 3


class TrackBuffer:
    def __init__(self) -> None:
        self.frames: deque[Observation] = deque()

    def add(self, observation: Observation) -> None:
        if not self.frames or observation.stamp_s > self.frames[-1].stamp_s:
            self.frames.append(observation)
        self.forget_before(observation.stamp_s - KEPT_S)

    def forget_before(self, stamp_s: float) -> None:
        while self.frames and self.frames[0].stamp_s < stamp_s:
            self.frames.popleft()

    def track(self, since_s: float = -np.inf) -> KeypointTrack | None:
        frames = [*takewhile(lambda frame: frame.stamp_s >= since_s, reversed(self.frames))][::-1]
        if len(frames) < 2:
            return None
        parts = zip(*((frame.stamp_s, frame.points, frame.confidence) for frame in frames), strict=True)
        return KeypointTrack(*(np.array(part) for part in parts))


class CandidateTracks:
    """Keeps people apart until it is known which of them the other camera sees too."""

    def __init__(self) -> None:
        self._trails: list[TrackBuffer] = []

    def add(self, observations: list[Observation]) -> None:
        """Somebody new continues the trail of somebody who is missing: detectors lose and rename people."""
        by_identity = {trail.frames[-1].person.identity: trail for trail in self._trails if trail.frames}
        known = [by_identity.get(each.person.identity) for each in observations]
        free = [trail for trail in self._trails if trail not in known]
        for observation, trail in zip(observations, known, strict=True):
            if trail is None and not free and len(self._trails) < MOST_PEOPLE:
                self._trails.append(TrackBuffer())
                free.append(self._trails[-1])
            if trail := trail or (free.pop(0) if free else None):
                trail.add(observation)

    def candidates(self) -> list[tuple[TrackBuffer, KeypointTrack]]:
        """Those who have been seen the largest and the longest come first."""
        found = [(trail, track) for trail in self._trails if (track := trail.track())]

        def prominence(each: tuple[TrackBuffer, KeypointTrack]) -> float:
            return len(each[1].time_s) * float(np.nan_to_num(nan_quantile(apparent_scale(each[1].points[::5]))))

        return sorted(found, key=prominence, reverse=True)

    def keep_only(self, trail: TrackBuffer) -> None:
        self._trails = [trail]

    @property
    def main(self) -> TrackBuffer:
        if not self._trails:
            self._trails.append(TrackBuffer())
        return self._trails[0]
