"""A skeleton from one camera. Its depth is estimated, not measured."""

from dataclasses import dataclass, field

import numpy as np

from body.bones import AVERAGE_HEIGHT_M, BoneLengths
from body.keypoints import Person
from body.lifting import LiftingView, PoseOptions, lift
from body.priors.limits import nearest_valid
from body.skeleton import BODY
from calib.geometry.camera import Intrinsics
from stereomocap_base.arrays import Array

SIZE = 3 * len(BODY)


@dataclass(frozen=True)
class LifterOptions:
    pose: PoseOptions = field(default_factory=PoseOptions)
    iterations: int = 3
    # How fast the velocity of the whole body, and of each joint within it, wanders: (m/s) per root second.
    body_wander: float = 1.0
    joint_wander: float = 2.0
    # After a longer gap, the pose before says nothing.
    longest_gap_s: float = 0.5


class MonocularLifter:
    """Fits each frame by itself, so that no wrong depth can last, and steadies the fits with a Kalman filter.

    `build` is the person's own bone lengths, if they are known. It may be replaced at any time.
    """

    def __init__(
        self,
        lens: Intrinsics,
        height_m: float | None = None,
        build: BoneLengths | None = None,
        options: LifterOptions | None = None,
    ) -> None:
        self._lens, self._height_m, self._options = lens, height_m or AVERAGE_HEIGHT_M, options or LifterOptions()
        self.build = build or BoneLengths.typical(self._height_m)
        together = np.tile(np.eye(3), (len(BODY), len(BODY)))
        self._wander = self._options.body_wander**2 * together + self._options.joint_wander**2 * np.eye(SIZE)
        self._time_s = -np.inf
        self._state, self._covariance = np.zeros(2 * SIZE), np.eye(2 * SIZE)

    def lift(self, time_s: float, person: Person) -> Array | None:
        """Every joint (joint, xyz) in the camera's frame, the unseen ones too; None if too few are seen."""
        options, view = self._options, LiftingView.of(person, self._lens.normalise, self._height_m)
        if view is None:
            return None
        elapsed_s, self._time_s = max(time_s - self._time_s, 0.0), time_s
        before = self._state[:SIZE].reshape(-1, 3) if elapsed_s <= options.longest_gap_s else None
        guesses = view.guesses(self._height_m, options.pose, before)
        points, information = lift(view, guesses, self.build, options.pose, options.iterations)
        noise = np.asarray(np.linalg.inv(information), float)
        if before is None:
            self._state = np.r_[points.ravel(), np.zeros(SIZE)]
            self._covariance = np.kron([[1, 0], [0, 0]], noise) + np.kron([[0, 0], [0, 0.25]], self._wander)
        else:
            self._steady(elapsed_s, points.ravel(), noise)
        return nearest_valid(self._state[:SIZE].reshape(-1, 3))

    def _steady(self, dt: float, points: Array, noise: Array) -> None:
        state, covariance = self._state, self._covariance
        state[:SIZE] += dt * state[SIZE:]
        covariance[:SIZE] += dt * covariance[SIZE:]
        covariance[:, :SIZE] += dt * covariance[:, SIZE:]
        covariance += np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], self._wander)
        gain = np.linalg.solve(covariance[:SIZE, :SIZE] + noise, covariance[:SIZE]).T
        state += gain @ (points - state[:SIZE])
        covariance -= gain @ covariance[:SIZE]
        self._covariance = (covariance + covariance.T) / 2
