"""Tests whether a camera's view still fits the rig."""

from dataclasses import dataclass
from enum import IntEnum, auto


class Consistency(IntEnum):
    """Whether a view fits the rig, from the best to the worst."""

    CONSISTENT = auto()
    SUSPECT = auto()  # the latest samples do not, which may be a detector's gross error
    INCONSISTENT = auto()  # they have not for long enough to doubt the rig


@dataclass(frozen=True)
class MonitorOptions:
    # The views are inconsistent once the median innovation has exceeded this, and so many sways, for this long.
    raise_m: float = 0.05
    sways: float = 2.5
    raise_s: float = 0.35
    clear_m: float = 0.03


class EpipolarMonitor:
    """A test of the rig filter's innovations, with hysteresis.

    `since_s` is the time from which the views have been inconsistent, or None.
    """

    def __init__(self, options: MonitorOptions) -> None:
        self._options = options
        self.clear()

    def clear(self) -> None:
        self.since_s: float | None = None
        self.suspect_s = 0.0

    @property
    def consistency(self) -> Consistency:
        if self.since_s is not None:
            return Consistency.INCONSISTENT
        return Consistency.SUSPECT if self.suspect_s > 0 else Consistency.CONSISTENT

    def add(self, innovation_m: float, sway_m: float, elapsed_s: float, time_s: float) -> None:
        options = self._options
        if innovation_m > options.raise_m + options.sways * sway_m:
            self.suspect_s += min(elapsed_s, 0.9 * options.raise_s)  # so that one sample is never enough
        else:
            self.suspect_s = 0.0
        if innovation_m < options.clear_m + sway_m:
            self.since_s = None
        elif self.since_s is None and self.suspect_s > options.raise_s:
            # The first of those samples may be from before the change, so it is left out.
            self.since_s = time_s - self.suspect_s + options.raise_s / 2
