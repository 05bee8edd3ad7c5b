"""What the rig's estimator gives the body's: the cameras, the person's bones, the detector's noise and the floor."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from body.bones import BoneLengths
from body.skeleton import BODY
from calib.geometry.camera import Camera, Rig
from calib.geometry.rig_geometry import RigGeometry
from realtime.tracking.rig.sway_filter import SwayFilter
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import rotation_matrices

# A keypoint's standard deviation at the person, without its lasting error, until a fit has measured it.
USUAL_NOISE_M = 0.016


@dataclass(frozen=True, eq=False)
class SceneModel:
    """`sway` is the rig's own, and changes at every frame. `noise_m` (joint,) is the detector's, at the person.

    `epoch` changes whenever the cameras or the world were revised by more than a filter's small step.
    `bone_lengths` are person 0's, and `builds` those of the others whom a fit has measured, by label.
    """

    geometry: RigGeometry
    sway: SwayFilter
    bone_lengths: BoneLengths
    noise_m: Array = field(default_factory=lambda: np.full(len(BODY), USUAL_NOISE_M))
    floor_known: bool = False
    epoch: int = 0
    builds: dict[int, BoneLengths] = field(default_factory=dict)

    @cached_property
    def cameras(self) -> Rig:
        """At their mean aim. They project to the true plane z = 1, where undistorted keypoints lie."""
        return self.geometry.rig()

    def camera_at(self, index: int, time_s: float) -> Camera:
        """One of them as it is aimed at a recent time, with its drift and its sway."""
        rotation_rad = self.sway.rotations[index] + (time_s - self.geometry.time_s) * self.geometry.drifts[index]
        return (
            self.cameras[index].rotated(rotation_matrices(rotation_rad)) if rotation_rad.any() else self.cameras[index]
        )
