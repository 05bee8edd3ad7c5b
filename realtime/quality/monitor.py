"""Takes snapshots as a capture goes on, and judges its last seconds."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from body.keypoints import FEWEST_JOINTS, Person
from body.motion import SAME_TIME_S
from body.skeleton import BODY
from calib.geometry.camera import Rig
from calib.setup import Setup
from capture.take.reader import track_of
from realtime.quality import faults
from realtime.quality.snapshot import EVERY_S, Snapshot, confident_at
from realtime.quality.verdict import Verdict
from stereomocap_base.arrays import Array

RECENT_S = 2.5
RECENT_FOR_CLOCKS_S = 15.0
# A snapshot waits this long for each camera's next frame, so that its keypoints can be interpolated.
LONGEST_WAIT_S = 0.5
# Frames are kept for long enough to serve a camera that runs a second ahead of the others.
KEPT_S = 2.0

# One camera's latest stamps, each with the followed person.
Frames = deque[tuple[float, Person | None]]


class QualityMonitor:
    """`verdict` holds what is wrong with the last seconds. `has_checked` says that a rig has been checked at all."""

    def __init__(self, cameras: int) -> None:
        self._snapshots: deque[Snapshot] = deque(maxlen=round(RECENT_FOR_CLOCKS_S / EVERY_S))
        self.verdict = Verdict()
        self.has_checked = False
        self._frames: list[Frames] = [deque() for _ in range(cameras)]
        self._gains = np.ones(cameras)
        self._begun: Snapshot | None = None
        self._stamps_s: list[float] = []
        self._due_s = -np.inf

    @property
    def latest(self) -> Snapshot | None:
        return self._snapshots[-1] if self._snapshots else None

    def note_detection(self, camera: int, stamp_s: float, person: Person | None, gain: float) -> None:
        frames = self._frames[camera]
        if not frames or stamp_s > frames[-1][0]:
            frames.append((stamp_s, person))
        while frames[0][0] < stamp_s - KEPT_S:
            frames.popleft()
        self._gains[camera] = gain

    def is_due(self, time_s: float, views: np.ndarray) -> bool:
        """The first row that two cameras saw is checked at once."""
        is_first = not self.has_checked and (views > 1).sum() >= FEWEST_JOINTS
        return self._begun is None and (time_s >= self._due_s or bool(is_first))

    def begin_snapshot(self, time_s: float, rig: Rig | None, offsets_s: Sequence[float], points: Array) -> None:
        """With a row of the result. Its keypoints follow, once every camera has passed that time."""
        unseen = np.full((len(self._frames), len(BODY), 2), np.nan)
        self._begun = Snapshot(time_s, unseen, self._gains.copy(), rig, points)
        self._stamps_s = [time_s - offset_s for offset_s in offsets_s]
        self._due_s = time_s + EVERY_S - SAME_TIME_S

    def finish_snapshot(self, now_s: float, setup: Setup) -> Snapshot | None:
        """The snapshot that was begun, if it is ready now. The verdict is then renewed."""
        if self._begun is None:
            return None
        wanted = list(zip(self._frames, self._stamps_s, strict=True))
        has_passed = all(frames and frames[-1][0] >= stamp_s for frames, stamp_s in wanted)
        if not has_passed and now_s < self._begun.time_s + LONGEST_WAIT_S:
            return None
        self._snapshots.append(self._begun.with_pixels(np.array([_pixels_at(*each) for each in wanted])))
        self._begun = None
        self.has_checked |= self._snapshots[-1].is_stereo
        self._judge(setup)
        return self.latest

    def _judge(self, setup: Setup) -> None:
        kept = list(self._snapshots)
        recent = [each for each in kept if each.time_s > kept[-1].time_s - RECENT_S]
        found = (check(kept if check is faults.clock_drifts else recent, setup) for check in faults.CHECKS)
        self.verdict = Verdict(tuple(filter(None, found)))


def _pixels_at(frames: Frames, stamp_s: float) -> Array:
    near = [frame for frame in frames if abs(frame[0] - stamp_s) < LONGEST_WAIT_S]
    track = track_of(np.array([at_s for at_s, _ in near]), [person for _, person in near])
    return confident_at(track, stamp_s)
