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
class AdaptiveTimeout:
    """How long to wait for a first frame: long at first, and then little more than this source has needed."""

    _needed_s: float | None = None
    _attempts: int = 0

    def next_wait_s(self) -> float:
        self._attempts += 1
        if self._needed_s is None or self._attempts % 5 == 0:  # it may have become slower
            return FIRST_FRAME_S
        return min(STALL_S + 2 * self._needed_s, FIRST_FRAME_S)

    def record_success(self, after_s: float) -> None:
        """A first frame came `after_s` from the start of the attempt."""
        self._needed_s = after_s
        self._attempts = 0


class DeviceClock:
    """Puts a device's own stamps on our clock, free of the network's jitter.

    The unknown is the offset o between the clocks. Frame k bears the device's stamp d_k, and arrives at

        a_k = d_k + o + delay_k,    delay_k >= 0.

    So the least a_k - d_k is the best estimate of o. That minimum may rise slowly, since the clocks drift apart:

        o_k = min(a_k - d_k, o_(k-1) + DRIFT (a_k - a_(k-1))),    stamp_k = d_k + o_k.

    It starts again from a_k - d_k if that rises by over `JUMP_S` in one frame. After Olson,
    "A Passive Solution to the Sensor Synchronization Problem".
    """

    # Quartz clocks drift apart by well under this share.
    DRIFT = 1e-3
    # A frame that seems this much later than the one before it shows that the device's clock has jumped.
    JUMP_S = 1.0

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._arrived_s = -math.inf
        self._stamp_s = -math.inf
        self._last_observed_s = -math.inf
        self._on_time_s = -math.inf

    @property
    def backlogged_s(self) -> float:
        """For how long every frame has been over `LONGEST_QUEUE_S` late."""
        return self._arrived_s - self._on_time_s

    def stamp(self, device_s: float, arrived_s: float) -> float:
        observed_s = arrived_s - device_s
        drifted_s = self._offset_s + self.DRIFT * (arrived_s - self._arrived_s)
        self._offset_s = observed_s if observed_s - self._last_observed_s > self.JUMP_S else min(observed_s, drifted_s)
        self._arrived_s = arrived_s
        self._last_observed_s = observed_s
        if observed_s - self._offset_s <= LONGEST_QUEUE_S:
            self._on_time_s = arrived_s
        self._stamp_s = max(device_s + self._offset_s, self._stamp_s + LEAST_STEP_S)
        return self._stamp_s
