"""Decide, from the rig filter's innovations, that the views have stopped agreeing."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class AlarmOptions:
    # The alarm is raised when the typical joint is this far off its epipolar line, beyond any shake, for this long.
    raise_m: float = 0.05
    shakes: float = 2.5
    raise_s: float = 0.35
    clear_m: float = 0.03
    # A cause is looked for after this many seconds of the person in both views, and then ever less often.
    first_try_s: float = 0.6
    slowest_s: float = 2.0


class EpipolarMonitor:
    """`since_s` is when the disagreement began, once it has lasted; else None."""

    def __init__(self, options: AlarmOptions) -> None:
        self._options = options
        self.since_s: float | None = None
        self.disagreeing_s = self._tried_s = 0.0

    def note(self, epipolar_m: float, shake_m: float, elapsed_s: float, at_s: float, together_s: float) -> None:
        options = self._options
        disagreeing = epipolar_m > options.raise_m + options.shakes * shake_m
        self.disagreeing_s = self.disagreeing_s + min(elapsed_s, 0.9 * options.raise_s) if disagreeing else 0.0
        if epipolar_m < options.clear_m + shake_m:
            self.since_s = None
        elif self.since_s is None and self.disagreeing_s > options.raise_s:
            # The first of those moments may be from before the change, so it is left out.
            self.since_s = at_s - self.disagreeing_s + options.raise_s / 2
            self._tried_s = together_s - self.disagreeing_s

    def should_try(self, now_s: float, together_s: float) -> bool:
        """Whether to look for the cause now."""
        options = self._options
        if self.since_s is None:
            return False
        if together_s - self._tried_s < np.clip((now_s - self.since_s) / 2, options.first_try_s, options.slowest_s):
            return False
        self._tried_s = together_s
        return True

    def clear(self) -> None:
        self.since_s, self.disagreeing_s = None, 0.0
