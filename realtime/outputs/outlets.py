"""Where a live session's poses go, and what is counted of them on the way."""

import collections
import threading
import time
from collections.abc import Callable
from typing import Protocol

from realtime.live.meters import DelayMeter, RateMeter
from realtime.outputs.summary import Tally, is_posed
from realtime.state import Pose

RECENT_POSES = 60


class PoseSink(Protocol):
    def send(self, pose: Pose) -> None:
        """Must never block."""

    def close(self) -> None: ...


class Outlets:
    """Any thread may call. `fresh` meters the poses with a fresh detection from every camera."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self.sinks: tuple[PoseSink, ...] = ()
        self.recent: collections.deque[Pose] = collections.deque(maxlen=RECENT_POSES)
        self.tally = Tally()
        self.fresh = RateMeter()
        self.delays = DelayMeter()
        self._notify = notify
        self._lock = threading.RLock()

    @property
    def pose(self) -> Pose | None:
        return self.recent[-1] if self.recent else None

    def attach(self, sink: PoseSink) -> None:
        with self._lock:
            self.sinks = (*self.sinks, sink)

    def detach(self, sink: PoseSink) -> None:
        with self._lock:
            if sink in self.sinks:
                self.sinks = tuple(each for each in self.sinks if each is not sink)
                sink.close()

    def send(self, pose: Pose, origin_s: float) -> None:
        """`origin_s` is the poses' time 0 on `time.perf_counter`. A sink that fails is detached."""
        with self._lock:
            for sink in self.sinks:
                try:
                    sink.send(pose)
                except Exception as error:
                    self._notify(f"Poses no longer go to {type(sink).__name__}, which failed: {error}")
                    self.detach(sink)
        self.recent.append(pose)
        self.tally.add(pose)
        self.delays.add(time.perf_counter() - origin_s - pose.time_s)
        if pose.fresh and is_posed(pose):
            self.fresh.tick()

    def close(self) -> None:
        for sink in self.sinks:
            self.detach(sink)
