"""The Kalman filter over the fundamental matrix, in the minimal form of `calib.geometry.stereo`, and the clock offset.

Its state is the rig that tracking projects through. The filter is an error-state one: each update estimates a step
away from the current geometry, which then takes that step, so the state is always a valid F.
"""

from dataclasses import dataclass, replace

import numpy as np
from filterpy.kalman import update

from body.skeleton import BODY
from calib.geometry import triangulate
from calib.geometry.camera import Rig
from calib.geometry.stereo import FOCAL_SCALES, OFFSET, ROTATIONS, STEP_SIZE, StereoGeometry, rotation_uncertainty_deg
from calib.geometry.two_view import UNIT_INTRINSICS
from calib.recovery.bump import CameraBump, turned
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.stereo_cost import DIFFERENCE_STEP, PROBES
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import Similarity

UNIT_LENSES = (UNIT_INTRINSICS, UNIT_INTRINSICS)


@dataclass(frozen=True)
class RigOptions:
    updates: bool = True  # off, nothing follows a camera between fits: for measuring what that earns
    creep_deg: float = 0.02  # how far a tripod settles in the root of a second
    clock_creep_s: float = 0.0005  # covers clocks that run apart by 1 part in 5000
    # A detector's errors last for seconds, so one second of keypoints is worth about this many moments.
    moments_per_second: float = 0.5
    gate_sd: float = 3.0
    least_inside: float = 0.6  # a moment with fewer of its joints inside the gate is a detector's blunder
    # A joint's lasting disagreement is its mean miss, limited to this and shrunk as if by so many moments of none.
    most_bias_m: float = 0.04
    bias_prior_moments: int = 3
    # The world is held in place by this many joints, on which the views agree to this.
    landmarks: int = 60
    landmark_tolerance_m: float = 0.08
    shift_per_turn: float = 0.12  # a knock also shifts a camera, which turns the baseline by this share of its angle
    saved_sd_deg: float = 0.15
    saved_offset_sd_s: float = 0.02


class RigFilter:
    """`covariance` is over steps. `bias_m` (joint,) is each joint's lasting disagreement, which no rig explains."""

    def __init__(
        self, stereo: StereoGeometry, covariance: Array, world_from_base: Similarity, options: RigOptions
    ) -> None:
        self.options, self.covariance = options, covariance
        self.bias_m = np.zeros(len(BODY))
        self._landmarks = np.zeros((0, 3))
        self._set(stereo, world_from_base)

    @classmethod
    def saved(cls, stereo: StereoGeometry, world_from_base: Similarity, options: RigOptions) -> "RigFilter":
        sd = np.full(STEP_SIZE, np.radians(options.saved_sd_deg))
        sd[FOCAL_SCALES], sd[OFFSET] = 1e-5, options.saved_offset_sd_s
        return cls(stereo, np.diag(sd**2), world_from_base, options)

    def _set(self, stereo: StereoGeometry, world_from_base: Similarity) -> None:
        self.stereo, self.world_from_base = stereo, world_from_base
        self.cameras: Rig = stereo.rig(UNIT_LENSES, world_from_base)

    def _revise(self, stereo: StereoGeometry) -> None:
        """Take a better geometry, placed so that what the cameras have been looking at stays where it is."""
        seen = np.stack([camera.project(self._landmarks) for camera in self.cameras])
        points = triangulate.linear(stereo.rig(UNIT_LENSES, Similarity()), seen)
        known = np.isfinite(points).all(1)
        place = Similarity.fit(points[known], self._landmarks[known]) if known.sum() > 3 else self.world_from_base
        self._set(stereo, place)

    def anchor(self, pairs: Correspondences) -> None:
        """Take each joint's bias, and the landmarks that hold the world, from the samples that the state was fit to."""
        options, stereo = self.options, self.stereo
        misses = pairs.epipolar_m(stereo).clip(-options.most_bias_m, options.most_bias_m)
        self.bias_m = np.nansum(misses, 0) / (pairs.both.sum(0) + options.bias_prior_moments)
        points = pairs.triangulate(stereo, options.landmark_tolerance_m).reshape(-1, 3)
        points = points[np.isfinite(points).all(1)]
        self._landmarks = self.world_from_base(points[:: max(len(points) // options.landmarks, 1)])

    def predict(self, elapsed_s: float) -> None:
        creep = np.zeros(STEP_SIZE)
        creep[ROTATIONS], creep[OFFSET] = np.radians(self.options.creep_deg), self.options.clock_creep_s
        self.covariance = self.covariance + np.diag(creep**2) * elapsed_s

    def update(
        self, pairs: Correspondences, noise_m: Array, shake_m: float, elapsed_s: float, learns: bool = True
    ) -> Array:
        """Correct the state by new moments. Returns their innovations (moment, joint), in metres at the person."""
        misses = pairs.sight(self.stereo, PROBES).epipolar().reshape(len(PROBES), *pairs.both.shape)
        innovations = np.where(pairs.both, self.bias_m - misses[0], np.nan)
        slopes = np.moveaxis(misses[1:] - misses[0], 0, -1) / DIFFERENCE_STEP
        scatter = np.broadcast_to(noise_m**2, innovations.shape)
        expected = scatter + shake_m**2 + np.vecdot(slopes @ self.covariance, slopes)
        inside = innovations**2 < self.options.gate_sd**2 * expected
        inside &= inside.sum(1, keepdims=True) > self.options.least_inside * pairs.both.sum(1, keepdims=True)
        if learns and self.options.updates and inside.any():
            moment = np.nonzero(inside)[0]
            noise = np.diag(scatter[inside]) + shake_m**2 * (moment[:, None] == moment)
            noise *= max(len(pairs) / (self.options.moments_per_second * elapsed_s), 1.0)
            step, self.covariance = update(
                np.zeros(STEP_SIZE), self.covariance, innovations[inside], noise, slopes[inside]
            )
            self._revise(self.stereo.stepped(step))
        return innovations

    def turn(self, knock: CameraBump) -> None:
        """One camera has turned on the spot. The world stays."""
        doubt = np.zeros(STEP_SIZE)
        doubt[ROTATIONS] = np.hypot(knock.sd_rad, self.options.shift_per_turn * np.linalg.norm(knock.turn_rad))
        self.covariance = self.covariance + np.diag(doubt**2)
        self._set(turned(self.stereo, knock.camera, knock.turn_rad), self.world_from_base)

    def set_offset(self, offset_s: float) -> None:
        self._set(replace(self.stereo, offset_s=offset_s), self.world_from_base)

    def move(self, change: Similarity) -> None:
        """Express everything in another world."""
        self._landmarks = change(self._landmarks)
        self._set(self.stereo, change @ self.world_from_base)

    @property
    def uncertainty_deg(self) -> float:
        return rotation_uncertainty_deg(self.covariance)
