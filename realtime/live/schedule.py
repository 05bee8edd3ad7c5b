"""Which live frames the detector looks at, and how long the rows wait for its answers.

While the detector keeps up, each camera's frame goes as soon as its last one is back.
Once frames have to be skipped, the detector works in rounds.
A camera sends one frame a round, and a round ends when all its frames are back.
The next round takes the newest frames that were taken at the same time.
So the cameras get equal shares, and their detections come in sets that can be triangulated.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from capture.detection import Detection
from capture.image.picture import Picture
from realtime.tracking.output_clock import SIMULTANEOUS_S

# A row waits this long for the detector, and is then predicted. It outlasts a round on a slow laptop.
LONGEST_WAIT_S = 0.11
# The rounds end after this many frames with none skipped. They make one camera wait for another's slow frame.
KEEPING_UP_FRAMES = 30


@dataclass(eq=False)
class PendingFrame:
    """A frame on its way through the detector.

    `stamp_s` is on its camera's clock. `arrived_s` is on the computer's: for a file, when the frame was due.
    """

    camera: int
    stamp_s: float
    arrived_s: float
    picture: Picture
    detection: Detection | None = None


class Schedule:
    """Holds no clock, thread or socket. The caller keeps `offsets_s`, which put each camera's stamps on the first's."""

    def __init__(self, cameras: int) -> None:
        self.offsets_s: Sequence[float] = [0.0] * cameras
        self.in_flight: dict[int, PendingFrame] = {}  # by camera: what the detector has now
        self._waiting: list[deque[PendingFrame]] = [deque() for _ in range(cameras)]
        self._served: set[int] = set()
        self._sent_since_skip = KEEPING_UP_FRAMES
        self._batches: list[list[PendingFrame]] = []

    def add(self, pending: PendingFrame) -> None:
        waiting = self._waiting[pending.camera]
        waiting.append(pending)
        while self._deadline_s(waiting[0]) < pending.arrived_s:
            waiting.popleft()
            self._sent_since_skip = 0

    def dispatch(self) -> list[PendingFrame]:
        """The frames to send to the detector now."""
        if not self.in_flight or self._sent_since_skip >= KEEPING_UP_FRAMES:
            self._served = {pending.camera for batch in self._batches for pending in batch}
        queues = [queue for camera, queue in enumerate(self._waiting) if queue and camera not in self._served]
        if not queues:
            return []
        # The latest time that all these cameras have reached, and the first one's frame that makes its row.
        reached_s = min(self._time_s(queue[-1]) for queue in queues)
        row_s = next(time_s for time_s in map(self._time_s, queues[0]) if time_s >= reached_s - SIMULTANEOUS_S)
        batch = [self._take(queue, row_s + SIMULTANEOUS_S) for queue in queues]
        self._batches.append(batch)
        for pending in batch:
            self.in_flight[pending.camera] = pending
            self._served.add(pending.camera)
        return batch

    def finish(self, camera: int, detection: Detection | None) -> list[PendingFrame]:
        """A camera's frame is back, or lost. Gives those that were sent with it, once all are, for one row to take."""
        pending = self.in_flight.pop(camera)
        pending.detection = detection
        batch = next(batch for batch in self._batches if pending in batch)
        if any(each in batch for each in self.in_flight.values()):
            return []
        self._batches.remove(batch)
        return batch

    def horizon_s(self, now_s: float) -> float:
        """Rows before this time have no detection left to wait for."""
        return min((self._time_s(pending) for pending in self._awaited(now_s)), default=math.inf) - SIMULTANEOUS_S

    def wait_s(self, now_s: float) -> float:
        """The time to the next deadline, when the horizon moves even if no frame or detection has come."""
        return min((self._deadline_s(pending) for pending in self._awaited(now_s)), default=math.inf) - now_s

    def _take(self, queue: deque[PendingFrame], latest_s: float) -> PendingFrame:
        """The newest frame up to `latest_s`, or else the oldest. Those before it are skipped."""
        pending = queue.popleft()
        self._sent_since_skip += 1
        while queue and self._time_s(queue[0]) <= latest_s:
            self._sent_since_skip = 0
            pending = queue.popleft()
        return pending

    def _awaited(self, now_s: float) -> list[PendingFrame]:
        groups: list[Sequence[PendingFrame]] = [*self._batches, *self._waiting]
        return [pending for group in groups for pending in group if self._deadline_s(pending) > now_s]

    def _time_s(self, pending: PendingFrame) -> float:
        return pending.stamp_s + self.offsets_s[pending.camera]

    def _deadline_s(self, pending: PendingFrame) -> float:
        """Rows wait anyway for the camera whose frames come latest, so the others' frames have that much longer."""
        return pending.arrived_s + LONGEST_WAIT_S + self.offsets_s[pending.camera] - min(self.offsets_s)
