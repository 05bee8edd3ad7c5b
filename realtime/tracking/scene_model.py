"""What following a body needs to know about the cameras, the person and the floor."""

from dataclasses import dataclass, field

import numpy as np

from body.bones import BoneLengths
from body.skeleton import BODY
from calib.geometry.camera import Rig
from stereomocap_base.arrays import Array

USUAL_NOISE_M = 0.016


@dataclass(frozen=True, eq=False)
class SceneModel:
    """`cameras` project to the plane z = 1 of the lenses first assumed, which is where observations lie.

    `noise_m` (joint,) is the detector's scatter at the person, and `shake_rad` (camera,) each camera's wobble.
    `epoch` changes whenever the cameras or the world were revised by more than a filter's small step.
    """

    cameras: Rig
    build: BoneLengths
    shake_rad: Array
    noise_m: Array = field(default_factory=lambda: np.full(len(BODY), USUAL_NOISE_M))
    floor_known: bool = False
    epoch: int = 0
