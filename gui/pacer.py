"""Decides how often to repaint, so that painting gives way before tracking does."""

import os
import time

FASTEST_S = 1 / 30
SLOWEST_S = 1 / 5
# The share of one core that the interface may take: while tracking is short of time, and while it is not.
# With cores to spare, it competes only for the interpreter.
LEAST_SHARE = 0.03 if (os.cpu_count() or 1) <= 4 else 0.15
MOST_SHARE = 0.3
# The share halves in this long when frames are being dropped, and doubles in that long when they are not.
YIELD_S = 0.3
REGAIN_S = 4.0
SMOOTHING = 0.2


class Pacer:
    def __init__(self) -> None:
        self._cpu_s = time.thread_time()
        self._cost_s = 0.0
        self._share = MOST_SHARE / 3
        self._interval_s = FASTEST_S

    @property
    def is_throttled(self) -> bool:
        return self._interval_s > FASTEST_S

    def next_interval_s(self, is_behind: bool) -> float:
        """Call once a repaint, in the thread that paints."""
        before_s = self._cpu_s
        self._cpu_s = time.thread_time()
        self._cost_s += SMOOTHING * (min(self._cpu_s - before_s, FASTEST_S) - self._cost_s)
        self._share *= 2 ** (self._interval_s / (-YIELD_S if is_behind else REGAIN_S))
        self._share = min(max(self._share, LEAST_SHARE), MOST_SHARE)
        self._interval_s = min(max(self._cost_s / self._share, FASTEST_S), SLOWEST_S)
        return self._interval_s
