"""What the rig's estimator gives the body's: the cameras, the person's bones, the detector's noise and the floor."""

from dataclasses import dataclass, field

import numpy as np

from body.bones import BoneLengths
from body.skeleton import BODY
from calib.geometry.camera import Rig
from stereomocap_base.arrays import Array

# A keypoint's standard deviation at the person, without its lasting error, until a fit has measured it.
USUAL_NOISE_M = 0.016


@dataclass(frozen=True, eq=False)
class SceneModel:
    """`cameras` project to the plane z = 1 of the intrinsics first assumed, which is where observations lie.

    `noise_m` (joint,) is the detector's standard deviation at the person, and `shake_rad` (camera,) that of each
    camera's aim. `epoch` changes whenever the cameras or the world were revised by more than a filter's small step.
    """

    cameras: Rig
    bone_lengths: BoneLengths
    shake_rad: Array
    noise_m: Array = field(default_factory=lambda: np.full(len(BODY), USUAL_NOISE_M))
    floor_known: bool = False
    epoch: int = 0
