"""A skeleton from one camera. Its depth is estimated, not measured.

Each frame is fitted by itself (`body.lifting`), so that no wrong depth can last. A Kalman filter smooths the fits:

    state:         positions p and velocities v of all joints, in the camera's frame
    transition:    p' = p + v dt, with white noise of density Q on the acceleration
    measurement:   z = p + e, where z is the fit and the covariance of e is the inverse of its information matrix
"""

from dataclasses import dataclass, field

import numpy as np

from body.bones import AVERAGE_HEIGHT_M, BoneLengths
from body.keypoints import Person
from body.lifting import LiftingView, PoseOptions, lift
from body.priors.limits import nearest_valid
from body.priors.postures import ANY_TRANSLATION
from calib.geometry.camera import Intrinsics
from stereomocap_base.arrays import Array
from stereomocap_base.kalman import add_acceleration_noise, kalman_update

SIZE = len(ANY_TRANSLATION)


@dataclass(frozen=True)
class LifterOptions:
    pose: PoseOptions = field(default_factory=PoseOptions)
    iterations: int = 3
    # The root of Q, in (m/s) per root second: for the whole body, and for each joint by itself.
    q_body: float = 1.0
    q_joint: float = 2.0
    longest_gap_s: float = 0.5  # after a longer gap, the pose before says nothing


class MonocularLifter:
    """`bone_lengths` are the person's own, if they are known."""

    def __init__(
        self,
        lens: Intrinsics,
        height_m: float | None = None,
        bone_lengths: BoneLengths | None = None,
        options: LifterOptions | None = None,
    ) -> None:
        self._lens = lens
        self._height_m = height_m or AVERAGE_HEIGHT_M
        self._bone_lengths = bone_lengths or BoneLengths.typical(self._height_m)
        self._options = options or LifterOptions()
        self._process_noise = self._options.q_body**2 * ANY_TRANSLATION + self._options.q_joint**2 * np.eye(SIZE)
        self._time_s = -np.inf
        self._state = np.zeros(2 * SIZE)
        self._covariance = np.eye(2 * SIZE)

    def lift(self, time_s: float, person: Person) -> Array | None:
        """Every joint (joint, xyz) in the camera's frame, the unseen ones too; None if too few are seen."""
        options = self._options
        view = LiftingView.of(person, self._lens.normalise, self._height_m)
        if view is None:
            return None
        elapsed_s = max(time_s - self._time_s, 0.0)
        self._time_s = time_s
        before = self._state[:SIZE].reshape(-1, 3) if elapsed_s <= options.longest_gap_s else None
        hypotheses = view.hypotheses(self._height_m, options.pose, before)
        fit = lift(view, hypotheses, self._bone_lengths, options.pose, options.iterations)
        noise = np.asarray(np.linalg.inv(fit.information), float)
        if before is None:
            self._state = np.r_[fit.state.ravel(), np.zeros(SIZE)]
            self._covariance = np.kron([[1, 0], [0, 0]], noise) + np.kron([[0, 0], [0, 0.25]], self._process_noise)
        else:
            self._filter(elapsed_s, fit.state.ravel(), noise)
        return nearest_valid(self._state[:SIZE].reshape(-1, 3))

    def _filter(self, step_s: float, measured: Array, noise: Array) -> None:
        state = self._state
        covariance = self._covariance
        for values in (state, covariance, covariance.T):
            values[:SIZE] += step_s * values[SIZE:]
        add_acceleration_noise(covariance, self._process_noise, step_s)
        innovation_covariance = covariance[:SIZE, :SIZE] + noise
        kalman_update(state, covariance, covariance[:SIZE].copy(), innovation_covariance, measured - state[:SIZE])
