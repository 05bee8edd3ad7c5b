"""The order in which live detections reach the tracker."""

import math
from dataclasses import dataclass, field

from capture.detection import Detection

# Longer than a usual detection, and short enough that one slow frame does not stall the poses.
LONGEST_WAIT_S = 0.025


@dataclass
class Turns:
    """The first camera's detections make the rows, so each waits for the others' frames that belong in its row.

    Those are the earlier ones, and any from a camera that has been silent since the last row. Without the second
    rule, two cameras in phase would swap places at random, and a quarter of the rows would have a stale view.
    """

    _held: Detection | None = None
    _until_s: float = math.inf
    _heard: set[int] = field(default_factory=set)

    def wait_s(self, now_s: float) -> float:
        """How soon `due` must be called again."""
        return max(self._until_s - now_s, 0.0)

    def due(self, arrived: Detection | None, times_out: dict[int, float], now_s: float) -> list[Detection]:
        """What to feed now. `times_out` has, by camera, the time of the frame that the detector was last given."""
        due = []
        if arrived and arrived.camera == 0:
            due += [self._held] if self._held else []
            self._held, self._until_s = arrived, now_s + LONGEST_WAIT_S
        elif arrived:
            due.append(arrived)
            self._heard.add(arrived.camera)
        if held := self._held:
            coming = {
                camera: time_s for camera, time_s in times_out.items() if camera not in (0, arrived and arrived.camera)
            }
            awaited = any(time_s <= held.time_s or camera not in self._heard for camera, time_s in coming.items())
            if not awaited or now_s >= self._until_s:
                due.append(held)
                self._held, self._until_s, self._heard = None, math.inf, set()
        return due
