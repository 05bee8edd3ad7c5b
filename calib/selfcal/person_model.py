"""What a fit of the rig learns of the people and the detector on the way. To the rig, these are nuisance parameters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from body import bones
from body.keypoints import KEYPOINT_SD_M
from body.skeleton import BODY
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.rotations import Similarity


@dataclass(frozen=True, eq=False)
class PersonModel:
    """`lengths_m` (person, bone) are in the rig's own scale. Each may be off by its `slack_m` (bone,) in one sample.

    `labels` (person,) are those of their samples, in rising order. The first person sets the scale.
    `noise_m` (joint,) is a keypoint's standard deviation, and `biases_m` (person, camera, joint, xy) its lasting
    error. Both are in metres at an average adult.
    `floor` is (a, b, h) in z = a x + b y + h, the plane on which the lowest heel or toe lies; None if not known.
    """

    labels: Indices
    lengths_m: Array
    slack_m: Array
    noise_m: Array
    biases_m: Array
    floor: Array | None = None

    @classmethod
    def usual(cls, cameras: int, heights_m: dict[int, float], slack_m: float) -> Self:
        """`heights_m` are by label."""
        labels = sorted(heights_m)
        lengths_m = np.outer([heights_m[label] for label in labels], bones.SHARES)
        slack = np.hypot(bones.SLACK_M, slack_m) * heights_m[labels[0]] / bones.AVERAGE_HEIGHT_M
        biases_m = np.zeros((len(labels), cameras, len(BODY), 2))
        return cls(np.array(labels), lengths_m, slack, np.full(len(BODY), KEYPOINT_SD_M), biases_m)

    @classmethod
    def of_poses(cls, cameras: int, points: Array, labels: Indices, slack_m: float) -> Self:
        """Of usual proportions, at the sizes of the poses (sample, joint, xyz), which have those `labels`."""
        heights_m = {label: bones.height_m(points[labels == label]) for label in set(labels.tolist()) or {0}}
        return cls.usual(cameras, heights_m, slack_m)

    @property
    def sizes(self) -> Array:
        """(person,), as multiples of an average adult's."""
        return np.median((self.lengths_m / bones.SHARES)[:, bones.LONG], 1) / bones.AVERAGE_HEIGHT_M

    @property
    def size(self) -> float:
        """The first person's."""
        return float(self.sizes[0])

    def rows(self, labels: Indices) -> Indices:
        """Which person each of these labels is. All must be among the model's."""
        return np.searchsorted(self.labels, labels)

    def transformed(self, new_from_world: Similarity) -> Self:
        floor = self.floor
        if floor is not None:
            normal = new_from_world.rotation @ np.append(-floor[:2], 1.0)
            floor = np.append(-normal[:2], normal @ new_from_world(np.array([0, 0, floor[2]]))) / normal[2]
        scale = new_from_world.scale
        return replace(self, lengths_m=scale * self.lengths_m, slack_m=scale * self.slack_m, floor=floor)
