"""A body as one camera sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from body.motion import frame_interval_s
from body.skeleton import BODY
from stereomocap_base.arrays import Array

# Below this confidence a detector is guessing, not seeing.
LEAST_CONFIDENCE = 0.2


def sigma_scale(confidence: Array) -> Array:
    """A keypoint's error as a multiple of a clearly seen one's; NaN where it is too unsure to use."""
    return np.where(confidence >= LEAST_CONFIDENCE, 1 + 2.5 * np.maximum(0.8 - confidence, 0), np.nan)


@dataclass(frozen=True, eq=False)
class Person:
    """One person in one picture.

    `points` is (joint, xy) in pixels, NaN where not seen; `confidence` is (joint,) from 0 to 1.
    `identity` stays the same while one camera follows one person; it means nothing to another camera.
    `pose_3d` is the detector's own guess at the 3D pose, if it makes one: (joint, xyz) in metres about the
    mid-hip, on the picture's axes (x right, y down, z away).
    """

    points: Array
    confidence: Array
    identity: int = 0
    pose_3d: Array | None = None

    def __post_init__(self) -> None:
        if self.points.shape != (len(BODY), 2) or self.confidence.shape != (len(BODY),):
            raise ValueError(f"a person has {len(BODY)} joints, not {self.points.shape}")


@dataclass(frozen=True, eq=False)
class KeypointTrack:
    """One person in one camera over time, on that camera's own clock.

    `time_s` is (frame,), `points` (frame, joint, xy) and `confidence` (frame, joint), as in `Person`.
    """

    time_s: Array
    points: Array
    confidence: Array

    def __post_init__(self) -> None:
        shape = (len(self.time_s), len(BODY))
        if self.points.shape != (*shape, 2) or self.confidence.shape != shape:
            raise ValueError(f"points {self.points.shape} and confidence {self.confidence.shape} do not fit {shape}")

    @cached_property
    def interval_s(self) -> float:
        return frame_interval_s(self.time_s)

    @cached_property
    def packed(self) -> Array:
        """(frame, joint, 3): x, y and confidence."""
        return np.concatenate([self.points, self.confidence[..., None]], -1)

    def normalised(self, normalise: Callable[[Array], Array]) -> "KeypointTrack":
        return KeypointTrack(self.time_s, normalise(self.points), self.confidence)
