"""Which moments get a row of the live result, and when each row can be given."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ClockOptions:
    down_s: float = 0.15  # a camera that is this late, beyond two frames, is down
    # The body filter takes a frame this much older than its state without harm, so no row waits for less.
    out_of_order_s: float = 0.035
    interval_gain: float = 0.15  # the frame interval is averaged over about seven frames
    longest_interval_s: float = 1.0  # a longer gap says nothing of the rate


class RowClock:
    """Each frame of the first camera that is up gets a row.

    A row waits for a camera whose frames are known to come late: stereo is only as prompt as its slower half.
    `stamps_s` (camera,) are on each camera's own clock; `arrived_s` are in the order in which frames are fed.
    """

    def __init__(self, cameras: int, start_offset_s: float, options: ClockOptions) -> None:
        self._options = options
        self.stamps_s, self.arrived_s = np.full((2, cameras), -np.inf)
        self.intervals_s = np.full(cameras, 1 / 30)
        self._shifts_s = start_offset_s * (np.arange(cameras) == 1)
        self._began_s = self._last_s = -np.inf
        self._due: deque[float] = deque()

    def note(self, camera: int, stamp_s: float) -> None:
        if (step_s := stamp_s - self.stamps_s[camera]) < self._options.longest_interval_s:
            usual_s = self.intervals_s[camera]
            self.intervals_s[camera] += self._options.interval_gain * (min(max(step_s, 1e-3), 3 * usual_s) - usual_s)
        self.stamps_s[camera], self.arrived_s[camera] = stamp_s, stamp_s + self._shifts_s[camera]
        if self._began_s == -np.inf:
            self._began_s = self.arrived_s[camera]

    def since(self, arrived_s: np.ndarray) -> np.ndarray:
        """How long ago each of these arrivals was, or else the start."""
        return np.asarray(self.arrived_s.max() - np.maximum(arrived_s, self._began_s))

    def next_row(self, camera: int, offsets_s: Sequence[float]) -> float | None:
        """The time of a row that the frame just noted has made ready."""
        up = self.since(self.arrived_s) < 2 * self.intervals_s + self._options.down_s
        time_s = float(self.stamps_s[camera] + offsets_s[camera])
        if camera == up.argmax() and time_s > self._last_s:
            self._last_s = time_s
            self._due.append(time_s)
        reached_s = self.arrived_s.max() + (offsets_s - self._shifts_s)[up].min()
        return self._due.popleft() if self._due and self._due[0] <= reached_s + self._options.out_of_order_s else None

    def remaining(self) -> list[float]:
        return [self._due.popleft() for _ in range(len(self._due))]
