"""Notices a camera that may lie on its side or upside down, from the people in it.

One view of a person cannot tell that from somebody who lies on the floor, so the advice leaves it to the user.
"""

import math

import numpy as np

from body.skeleton import BODY, HIPS, SHOULDERS
from capture.detection import Detection
from capture.image.picture import Orientation

# People stand or sit while they set up, so only the start is judged: later they may lie down on purpose.
JUDGED_S = 2.0
LEAST_SHARE = 0.9
LEAST_CONFIDENCE = 0.5


class SidewaysDetector:
    """Judges once, from the first seconds with somebody in view. `orientation` is what the source already applies."""

    def __init__(self, name: str, orientation: Orientation = Orientation()) -> None:  # noqa: B008
        self._name = name
        self._orientation = orientation
        self._votes = np.zeros(4)
        self._first_s = math.inf
        self._is_judged = False

    def observe(self, detection: Detection) -> str | None:
        """Advice for the user, at most once."""
        quarter_turns = None if self._is_judged else _quarter_turns_to_upright(detection)
        if quarter_turns is None:
            return None
        self._votes[quarter_turns] += 1
        self._first_s = min(self._first_s, detection.time_s)
        self._is_judged = detection.time_s - self._first_s >= JUDGED_S
        quarter_turns = int(self._votes.argmax())
        if not self._is_judged or quarter_turns == 0 or self._votes[quarter_turns] < LEAST_SHARE * self._votes.sum():
            return None
        degrees = 90 * self._orientation.then(Orientation(quarter_turns)).quarter_turns
        picture = "upside down" if quarter_turns == 2 else "sideways"
        return (
            f"the person in {self._name} is not upright. That is fine if they lie or bend down; "
            f"if it is the picture that is {picture}, give it {degrees} in --rotate"
        )


def _quarter_turns_to_upright(detection: Detection) -> int | None:
    """Clockwise quarter turns that put the most prominent person's head up."""
    for person in detection.people[:1]:
        for lower, upper in ((HIPS, SHOULDERS), (SHOULDERS, BODY.pair("eye"))):
            if person.confidence[[*lower, *upper]].min() > LEAST_CONFIDENCE:
                x, y = person.points[upper].mean(0) - person.points[lower].mean(0)
                return round(math.atan2(-x, -y) / (math.pi / 2)) % 4
    return None
