"""What a fit of the rig learns of the person and the detector on the way. To the rig, these are nuisance parameters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from body import bones
from body.keypoints import KEYPOINT_SD_M
from body.skeleton import BODY
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import Similarity


@dataclass(frozen=True, eq=False)
class PersonModel:
    """`lengths_m` (bone,) are in the rig's own scale, and each may be off by its `slack_m` in one sample.

    `noise_m` (joint,) is a keypoint's standard deviation, and `biases_m` (camera, joint, xy) its lasting error.
    Both are in metres at an average adult.
    `floor` is (a, b, h) in z = a x + b y + h, the plane on which the lowest heel or toe lies; None if not known.
    """

    lengths_m: Array
    slack_m: Array
    noise_m: Array
    biases_m: Array
    floor: Array | None = None

    @classmethod
    def usual(cls, cameras: int, height_m: float, slack_m: float) -> Self:
        slack = np.hypot(bones.SLACK_M, slack_m) * height_m / bones.AVERAGE_HEIGHT_M
        biases_m = np.zeros((cameras, len(BODY), 2))
        return cls(bones.SHARES * height_m, slack, np.full(len(BODY), KEYPOINT_SD_M), biases_m)

    @property
    def size(self) -> float:
        """As a multiple of an average adult's."""
        return float(np.median((self.lengths_m / bones.SHARES)[bones.LONG])) / bones.AVERAGE_HEIGHT_M

    def transformed(self, new_from_world: Similarity) -> Self:
        floor = self.floor
        if floor is not None:
            normal = new_from_world.rotation @ np.append(-floor[:2], 1.0)
            floor = np.append(-normal[:2], normal @ new_from_world(np.array([0, 0, floor[2]]))) / normal[2]
        scale = new_from_world.scale
        return replace(self, lengths_m=scale * self.lengths_m, slack_m=scale * self.slack_m, floor=floor)
