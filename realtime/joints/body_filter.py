"""The Kalman filter over every joint's position and velocity, and each camera's sway.

One state holds them all, so a joint that only one camera sees is placed by its bones and its neighbours. Each camera
updates it with 2D keypoints at that frame's own time. Sway is a small turn of a camera about its own axes; it is in
this state because only the body's motion can tell a turning camera from a moving person.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from body.frames import length
from body.skeleton import JOINT_COUNT, JOINT_INDEX, SIDES, Array, Indices, Mask, pair

SIZE = 3 * JOINT_COUNT
POSITIONS, VELOCITIES, SWAYS = slice(0, SIZE), slice(SIZE, 2 * SIZE), slice(2 * SIZE, None)


@dataclass(frozen=True)
class MotionOptions:
    """A part's velocity wanders, in the root of a second, by `calm` m/s plus `lively` times its speed."""

    calm: float = 0.45
    lively: float = 2.2
    startled: float = 4.5  # times the change of its velocity that recent frames have called for...
    startled_s: float = 0.06  # ...over this long
    own: float = 0.12  # of each joint by itself
    own_lively: float = 0.2
    coast_s: float = 0.8  # unobserved, a velocity fades over this long
    sway_s: float = 1.0  # a hand-held camera returns to its aim over this long
    least_sway_rad: float = 2e-4


class Rows(NamedTuple):
    """Measurements: `slopes` (row, state) times the state's error equals `misses`, give or take the root of `noise`."""

    slopes: Array
    misses: Array
    noise: Array


def _parts() -> tuple[Array, Array, Array]:
    """Parts that move together: (part, joint) shares of the motion, weights that give their speeds, and agility."""
    head = [JOINT_INDEX["nose"], *pair("eye", "ear")]
    hips, shoulders = list(pair("hip")), list(pair("shoulder"))
    arms = list(pair("elbow", "wrist", "index", "pinky"))
    whole = dict.fromkeys([*head, *shoulders, *arms, *hips], 1.0) | dict.fromkeys(pair("knee"), 0.6)
    parts = [
        (whole, hips, [], 0.6, 0.3),
        (dict.fromkeys([*head, *shoulders, *arms], 1.0), shoulders, hips, 0.5, 1.0),
        (dict.fromkeys(head, 1.0), head[:1], shoulders, 0.4, 1.0),
    ]
    for side in SIDES:
        shoulder, elbow, wrist, index, pinky, hip, knee, ankle, heel, toe = (
            JOINT_INDEX[f"{side}_{name}"]
            for name in ("shoulder", "elbow", "wrist", "index", "pinky", "hip", "knee", "ankle", "heel", "big_toe")
        )
        hand, foot = dict.fromkeys([wrist, index, pinky], 1.0), dict.fromkeys([ankle, heel, toe], 1.0)
        parts += [
            ({shoulder: 1.0, elbow: 1.0} | hand, [shoulder], shoulders, 0.3, 1.0),
            ({elbow: 1.0} | hand, [elbow], [shoulder], 0.8, 1.0),
            (hand, [wrist], [elbow], 1.0, 1.0),
            ({hip: 1.0}, [hip], hips, 0.2, 1.0),
            ({knee: 1.0} | dict.fromkeys(foot, 0.4), [knee], [hip], 0.8, 1.0),
            (foot, [ankle], [], 0.8, 1.0),
            ({toe: 1.0, heel: -0.3}, [toe], [ankle], 0.4, 1.0),
        ]
    shares, speeds = np.zeros((2, len(parts), JOINT_COUNT))
    for row, (members, tip, root, _, liveliness) in enumerate(parts):
        shares[row, list(members)] = list(members.values())
        speeds[row, tip] += liveliness / len(tip)
        speeds[row, root] -= liveliness / max(len(root), 1)
    return shares, speeds, np.array([part[3] for part in parts])


SHARES, SPEEDS, AGILITY = _parts()
_AXES = np.arange(3)


class BodyFilter:
    def __init__(self, time_s: float, points: Array, cameras: int, options: MotionOptions) -> None:
        self.time_s, self.options = time_s, options
        self.state = np.concatenate([points.ravel(), np.zeros(SIZE + 3 * cameras)])
        self.covariance = np.zeros((len(self.state), len(self.state)))
        self._pushes = np.zeros((len(SPEEDS), 3))
        self.knocked = np.zeros(cameras, bool)  # such a camera does not return to its aim

    @property
    def points(self) -> Array:
        """(joint, xyz). Like `velocities` and `sways`, it is a view that may be written to."""
        return self.state[POSITIONS].reshape(-1, 3)

    @property
    def velocities(self) -> Array:
        return self.state[VELOCITIES].reshape(-1, 3)

    @property
    def sways(self) -> Array:
        return self.state[SWAYS].reshape(-1, 3)

    def at(self, time_s: float) -> Array:
        """The joints at a nearby time."""
        coast_s, ahead_s = self.options.coast_s, time_s - self.time_s
        return self.points + self.velocities * (coast_s * -np.expm1(-ahead_s / coast_s) if ahead_s > 0 else ahead_s)

    def predict(self, time_s: float, shake_rad: Array) -> None:
        """Move on to `time_s`, if that is later. `shake_rad` (camera,) is how far each camera is known to sway."""
        options, step_s, covariance = self.options, time_s - self.time_s, self.covariance
        if step_s <= 0:
            return
        self.time_s = time_s
        kept, sway_kept = np.exp(-step_s / options.coast_s), np.exp(-step_s / options.sway_s)
        sway_kept = np.where(self.knocked, 1.0, sway_kept).repeat(3)
        # The transition is a multiple of the identity in each block, so it is applied without being built.
        for values in (self.state, covariance, covariance.T):
            values[POSITIONS] += options.coast_s * (1 - kept) * values[VELOCITIES]
            values[VELOCITIES] *= kept
            values[SWAYS].T[:] *= sway_kept

        speeds = np.minimum(length(SPEEDS @ self.velocities), 4.0)
        wander = (options.calm * AGILITY) ** 2 + (options.lively * speeds) ** 2
        wander += (options.startled * np.minimum(length(self._pushes), 2.0)) ** 2
        self._pushes *= np.exp(-step_s / options.startled_s)
        push = (SHARES.T * wander) @ SHARES + np.diag(
            options.own**2 + options.own_lively**2 * np.vecdot(self.velocities, self.velocities).clip(0, 25)
        )
        spans = np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
        noise = (spans[:, None, :, None] * push[:, None]).reshape(2 * JOINT_COUNT, -1)
        for axis in range(3):
            covariance[axis : 2 * SIZE : 3, axis : 2 * SIZE : 3] += noise
        sway = np.maximum(shake_rad, options.least_sway_rad).repeat(3) ** 2 * (1 - sway_kept**2)
        covariance[SWAYS, SWAYS] += np.diag(sway)

    def rows_for(self, columns: Indices, targets: Array, noise: Array) -> Rows:
        """Direct measurements of parts of the state."""
        slopes = np.zeros((len(columns), len(self.state)))
        slopes[np.arange(len(columns)), columns] = 1
        return Rows(slopes, targets - self.state[columns], noise)

    def correct(self, *measurements: Rows) -> None:
        slopes, misses, noise = (np.concatenate(part) for part in zip(*measurements, strict=True))
        if len(misses) == 0:
            return
        # The usual update, through a Cholesky factor: at this size it costs a quarter of filterpy's general form.
        reach = slopes @ self.covariance
        expected = reach @ slopes.T
        expected.flat[:: len(noise) + 1] += noise
        factor, failed = dpotrf(expected, lower=True)
        if failed:
            return
        whitened = dtrsm(1.0, factor, np.column_stack([reach, misses]).T, side=1, lower=True, trans_a=1)
        gain, step = whitened[:-1], whitened[:-1] @ whitened[-1]
        self.covariance -= gain @ gain.T
        self.state += step
        self._pushes += SPEEDS @ step[VELOCITIES].reshape(-1, 3)

    def reseed(self, joints: Mask, points: Array, sd_m: float, speed_sd: float = 0.7) -> None:
        """Forget the chosen joints, and start them again at `points` (joint, xyz)."""
        self.points[joints] = points[joints]
        for part, sd in ((POSITIONS, sd_m), (VELOCITIES, speed_sd)):
            chosen = part.start + np.flatnonzero(joints.repeat(3))
            self.covariance[chosen], self.covariance[:, chosen] = 0, 0
            self.covariance[chosen, chosen] = sd**2

    def loosen(self, shift: Array, speed_sd: float = 0.0) -> None:
        """Doubt the place of the whole body, by the covariance `shift` (3, 3)."""
        together = np.ones((JOINT_COUNT, JOINT_COUNT))
        self.covariance[POSITIONS, POSITIONS] += np.kron(together, shift)
        self.covariance[VELOCITIES, VELOCITIES] += np.kron(together, np.diag([1, 1, 0.1]) * speed_sd**2)

    def startle(self, joints: Indices, sd_m: float, within_s: float) -> None:
        """Allow for the joints having just moved by about `sd_m`, mostly together."""
        chosen = 3 * np.concatenate([joints, JOINT_COUNT + joints])
        reach = np.repeat([sd_m, sd_m / within_s], len(joints))
        together = np.outer(reach, reach) * np.tile(0.7 + 0.3 * np.eye(len(joints)), (2, 2))
        for axis in range(3):
            self.covariance[np.ix_(chosen + axis, chosen + axis)] += together

    def loosen_sway(self, camera: int, sd_rad: float) -> None:
        chosen = SWAYS.start + 3 * camera + _AXES
        self.covariance[chosen, chosen] += sd_rad**2

    def reorder(self, order: np.ndarray) -> None:
        """Rename the joints, as when left and right were taken for each other."""
        index = (3 * order[:, None] + _AXES).ravel()
        index = np.concatenate([index, SIZE + index, np.arange(2 * SIZE, len(self.state))])
        self.state, self.covariance = self.state[index], self.covariance[np.ix_(index, index)]
