"""The Kalman filter over the fundamental matrix and the clock offset, and the test of its innovations.

The state is a `StereoGeometry`, which is what the body filter projects through. The filter is an error-state one: each
update estimates a step x (8,) from the current geometry, which then takes that step. So the state is always a valid F.

    transition:    x' = x + w,             w ~ N(0, Q dt), with Q on the angles and the clock offset
    measurement:   b_j = e_j + H_j x + v_j

Here e_j is joint j's Sampson error in metres at the person, H_j its Jacobian, and b_j the joint's lasting error.
The noise of one sample is R = n (diag(noise²) + shake² 1 1'), where n allows for errors that last for seconds.

Each windowed fit (`calib.selfcal`) replaces the state and the covariance. Between fits, this filter trims them, and
its innovations show whether the views still agree.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from filterpy.kalman import update

from body.keypoints import INLIER_M
from body.skeleton import BODY
from calib.geometry import triangulate
from calib.geometry.camera import UNIT_LENSES, Rig
from calib.geometry.stereo import (
    DIFFERENCE_STEPS,
    FOCAL_SCALES,
    OFFSET,
    ROTATIONS,
    STEP_SIZE,
    StereoGeometry,
    rotation_uncertainty_deg,
)
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.recovery import CameraBump
from calib.selfcal.solve import CalibrationResult
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.least_squares import forward_differences
from stereomocap_base.rotations import Similarity


@dataclass(frozen=True)
class RigOptions:
    # The process noise, over one second. The clock's covers rates that differ by 1 part in 5000.
    drift_deg: float = 0.02
    clock_drift_s: float = 0.0005
    samples_per_s: float = 0.5  # how many independent samples one second of keypoints is worth
    gate_sd: float = 3.0
    least_inside: float = 0.6  # a sample with fewer of its joints inside the gate is a detector's gross error
    bias_prior_samples: int = 3  # b_j = sum(clip(e_j)) / (count + this)
    landmarks: int = 60  # the world is held in place by this many triangulated joints
    shift_per_bump: float = 0.12  # a bump also shifts a camera, which rotates the baseline by this share of its angle
    saved_sd_deg: float = 0.15
    saved_offset_sd_s: float = 0.02


class RigFilter:
    """`covariance` is over steps. `cameras` are the state as a rig in the world."""

    def __init__(
        self, stereo: StereoGeometry, covariance: Array, world_from_base: Similarity, options: RigOptions
    ) -> None:
        self._options = options
        self.covariance = covariance
        self._bias_m = np.zeros(len(BODY))
        self._landmarks = np.zeros((0, 3))
        self._set(stereo, world_from_base)

    @classmethod
    def from_saved(cls, stereo: StereoGeometry, world_from_base: Similarity, options: RigOptions) -> "RigFilter":
        sd = np.full(STEP_SIZE, np.radians(options.saved_sd_deg))
        sd[FOCAL_SCALES] = 1e-5
        sd[OFFSET] = options.saved_offset_sd_s
        return cls(stereo, np.diag(sd**2), world_from_base, options)

    @classmethod
    def from_fit(cls, result: CalibrationResult, world_from_base: Similarity, options: RigOptions) -> "RigFilter":
        """The fit's samples also give each joint's lasting error, and the landmarks."""
        rig = cls(result.fit.stereo, result.fit.covariance, world_from_base, options)
        errors_m = result.samples.epipolar_m(rig.stereo).clip(-INLIER_M, INLIER_M)
        rig._bias_m = np.nansum(errors_m, 0) / (result.samples.both.sum(0) + options.bias_prior_samples)
        points = result.points[is_known(result.points)]
        rig._landmarks = world_from_base(points[:: max(len(points) // options.landmarks, 1)])
        return rig

    @property
    def uncertainty_deg(self) -> float:
        return rotation_uncertainty_deg(self.covariance)

    def predict(self, elapsed_s: float) -> None:
        process_sd = np.zeros(STEP_SIZE)
        process_sd[ROTATIONS] = np.radians(self._options.drift_deg)
        process_sd[OFFSET] = self._options.clock_drift_s
        self.covariance = self.covariance + np.diag(process_sd**2) * elapsed_s

    def innovations(self, samples: Correspondences) -> Array:
        """(sample, joint): b_j - e_j, NaN where a joint was not seen twice."""
        return self._bias_m - samples.epipolar_m(self.stereo)

    def update(self, samples: Correspondences, noise_m: Array, shake_m: float, elapsed_s: float) -> Array:
        """Corrects the state by the samples of the last `elapsed_s`, and returns their innovations."""
        options = self._options
        errors = samples.ray_pairs(self.stereo, DIFFERENCE_STEPS).epipolar().reshape(-1, *samples.both.shape)
        innovations = np.where(samples.both, self._bias_m - errors[0], np.nan)
        jacobian = np.moveaxis(forward_differences(errors), 0, -1)
        joint_variances = np.broadcast_to(noise_m**2, innovations.shape)
        variances = joint_variances + shake_m**2 + np.vecdot(jacobian @ self.covariance, jacobian)
        inliers = innovations**2 < options.gate_sd**2 * variances
        inliers &= inliers.sum(1, keepdims=True) > options.least_inside * samples.both.sum(1, keepdims=True)
        if inliers.any():
            sample = np.nonzero(inliers)[0]
            noise = np.diag(joint_variances[inliers]) + np.where(sample[:, None] == sample, shake_m**2, 0)
            noise *= max(len(samples) / (options.samples_per_s * elapsed_s), 1.0)
            step, self.covariance = update(
                np.zeros(STEP_SIZE), self.covariance, innovations[inliers], noise, jacobian[inliers]
            )
            self._revise(self.stereo.stepped(step))
        return innovations

    def bump(self, bump: CameraBump) -> None:
        """One camera has rotated about its centre. The world stays."""
        sd = np.zeros(STEP_SIZE)
        sd[ROTATIONS] = np.hypot(bump.sd_rad, self._options.shift_per_bump * np.linalg.norm(bump.rotation_rad))
        self.covariance = self.covariance + np.diag(sd**2)
        self._set(self.stereo.with_camera_rotated(bump.camera, bump.rotation_rad), self.world_from_base)

    def set_offset(self, offset_s: float) -> None:
        self._set(replace(self.stereo, offset_s=offset_s), self.world_from_base)

    def move_world(self, new_from_world: Similarity) -> None:
        self._landmarks = new_from_world(self._landmarks)
        self._set(self.stereo, new_from_world @ self.world_from_base)

    def _set(self, stereo: StereoGeometry, world_from_base: Similarity) -> None:
        self.stereo = stereo
        self.world_from_base = world_from_base
        self.cameras: Rig = stereo.rig(UNIT_LENSES, world_from_base)

    def _revise(self, stereo: StereoGeometry) -> None:
        """Takes a better geometry, placed in the world so that the landmarks stay where they are."""
        projections = np.stack([camera.project(self._landmarks) for camera in self.cameras])
        points = triangulate.linear(stereo.rig(UNIT_LENSES, Similarity()), projections)
        known = is_known(points)
        is_held = known.sum() > 3
        self._set(stereo, Similarity.fit(points[known], self._landmarks[known]) if is_held else self.world_from_base)


class Consistency(Enum):
    """Whether the views fit the rig."""

    CONSISTENT = auto()
    SUSPECT = auto()  # the latest samples do not, which may be a detector's gross error
    INCONSISTENT = auto()  # they have not for long enough to doubt the rig


@dataclass(frozen=True)
class MonitorOptions:
    # The views are inconsistent once the median innovation has exceeded this, and so many shakes, for this long.
    raise_m: float = 0.05
    shakes: float = 2.5
    raise_s: float = 0.35
    clear_m: float = 0.03


class EpipolarMonitor:
    """A test of the rig filter's innovations, with hysteresis.

    `since_s` is the time from which the views have been inconsistent, or None.
    """

    def __init__(self, options: MonitorOptions) -> None:
        self._options = options
        self.clear()

    def clear(self) -> None:
        self.since_s: float | None = None
        self.suspect_s = 0.0

    @property
    def consistency(self) -> Consistency:
        if self.since_s is not None:
            return Consistency.INCONSISTENT
        return Consistency.SUSPECT if self.suspect_s > 0 else Consistency.CONSISTENT

    def add(self, innovation_m: float, shake_m: float, elapsed_s: float, time_s: float) -> None:
        options = self._options
        if innovation_m > options.raise_m + options.shakes * shake_m:
            self.suspect_s += min(elapsed_s, 0.9 * options.raise_s)  # so that one sample is never enough
        else:
            self.suspect_s = 0.0
        if innovation_m < options.clear_m + shake_m:
            self.since_s = None
        elif self.since_s is None and self.suspect_s > options.raise_s:
            # The first of those samples may be from before the change, so it is left out.
            self.since_s = time_s - self.suspect_s + options.raise_s / 2
