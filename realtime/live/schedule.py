"""Which live frames the detector looks at, and how long the rows wait for its answers.

While the detector keeps up, each camera's frame goes as soon as its last one is back.
Once frames have to be skipped, the detector works in rounds.
A camera sends one frame a round, and a round ends when all its frames are back.
The next round takes the newest frames that show one moment.
So the cameras get equal shares, and their detections come in pairs that can be triangulated.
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
class Ticket:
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
        self.out: dict[int, Ticket] = {}  # by camera: what the detector has now
        self._waiting: list[deque[Ticket]] = [deque() for _ in range(cameras)]
        self._served: set[int] = set()
        self._sent_since_skip = KEEPING_UP_FRAMES
        self._batches: list[list[Ticket]] = []

    def add(self, ticket: Ticket) -> None:
        waiting = self._waiting[ticket.camera]
        waiting.append(ticket)
        while self._deadline_s(waiting[0]) < ticket.arrived_s:
            waiting.popleft()
            self._sent_since_skip = 0

    def dispatch(self) -> list[Ticket]:
        """The frames to send to the detector now."""
        if not self.out or self._sent_since_skip >= KEEPING_UP_FRAMES:
            self._served = {ticket.camera for batch in self._batches for ticket in batch}
        queues = [queue for camera, queue in enumerate(self._waiting) if queue and camera not in self._served]
        if not queues:
            return []
        # The latest moment that all these cameras have reached, and the first one's frame that makes its row.
        reached_s = min(self._time_s(queue[-1]) for queue in queues)
        row_s = next(time_s for time_s in map(self._time_s, queues[0]) if time_s >= reached_s - SIMULTANEOUS_S)
        batch = [self._take(queue, row_s + SIMULTANEOUS_S) for queue in queues]
        self._batches.append(batch)
        for ticket in batch:
            self.out[ticket.camera] = ticket
            self._served.add(ticket.camera)
        return batch

    def finish(self, camera: int, detection: Detection | None) -> list[Ticket]:
        """A camera's frame is back, or lost. Gives those that were sent with it, once all are, for one row to take."""
        ticket = self.out.pop(camera)
        ticket.detection = detection
        batch = next(batch for batch in self._batches if ticket in batch)
        if any(each in batch for each in self.out.values()):
            return []
        self._batches.remove(batch)
        return batch

    def horizon_s(self, now_s: float) -> float:
        """Rows before this time have no detection left to wait for."""
        return min((self._time_s(ticket) for ticket in self._awaited(now_s)), default=math.inf) - SIMULTANEOUS_S

    def wait_s(self, now_s: float) -> float:
        """How soon the horizon may move with no news."""
        return min((self._deadline_s(ticket) for ticket in self._awaited(now_s)), default=math.inf) - now_s

    def _take(self, queue: deque[Ticket], latest_s: float) -> Ticket:
        """The newest frame up to `latest_s`, or else the oldest. Those before it are skipped."""
        ticket = queue.popleft()
        self._sent_since_skip += 1
        while queue and self._time_s(queue[0]) <= latest_s:
            self._sent_since_skip = 0
            ticket = queue.popleft()
        return ticket

    def _awaited(self, now_s: float) -> list[Ticket]:
        groups: list[Sequence[Ticket]] = [*self._batches, *self._waiting]
        return [ticket for group in groups for ticket in group if self._deadline_s(ticket) > now_s]

    def _time_s(self, ticket: Ticket) -> float:
        return ticket.stamp_s + self.offsets_s[ticket.camera]

    def _deadline_s(self, ticket: Ticket) -> float:
        """Rows wait anyway for the camera whose frames come latest, so the others' frames have that much longer."""
        return ticket.arrived_s + LONGEST_WAIT_S + self.offsets_s[ticket.camera] - min(self.offsets_s)
