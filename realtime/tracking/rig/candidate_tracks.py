"""The last seconds of everybody whom one camera sees."""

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
    """The last seconds of one person in one camera."""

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
        newest_first = list(takewhile(lambda frame: frame.stamp_s >= since_s, reversed(self.frames)))
        if len(newest_first) < 2:
            return None
        columns = zip(*((frame.stamp_s, frame.points, frame.confidence) for frame in newest_first[::-1]), strict=True)
        time_s, points, confidence = map(np.array, columns)
        return KeypointTrack(time_s, points, confidence)


class CandidateTracks:
    """Keeps one camera's people apart, until it is known which of them the other cameras see too."""

    def __init__(self) -> None:
        self._buffers = [TrackBuffer()]

    @property
    def main(self) -> TrackBuffer:
        return self._buffers[0]

    def add(self, observations: list[Observation]) -> None:
        """Somebody new continues the track of somebody who is missing: detectors lose and rename people."""
        by_identity = {buffer.frames[-1].person.identity: buffer for buffer in self._buffers if buffer.frames}
        known = [by_identity.get(each.person.identity) for each in observations]
        free = [buffer for buffer in self._buffers if buffer not in known]
        for observation, buffer in zip(observations, known, strict=True):
            if buffer is None and not free and len(self._buffers) < MOST_PEOPLE:
                self._buffers.append(TrackBuffer())
                free.append(self._buffers[-1])
            if buffer := buffer or (free.pop(0) if free else None):
                buffer.add(observation)

    def ranked(self, since_s: float, is_main_first: bool) -> list[tuple[TrackBuffer, KeypointTrack]]:
        """Those who have been seen the largest and the longest come first, or else after the main one."""

        def rank(buffer: TrackBuffer, track: KeypointTrack) -> tuple[bool, float]:
            size = float(np.nan_to_num(nan_quantile(apparent_scale(track.points[::5]))))
            return is_main_first and buffer is self.main, len(track.time_s) * size

        found = [(buffer, track) for buffer in self._buffers if (track := buffer.track(since_s))]
        return sorted(found, key=lambda each: rank(*each), reverse=True) if len(found) > 1 else found

    def keep_only(self, buffer: TrackBuffer) -> None:
        self._buffers = [buffer]
