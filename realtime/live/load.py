"""Whether the computer keeps up with the cameras, what is shed when it does not, and what the user can do."""

import math
from collections.abc import Sequence
from dataclasses import replace

from capture.detection import Hint, Others

# The detector counts as skipping if it looks at under this share of a camera's frames...
LEAST_SHARE = 0.8
# ...counting no more frames a second than this, since poses gain little from more.
ENOUGH_HZ = 30.0
# The user is told once that has lasted this long, and it is taken back once it has been over for as long.
LASTING_S = 3.0
# While frames are skipped, the background is described no more often than this, and not before there is a rig.
DESCRIBE_EVERY_S = 3.0
# The network sees 256 pixels of the person, so a longer side than this mostly costs decoding.
ENOUGH_SIDE_PX = 1280


class LoadMonitor:
    """`is_skipping` holds while frames are being skipped, and `is_limit` while that lasts."""

    def __init__(self) -> None:
        self.is_skipping = False
        self.is_limit = False
        self.described_s = -math.inf  # when background features last came
        self._agreed_s = -math.inf  # when the two flags last agreed, which debounces `is_limit`

    def update(self, rates_hz: Sequence[tuple[float, float]], is_searching: bool, now_s: float) -> None:
        """`rates_hz` holds each camera's frames and detections a second.

        Searching an empty room is slow on any computer, and costs no pose, so it says nothing of the limit.
        """
        self.is_skipping = any(detections < LEAST_SHARE * min(frames, ENOUGH_HZ) for frames, detections in rates_hz)
        if is_searching or self.is_skipping == self.is_limit or self._agreed_s == -math.inf:
            self._agreed_s = now_s
        elif now_s - self._agreed_s > LASTING_S:
            self.is_limit = self.is_skipping
            self._agreed_s = now_s

    def shed(self, hint: Hint, has_rig: bool, now_s: float) -> Hint:
        """The same hint, less the optional work if frames are being skipped."""
        if not self.is_skipping:
            return hint
        may_describe = has_rig and now_s - self.described_s > DESCRIBE_EVERY_S
        others = Others.NEAR if hint.others is Others.MOVING else hint.others
        return replace(hint, others=others, describe=hint.describe if may_describe else None, is_hurried=True)


def limit_advice(model: str, sizes: Sequence[tuple[int, int]]) -> str:
    """What it means that the computer is the limit, and the remedies that apply to this capture."""
    remedies = ["close other programs", "plug the computer in"]
    if max(map(max, sizes)) > ENOUGH_SIDE_PX:
        remedies.append("set the cameras to 720p")
    if model != "lite":
        remedies.append("use --model lite")
    if len(sizes) > 2:
        remedies.append("use fewer cameras")
    return (
        "This computer is the limit: it skips frames, and predicts their poses. "
        f"To help it, {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )
