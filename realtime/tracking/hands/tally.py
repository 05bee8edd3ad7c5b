"""What the user must be told of the fingers: how often they were seen, and why not."""

import numpy as np

from body.hands.skeleton import Hands
from body.skeleton import SIDES
from calib.geometry.camera import Rig
from realtime.tracking.hands.targets import SHORTEST_HAND_PX, lengths_px
from stereomocap_base.arrays import Array
from stereomocap_base.findings import Finding, Severity

# The cameras are too far away if, in this share of the poses, none saw a finger or showed a hand large enough.
MOSTLY = 0.5
FEWEST_POSES = 10
# Fingers that are seen in a smaller share of the poses deserve a warning.
SELDOM = 0.25
CODES = ("hands_too_small", "hands_seen")


class HandTally:
    def __init__(self) -> None:
        self._poses = 0
        self._seen = np.zeros(len(SIDES), int)
        self._small = 0
        self._small_px = 0.0

    def add(self, rig: Rig, body: Array, lengths_m: Array, hands: Hands) -> None:
        """One person's pose (joint, xyz), with hands of `lengths_m` (side,)."""
        self._poses += 1
        self._seen += hands.views.reshape(len(SIDES), -1).any(1)
        if not hands.views.any():
            sizes_px = [lengths_px(camera, body, lengths_m) for camera in rig]
            if (largest_px := np.fmax.reduce(sizes_px, axis=None, initial=np.nan)) < SHORTEST_HAND_PX:
                self._small += 1
                self._small_px += largest_px

    def too_far(self, fewest_poses: int = FEWEST_POSES) -> Finding | None:
        if self._poses < fewest_poses or self._small <= MOSTLY * self._poses:
            return None
        message = (
            f"The cameras are too far away for fingers: a hand is about {self._small_px / self._small:.0f} pixels long, "
            f"and needs {SHORTEST_HAND_PX} at least, so it is shown relaxed. Come closer, or raise the resolution."
        )
        return Finding(CODES[0], message)

    def finding(self) -> Finding | None:
        """None if there was no pose."""
        if self._poses == 0 or (too_far := self.too_far(1)):
            return too_far if self._poses else None
        left, right = shares = self._seen / self._poses
        message = f"The left hand's fingers were seen in {left:.0%} of the poses, and the right's in {right:.0%}."
        message += " Elsewhere they are held or relaxed, not measured." if shares.min() < 1 else ""
        if shares.max() >= SELDOM:
            return Finding(CODES[1], message, Severity.NOTICE)
        return Finding(CODES[1], f"{message} Show bare hands in good light, or add them by `refine --hands`.")
