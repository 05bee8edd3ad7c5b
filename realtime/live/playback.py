"""The clock by which files are played as if they were cameras."""

import math
import threading
import time

from capture.sources.timing import LONGEST_QUEUE_S, POLL_S

# No file is played further ahead of another than this, or the other would be taken for a camera that is down.
MOST_APART_S = 0.1


class Playback:
    """Files play from `at_s` on `time.perf_counter`, at their own speed and in step with each other.

    A file cannot skip frames without decoding them. So when decoding falls behind, playback is put off by `slowed_s`,
    if it `may_slow`: beside a real camera it may not.
    """

    def __init__(self, may_slow: bool = True) -> None:
        self.at_s: float | None = None
        self.slowed_s = 0.0
        self._may_slow = may_slow
        self._next_s: dict[object, float] = {}
        self._changed = threading.Condition()

    def start(self, at_s: float) -> None:
        with self._changed:
            self.at_s = at_s
            self._changed.notify_all()

    def wait_for(self, player: object, time_s: float, stop: threading.Event) -> float:
        """Waits until `player`'s frame at `time_s` of its file is due, or for `stop`. Gives how late the frame is."""
        with self._changed:
            self._next_s[player] = time_s
            self._changed.notify_all()
            if self.at_s is not None and self._may_slow:
                self.slowed_s = max(self.slowed_s, time.perf_counter() - self.at_s - time_s - LONGEST_QUEUE_S)
            while self.at_s is None or time_s > min(self._next_s.values()) + MOST_APART_S:
                if stop.is_set():
                    return 0.0
                self._changed.wait(POLL_S)
            early_s = self.at_s + self.slowed_s + time_s - time.perf_counter()
        stop.wait(early_s)
        return max(-early_s, 0.0)

    def leave(self, player: object) -> None:
        with self._changed:
            self._next_s[player] = math.inf
            self._changed.notify_all()
