"""The times of the output frames, and when each of them can be given."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stereomocap_base.arrays import Array, Mask

# A detection this little after an output frame still counts for it.
SIMULTANEOUS_S = 0.008


@dataclass(frozen=True)
class ClockOptions:
    down_s: float = 0.15  # a camera that is this late, beyond two frames, is down
    # The body filter takes a frame this much older than its state without harm, so no output waits for less.
    out_of_order_s: float = 0.035
    interval_gain: float = 0.15  # the frame interval is averaged over about seven frames
    longest_interval_s: float = 1.0  # a longer gap says nothing of the rate


class Cadence:
    """When each camera's latest event was, and its usual interval. Every array is (camera,).

    `stamps_s` are on each camera's own clock. `arrived_s` are those plus `shifts_s`: the order in which they are fed.
    """

    def __init__(self, shifts_s: Array, options: ClockOptions) -> None:
        self._shifts_s = shifts_s
        self._options = options
        self.stamps_s = np.full(len(shifts_s), -np.inf)
        self.arrived_s = np.full(len(shifts_s), -np.inf)
        self.intervals_s = np.full(len(shifts_s), 1 / 30)
        self._began_s = -np.inf

    def note(self, camera: int, stamp_s: float) -> None:
        if (step_s := stamp_s - self.stamps_s[camera]) < self._options.longest_interval_s:
            usual_s = self.intervals_s[camera]
            self.intervals_s[camera] += self._options.interval_gain * (min(max(step_s, 1e-3), 3 * usual_s) - usual_s)
        self.stamps_s[camera] = stamp_s
        self.arrived_s[camera] = stamp_s + self._shifts_s[camera]
        if self._began_s == -np.inf:
            self._began_s = self.arrived_s[camera]

    def since(self, arrived_s: Array) -> Array:
        """How long before the latest event each of these arrivals was, or else the first event; NaN before any."""
        if self._began_s == -np.inf:
            return np.full_like(arrived_s, np.nan)
        return np.asarray(self.arrived_s.max() - np.maximum(arrived_s, self._began_s))


class OutputClock:
    """Each frame of the first camera that is up gets an output frame, whether or not the detector looked at it.

    An output frame waits for a camera whose frames are known to come late: a rig is only as prompt as its slowest one.
    `detections` is the cadence of the frames that were looked at, which is all that the filters know of time.
    """

    def __init__(self, start_offsets_s: Sequence[float], options: ClockOptions) -> None:
        self._options = options
        self._shifts_s = np.array(start_offsets_s, float)
        self._frames = Cadence(self._shifts_s, options)
        self.detections = Cadence(self._shifts_s, options)
        self._last_s = -math.inf
        self._due: deque[float] = deque()
        self._detected_s: list[float] = []
        self._observed_s = -math.inf

    def note_frame(self, camera: int, stamp_s: float, offsets_s: Sequence[float]) -> None:
        self._frames.note(camera, stamp_s)
        time_s = float(stamp_s + offsets_s[camera])
        if camera == self.up.argmax() and time_s > self._last_s:
            self._last_s = time_s
            self._due.append(time_s)

    def note_detection(self, camera: int, stamp_s: float, offsets_s: Sequence[float]) -> None:
        self.detections.note(camera, stamp_s)
        self._detected_s.append(float(stamp_s + offsets_s[camera]))

    def next_time_s(self, offsets_s: Sequence[float], before_s: float = math.inf) -> float | None:
        """The time of the oldest output frame that is ready, if that is earlier than `before_s`."""
        if not self._due or self._due[0] >= before_s:
            return None
        reached_s = self._frames.arrived_s.max() + (offsets_s - self._shifts_s)[self.up].min()
        return self._due.popleft() if self._due[0] <= reached_s + self._options.out_of_order_s else None

    def observed_s(self, output_s: float) -> float:
        """The time of the latest detection that counts for an output frame, and no later than it. Ask in order."""
        counted_s = [time_s for time_s in self._detected_s if time_s <= output_s + SIMULTANEOUS_S]
        self._detected_s = [time_s for time_s in self._detected_s if time_s > output_s + SIMULTANEOUS_S]
        self._observed_s = max([self._observed_s, *counted_s])
        return min(self._observed_s, output_s)

    def remaining(self) -> list[float]:
        return [self._due.popleft() for _ in range(len(self._due))]

    @property
    def up(self) -> Mask:
        """(camera,): whose frames are coming. The others have not begun, have stalled or have ended."""
        frames = self._frames
        return frames.since(frames.arrived_s) < 2 * frames.intervals_s + self._options.down_s
