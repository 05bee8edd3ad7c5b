"""What a fit to photos is given, and what it returns."""

from dataclasses import dataclass, field

import numpy as np

from body.keypoints import Person
from body.lifting import LiftingView, PoseHypothesis, PoseOptions
from calib.background.vanishing import ManhattanFrame
from calib.geometry.camera import Rig
from stereomocap_base.arrays import Array

# Two good views of one pose agree to about this. Worse agreement widens the uncertainty in proportion.
USUAL_RESIDUAL_M = 0.01


@dataclass(frozen=True)
class StillOptions:
    pose: PoseOptions = field(default_factory=PoseOptions)
    iterations: int = 30
    # Another person, or left and right swapped, is believed only if it fits better by this much.
    rival_margin: float = 15.0
    # A calibration is trusted to this, in radians and in metres.
    rig_sd: float = 0.003
    # The error of the rotation is within this many of its deviations 19 times in 20.
    bound_sds: float = 2.5
    # The fit knows nothing of an uncalibrated lens's distortion and centre, which add up to this.
    unknown_lens_deg: float = 4.0


@dataclass(frozen=True, eq=False)
class PhotoBackground:
    """`matches` (photo, point, xy) are tentative, on the plane z = 1. `frames` has each photo's, if any."""

    matches: Array | None = None
    frames: tuple[ManhattanFrame | None, ...] = (None, None)


@dataclass(frozen=True, eq=False)
class Still:
    """`points` (joint, xyz) and `rig` are in the first camera's frame. `views` counts the photos of each joint.

    `chosen` is the person taken from each photo. With two, `uncertainty_deg` bounds the error of the rotation between
    the cameras, `matches` counts the background points used, `used_edges` tells whether its
    edges were, and `residual_m` is the median reprojection error of the keypoints.
    """

    points: Array
    views: np.ndarray
    rig: Rig
    chosen: tuple[Person, ...]
    uncertainty_deg: float | None = None
    matches: int = 0
    used_edges: bool = False
    residual_m: float = 0.0


@dataclass(frozen=True, eq=False)
class Lifted:
    """A person, and the pose (joint, xyz) that their one photo suggests, in its camera's frame."""

    person: Person
    view: LiftingView
    hypotheses: list[PoseHypothesis]
    points: Array
