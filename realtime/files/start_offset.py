"""Finds out, from their first keypoints, that two files began further apart than the tracker can reach."""

import numpy as np

from calib.selfcal.clock_offset import start_offset
from calib.setup import Setup
from capture.detection import Detection
from capture.take.reader import track_of

PROBED_S = 40.0


class StartOffsetFound(Exception):
    """The files must be tracked afresh, with `offset_s` added to the second one's times."""

    def __init__(self, offset_s: float) -> None:
        self.offset_s = offset_s


class StartOffsetProbe:
    """Raises StartOffsetFound, at most once: when it has seen `PROBED_S` of both files, or at `check`."""

    def __init__(self, setup: Setup) -> None:
        self._lenses = setup.lenses
        self._seen: list[list[Detection]] = [[], []] if len(setup.lenses) == 2 and not setup.start_offset_s else []

    def add(self, detection: Detection) -> None:
        if self._seen:
            self._seen[detection.camera].append(detection)
            if all(seen and seen[-1].time_s - seen[0].time_s > PROBED_S for seen in self._seen):
                self.check()

    def check(self) -> None:
        tracks = [
            track_of(np.array([each.time_s for each in seen]), [next(iter(each.people), None) for each in seen])
            for seen in self._seen
        ]
        self._seen = []
        if tracks and (offset_s := start_offset(tracks, self._lenses)):
            raise StartOffsetFound(offset_s)
