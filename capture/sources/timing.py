"""How long live sources are waited for, and how their frames are put on this computer's clock."""

import math
from dataclasses import dataclass

# A waiting source looks at its stop signal this often.
POLL_S = 0.1
# Wi-Fi pauses for up to a second. A source that is silent for longer than this is opened afresh.
STALL_S = 2.0
# Phone apps start their camera only when somebody connects, and some webcam drivers are as slow.
FIRST_FRAME_S = 20.0
# Two frames that arrive together are stamped this far apart, so that time always advances.
LEAST_STEP_S = 1e-3
# No queue on a live frame's way holds it for longer than this.
LONGEST_QUEUE_S = 0.5


@dataclass
class Patience:
    """How long to wait for a first frame: long at first, and then little more than this source has needed."""

    _needed_s: float | None = None
    _misses: int = 0

    def next_wait_s(self) -> float:
        self._misses += 1
        if self._needed_s is None or self._misses % 5 == 0:  # it may have become slower
            return FIRST_FRAME_S
        return min(STALL_S + 2 * self._needed_s, FIRST_FRAME_S)

    def rewarded(self, after_s: float) -> None:
        self._needed_s = after_s
        self._misses = 0


class DeviceClock:
    """Puts a device's own stamps on our clock, free of the network's jitter.

    Delay only adds, so the frame that came quickest shows the offset between the clocks.
    """

    # Quartz clocks drift apart by well under this share.
    DRIFT = 1e-3
    # A frame that seems this much later than the one before it shows that the device's clock has jumped.
    JUMP_S = 1.0

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._arrived_s = self._stamp_s = self._seen_s = self._prompt_s = -math.inf

    @property
    def backlogged_s(self) -> float:
        """For how long every frame has been over `LONGEST_QUEUE_S` late."""
        return self._arrived_s - self._prompt_s

    def stamp(self, device_s: float, arrived_s: float) -> float:
        seen_s = arrived_s - device_s
        drifted_s = self._offset_s + self.DRIFT * (arrived_s - self._arrived_s)
        self._offset_s = seen_s if seen_s - self._seen_s > self.JUMP_S else min(seen_s, drifted_s)
        self._arrived_s = arrived_s
        self._seen_s = seen_s
        if seen_s - self._offset_s <= LONGEST_QUEUE_S:
            self._prompt_s = arrived_s
        self._stamp_s = max(device_s + self._offset_s, self._stamp_s + LEAST_STEP_S)
        return self._stamp_s
