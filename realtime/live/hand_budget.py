"""Fingers get only the time that the body leaves."""

import numpy as np

from realtime.live.load import ENOUGH_HZ

# Hands may cost the body this share of its frames, which also lets a camera's own lost frame be forgotten.
SLACK = 0.05
# In frame intervals: how far behind the detector may be and still look at hands, and the most that is held against it.
ALLOWED = 0.5
MOST_OWED = 2.0
SHORT_S = 1.0  # time counts as short for this long after hands were refused
SILENT_S = 1.0  # a camera that has sent nothing for this long has no say


class HandBudget:
    """Keeps account of how far each camera's frames fall behind their due rate as they go to the detector:

        owed <- clip(owed + (the time since the last one) / interval - 1 - SLACK, 0, MOST_OWED).

    A frame whose hands make the next one late is so followed by frames without, until the detector has caught up.
    """

    def __init__(self, cameras: int) -> None:
        self._sent_s = np.full(cameras, -np.inf)
        self._owed = np.zeros(cameras)
        self._refused_s = -np.inf

    def note_sent(self, camera: int, rate_hz: float, now_s: float) -> None:
        """A frame goes to the detector, from a camera that gives `rate_hz`."""
        intervals = min(now_s - self._sent_s[camera], SILENT_S) * min(rate_hz, ENOUGH_HZ)
        self._owed[camera] = min(max(self._owed[camera] + intervals - 1 - SLACK, 0), MOST_OWED)
        self._sent_s[camera] = now_s

    def most_hands(self, now_s: float) -> int | None:
        """How many may be looked at in each of the frames that have just been noted; None for all.

        While time is short it is one, which is less likely to cost the body a frame.
        """
        if (self._owed[now_s - self._sent_s < SILENT_S] >= ALLOWED).any():
            self._refused_s = now_s
            return 0
        return 1 if now_s - self._refused_s < SHORT_S else None
