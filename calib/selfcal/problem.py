"""What a stereo fit is given: the moments of a person, what the room adds, and how far to trust each."""

from dataclasses import dataclass, field

import numpy as np

from calib.background.vanishing import RelativeRotationPrior
from calib.geometry.stereo import RayPairs, StereoGeometry
from calib.selfcal.correspondences import Correspondences
from stereomocap_base.arrays import Array


@dataclass(frozen=True)
class FitOptions:
    noise_m: float = 0.02  # a keypoint's error at the person, until the data tell
    least_noise_m: float = 0.006
    bias_per_noise: float = 0.7  # the lasting part of a joint's error
    asymmetry_per_noise: float = 0.7  # how differently a detector sees the left and right of a bone
    outlier_sd: float = 1.8  # where the Cauchy loss halves a residual's weight
    same_pose_m: float = 0.12  # moments closer than this share their errors...
    repeats: float = 1.0  # ...and count as at most this many
    offset_sd_s: float = 0.1  # keeps the clock offset still when the person is
    lens_likeness: float = 0.85  # two unknown lenses are often of one kind: the correlation of their focal lengths
    buried_bias_m: float = 0.02  # more of it, for the joints in `BURIED`
    settled_deg: float = 0.03


@dataclass(frozen=True, eq=False)
class BackgroundMatches:
    """Background points (camera, point, xy) on the plane z = 1, and their deviation there (camera,)."""

    seen: Array
    noise: Array

    def sight(self, stereo: StereoGeometry, steps: Array) -> RayPairs:
        return RayPairs(stereo, steps, self.seen, np.repeat(self.noise[:, None], self.seen.shape[1], 1))


@dataclass(frozen=True, eq=False)
class StereoProblem:
    """`focal_sd` is (camera,), 0 for a calibrated lens. `anchor` is an earlier geometry with its covariance.

    `room` and `turn` are what the background's points and edges say.
    """

    pairs: Correspondences
    focal_sd: Array
    room: BackgroundMatches | None = None
    anchor: tuple[StereoGeometry, Array] | None = None
    options: FitOptions = field(default_factory=FitOptions)
    turn: RelativeRotationPrior | None = None
