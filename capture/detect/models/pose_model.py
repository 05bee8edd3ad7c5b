"""What the detector needs of a pose model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from body.keypoints import Person
from capture.image.crop import Crop
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array

if TYPE_CHECKING:
    from capture.detect.models.network import Network


@dataclass(frozen=True, eq=False)
class Estimate:
    """One person in one crop. `points`, `confidence` and `pose_3d` are as in `Person`, but that `points` also
    holds the model's guesses beyond the picture's edge.

    `quality`, from 0 to 1, compares estimates of one model. `next_crop` is the crop that fits this pose best.
    """

    points: Array
    confidence: Array
    pose_3d: Array | None
    quality: float
    next_crop: Crop

    def person(self, rgb: Pyramid, identity: int = 0) -> Person:
        """Without the guesses beyond the picture's edge."""
        inside = is_inside(self.points, rgb)
        points = np.where(inside[:, None], self.points, np.nan)
        return Person(points, np.where(inside, self.confidence, 0.0), identity, self.pose_3d)


class PoseModel(Protocol):
    """Holds no state between calls, so cameras can share one from their own threads."""

    network: "Network"  # the one that `estimate` runs

    def propose(self, rgb: Pyramid, view: Crop) -> list[Crop]:
        """A rough crop for each person in `view`, the likeliest first."""

    def estimate(self, rgb: Pyramid, crop: Crop) -> Estimate | None:
        """The person whom `crop` is centred on, if anybody is there."""

    def crop_around(self, points: Array) -> Crop | None:
        """The crop for a person at `points` (joint, xy); None if too many are NaN."""


def is_inside(points: Array, rgb: Pyramid) -> np.ndarray:
    """Which of `points` (..., xy) lie in the picture."""
    return np.asarray(((points >= -0.5) & (points <= (rgb.shape[1] - 0.5, rgb.shape[0] - 0.5))).all(-1))


def sigmoid(logits: np.ndarray) -> Array:
    return 1 / (1 + np.exp(np.minimum(-logits, 60), dtype=float))
