"""What the user must be told of the fingers: how often they were seen, and why not."""

import numpy as np

from body.hands.skeleton import Hands
from body.skeleton import SIDES
from calib.geometry.camera import Rig
from realtime.tracking.hands.targets import SHORTEST_HAND_PX, lengths_px
from stereomocap_base.arrays import Array
from stereomocap_base.findings import Finding, Severity

# Fingers that are seen in a smaller share of the poses deserve a warning.
SELDOM = 0.5
# A cause is named if it held in this share of the poses, or of the frames.
MOSTLY = 0.5
CODES = TOO_SMALL, GAVE_WAY, SEEN = "hands_too_small", "hands_gave_way", "hands_seen"


class HandTally:
    def __init__(self) -> None:
        self.poses = 0
        self._seen = np.zeros(len(SIDES), int)
        self._small = 0
        self._small_px = 0.0
        self._frames = 0
        self._passed_over = 0

    def add(self, rig: Rig, body: Array, lengths_m: Array, hands: Hands) -> None:
        """One person's pose (joint, xyz), with hands of `lengths_m` (side,)."""
        self.poses += 1
        self._seen += hands.views.reshape(len(SIDES), -1).any(1)
        if not hands.views.any():
            sizes_px = [lengths_px(camera, body, lengths_m) for camera in rig]
            if (largest_px := np.fmax.reduce(sizes_px, axis=None, initial=np.nan)) < SHORTEST_HAND_PX:
                self._small += 1
                self._small_px += largest_px

    def add_frame(self, had_time: bool) -> None:
        """A frame of somebody whose hands are wanted."""
        self._frames += 1
        self._passed_over += not had_time

    def cause(self) -> Finding | None:
        """Why fingers are seldom seen, if they are and that is known."""
        if self._seen.max() >= SELDOM * self.poses:
            return None
        if self._small > MOSTLY * self.poses:
            size = f"a hand is about {self._small_px / self._small:.0f} pixels long, and needs {SHORTEST_HAND_PX}"
            remedy = "Come closer, or raise the resolution."
            return Finding(TOO_SMALL, f"The cameras are too far away for fingers, which stay relaxed: {size}. {remedy}")
        if self._passed_over > MOSTLY * self._frames:
            remedy = "Refining a recorded take finds them in every frame."
            return Finding(
                GAVE_WAY, f"This computer has little time to spare, so fingers give way to the body. {remedy}"
            )
        return None

    def finding(self) -> Finding | None:
        """None if there was no pose."""
        return (self.cause() or self._shares_seen()) if self.poses else None

    def _shares_seen(self) -> Finding:
        left, right = shares = self._seen / self.poses
        message = f"The left hand's fingers were seen in {left:.0%} of the poses, and the right's in {right:.0%}."
        message += " Elsewhere they are held or relaxed, not measured." if shares.min() < 1 else ""
        if shares.max() >= SELDOM:
            return Finding(SEEN, message, Severity.NOTICE)
        return Finding(SEEN, f"{message} Show bare hands to the cameras, in good light.")
