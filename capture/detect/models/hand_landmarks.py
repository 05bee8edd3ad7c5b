"""Zhang et al., "MediaPipe Hands: On-device Real-time Hand Tracking": its landmark network, run from its weights."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from body.hands.skeleton import CHAINS, INDEX_KNUCKLE, LANDMARKS, MIDDLE_KNUCKLE, RING_KNUCKLE, WRIST
from capture.image.crop import Crop
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array

SIZE = 224
# The landmarks in the crop, whether it holds a hand, whether that is a right one, and the landmarks in metres.
OUTPUTS = ("Identity", "Identity_1", "Identity_2", "Identity_3")
# The network expects a crop of twice the box round these landmarks, moved by a tenth of the box towards the fingers.
FRAMED = np.array([WRIST, CHAINS[0, 2], *CHAINS[:, :2].ravel()])
MARGIN = 2.0
SHIFT = 0.1


@dataclass(frozen=True, eq=False)
class HandEstimate:
    """`points` and `depths` are as in `HandKeypoints`. `presence` is the probability that it is a hand."""

    points: Array
    depths: Array
    presence: float
    right_probability: float

    def handedness(self, side: int) -> float:
        """The probability that it is of that side."""
        return self.right_probability if side else 1 - self.right_probability

    @cached_property
    def next_crop(self) -> Crop:
        """The one that fits this hand best, with its fingers up."""
        knuckles = self.points[[INDEX_KNUCKLE, MIDDLE_KNUCKLE, MIDDLE_KNUCKLE, RING_KNUCKLE]].mean(0)
        right, down = knuckles - self.points[WRIST]
        angle = math.atan2(right, -down)
        axes = Crop(0, 0, 1, angle).rotation
        upright = self.points[FRAMED] @ axes
        extent = np.ptp(upright, axis=0)
        x, y = axes @ (upright.min(0) + extent * (0.5, 0.5 - SHIFT))
        return Crop(x, y, MARGIN * extent.max(), angle)


class HandModel:
    """Holds no state between calls, so cameras can share one from their own threads."""

    def __init__(self, path: Path) -> None:
        from capture.detect.models.network import Network  # here, because importing OpenVINO is slow

        # The landmarks are regressed with no heatmap to mend them, so bfloat16 would round them to whole pixels.
        self.network = Network(path, mean=[0.0] * 3, scale=[255.0] * 3, outputs=OUTPUTS, exact=True)

    def estimate(self, rgb: Pyramid, crop: Crop, is_mirrored: bool = False) -> HandEstimate:
        """Mirroring the crop, and the answer back, gives a second opinion."""
        cut = crop.cut(rgb, SIZE)
        regressed, presence, right_probability, metric = self.network(
            np.ascontiguousarray(cut[:, ::-1]) if is_mirrored else cut
        )
        in_crop = regressed.reshape(LANDMARKS, 3)[:, :2].astype(float)
        metric = metric.reshape(LANDMARKS, 3).astype(float)
        # The metric landmarks are those of a hand of average size. Their depths are put on the picture's scale.
        px_per_m = np.sqrt(in_crop.var(0).sum() / max(metric[:, :2].var(0).sum(), 1e-9)) * crop.side / SIZE
        if is_mirrored:
            in_crop[:, 0] = SIZE - in_crop[:, 0]
        return HandEstimate(
            crop.to_picture(in_crop - 0.5, SIZE),
            px_per_m * (metric[:, 2] - metric[WRIST, 2]),
            float(presence[0]),
            float(1 - right_probability[0] if is_mirrored else right_probability[0]),
        )
