"""Rates and delays of a stream, in memory that does not grow."""

import collections
import time

import numpy as np

RECENT_S = 2.0
LONGEST_DELAY_MS = 2000


class RateMeter:
    """Events a second, lately. One thread may tick while others read."""

    def __init__(self) -> None:
        self.count = 0
        self._times_s: collections.deque[float] = collections.deque(maxlen=256)

    def tick(self) -> None:
        self.count += 1
        self._times_s.append(time.perf_counter())

    @property
    def rate(self) -> float:
        now_s = time.perf_counter()
        recent = [time_s for time_s in self._times_s.copy() if now_s - time_s < RECENT_S]
        if len(recent) < 2:
            return 0.0
        return (len(recent) - 1) / max(recent[-1] - recent[0], now_s - recent[1], 1e-3)


class DelayMeter:
    """Every delay so far, to the millisecond."""

    def __init__(self) -> None:
        self._counts = np.zeros(LONGEST_DELAY_MS + 1, int)

    def add(self, delay_s: float) -> None:
        self._counts[min(max(round(1000 * delay_s), 0), LONGEST_DELAY_MS)] += 1

    def percentile_ms(self, percent: float) -> int | None:
        total = self._counts.sum()
        return int(np.searchsorted(self._counts.cumsum(), total * percent / 100)) if total else None
