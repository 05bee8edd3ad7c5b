"""The Kalman filter over every joint's position and velocity, and each camera's sway.

One state holds them all, so a joint that only one camera sees is placed by its bones and its neighbours. Each camera
updates it with 2D keypoints at that frame's own time. Sway is a small turn of a camera about its own axes; it is in
this state because only the body's motion can tell a turning camera from a moving person.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from body.skeleton import BODY, NOSE, SIDES
from stereomocap_base.arrays import Array, Indices, Mask

SIZE = 3 * len(BODY)
# Velocities come last because most measurements do not depend on them, and can then leave their columns out.
POSITIONS, SWAYS, VELOCITIES = slice(0, SIZE), slice(SIZE, -SIZE), slice(-SIZE, None)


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
    # Beyond these, in m/s, a part's speed, a joint's own and a called-for change are errors, and loosen no further.
    fastest_part: float = 4.0
    fastest_joint: float = 5.0
    hardest_push: float = 2.0
    reseeded_speed_sd: float = 0.7
    startled_together: float = 0.7  # the correlation between the joints of a part that has moved suddenly
    rising_share: float = 0.1  # the variance of a whole body's vertical speed, against that of its level speed


class Rows(NamedTuple):
    """Measurements: `slopes` (row, state) times the state's error equals `misses`, give or take the root of `noise`.

    `slopes` may end early, where the rest would be zero.
    """

    slopes: Array
    misses: Array
    noise: Array


class Forecast(NamedTuple):
    """The covariance of some measurements with the state (row, state), and with each other, before their noise."""

    with_state: Array
    own: Array


def _parts() -> tuple[Array, Array, Array]:
    """Parts that move together: (part, joint) shares of the motion, weights that give their speeds, and agility."""
    head = [NOSE, *BODY.pair("eye", "ear")]
    hips, shoulders = list(BODY.pair("hip")), list(BODY.pair("shoulder"))
    arms = list(BODY.pair("elbow", "wrist", "index", "pinky"))
    whole = dict.fromkeys([*head, *shoulders, *arms, *hips], 1.0) | dict.fromkeys(BODY.pair("knee"), 0.6)
    parts = [
        (whole, hips, [], 0.6, 0.3),
        (dict.fromkeys([*head, *shoulders, *arms], 1.0), shoulders, hips, 0.5, 1.0),
        (dict.fromkeys(head, 1.0), head[:1], shoulders, 0.4, 1.0),
    ]
    for side in SIDES:
        shoulder, elbow, wrist, index, pinky, hip, knee, ankle, heel, toe = (
            BODY.index[f"{side}_{name}"]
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
    shares, speeds = np.zeros((2, len(parts), len(BODY)))
    for row, (members, tip, root, _, liveliness) in enumerate(parts):
        shares[row, list(members)] = list(members.values())
        speeds[row, tip] += liveliness / len(tip)
        speeds[row, root] -= liveliness / max(len(root), 1)
    return shares, speeds, np.array([part[3] for part in parts])


SHARES, SPEEDS, AGILITY = _parts()
_COLUMNS = np.arange(SIZE).reshape(-1, 3)
# (part, position): the same shares, for each axis by itself.
_AXIS_SHARES = np.kron(SHARES, np.eye(3))


def columns(joints: Indices) -> Indices:
    """(joint, xyz): where their positions are in the state. Their velocities are at these less `SIZE`."""
    return _COLUMNS[joints]


class BodyFilter:
    """`points` and `velocities` (joint, xyz) and `sways` (camera, xyz) are views of `state`, and may be written to."""

    def __init__(self, time_s: float, points: Array, cameras: int, options: MotionOptions) -> None:
        self.time_s, self.options = time_s, options
        self.state = np.concatenate([points.ravel(), np.zeros(SIZE + 3 * cameras)])
        self.covariance = np.zeros((len(self.state), len(self.state)))
        self.points, self.sways, self.velocities = (
            self.state[part].reshape(-1, 3) for part in (POSITIONS, SWAYS, VELOCITIES)
        )
        self._variances = self.covariance.reshape(-1)[:: len(self.state) + 1]
        self._pushes = np.zeros((len(SPEEDS), 3))
        self.knocked = np.zeros(cameras, bool)  # such a camera does not return to its aim

    def at(self, time_s: float) -> Array:
        """The joints at a nearby time."""
        coast_s, ahead_s = self.options.coast_s, time_s - self.time_s
        return self.points + self.velocities * (coast_s * -math.expm1(-ahead_s / coast_s) if ahead_s > 0 else ahead_s)

    def predict(self, time_s: float, shake_rad: Array) -> None:
        """Move on to `time_s`, if that is later. `shake_rad` (camera,) is how far each camera is known to sway."""
        options, step_s, covariance = self.options, time_s - self.time_s, self.covariance
        if step_s <= 0:
            return
        self.time_s = time_s
        kept = np.ones(len(self.state))
        kept[SWAYS] = np.where(self.knocked, 1.0, math.exp(-step_s / options.sway_s)).repeat(3)
        kept[VELOCITIES] = math.exp(-step_s / options.coast_s)
        # The transition is a multiple of the identity in each block, so it is applied without being built.
        for values in (self.state, covariance, covariance.T):
            values[POSITIONS] += options.coast_s * (1 - kept[-1]) * values[VELOCITIES]
        self.state *= kept
        covariance[SIZE:] *= kept[SIZE:, None]
        covariance *= kept

        wander = self._wander()
        self._pushes *= math.exp(-step_s / options.startled_s)
        covariance[POSITIONS, POSITIONS] += step_s**3 / 3 * wander
        covariance[VELOCITIES, VELOCITIES] += step_s * wander
        wander *= step_s**2 / 2
        covariance[POSITIONS, VELOCITIES] += wander
        covariance[VELOCITIES, POSITIONS] += wander
        self._variances[SWAYS] += np.maximum(shake_rad, options.least_sway_rad).repeat(3) ** 2 * (1 - kept[SWAYS] ** 2)

    def _wander(self) -> Array:
        """The covariance that the velocities gain in a second."""
        options = self.options

        def squared(vectors: Array, most: float) -> Array:
            return np.minimum(np.vecdot(vectors, vectors), most**2)

        parts = (options.calm * AGILITY) ** 2 + options.startled**2 * squared(self._pushes, options.hardest_push)
        parts += options.lively**2 * squared(SPEEDS @ self.velocities, options.fastest_part)
        own = options.own**2 + options.own_lively**2 * squared(self.velocities, options.fastest_joint)
        wander = (_AXIS_SHARES.T * parts.repeat(3)) @ _AXIS_SHARES
        wander.reshape(-1)[:: SIZE + 1] += own.repeat(3)
        return wander

    def rows_for(self, chosen: Indices, targets: Array, noise: Array) -> Rows:
        """Direct measurements of parts of the state."""
        slopes = np.zeros((len(chosen), len(self.state)))
        slopes[np.arange(len(chosen)), chosen] = 1
        return Rows(slopes, targets - self.state[chosen], noise)

    def forecast(self, slopes: Array) -> Forecast:
        width = slopes.shape[1]
        with_state = slopes @ self.covariance[:width]
        return Forecast(with_state, with_state[:, :width] @ slopes.T)

    def correct(self, *measurements: Rows, first: Forecast | None = None) -> None:
        """Takes them in turn, which gives the same as all at once. `first` is the first one's, if that is at hand."""
        before = self.state.copy()
        for index, (slopes, misses, noise) in enumerate(measurements):
            if len(misses):
                left = misses - slopes @ (self.state - before)[: slopes.shape[1]] if index else misses
                self._update(first if first and not index else self.forecast(slopes), left, noise)
        self._pushes += SPEEDS @ (self.velocities - before[VELOCITIES].reshape(-1, 3))

    def _update(self, forecast: Forecast, misses: Array, noise: Array) -> None:
        """Kalman's, through a Cholesky factor and in place: filterpy's general form costs five times as much."""
        with_state, own = forecast
        own.reshape(-1)[:: len(noise) + 1] += noise
        factor, failed = dpotrf(own.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the innovation covariance is not positive definite")
        gain = dtrsm(1.0, factor, with_state.T, side=1, lower=True, trans_a=1, overwrite_b=True)
        self.state += gain @ dtrsv(factor, misses, lower=True)
        dgemm(-1.0, gain, gain, 1.0, self.covariance.T, trans_b=True, overwrite_c=True)

    def reseed(self, joints: Mask, points: Array, sd_m: float) -> None:
        """Forget the chosen joints, and start them again at `points` (joint, xyz)."""
        self.points[joints] = points[joints]
        places = _COLUMNS[joints].ravel()
        for chosen, sd in ((places, sd_m), (places - SIZE, self.options.reseeded_speed_sd)):
            self.covariance[chosen], self.covariance[:, chosen], self._variances[chosen] = 0, 0, sd**2

    def loosen(self, shift: Array, speed_sd: float) -> None:
        """Doubt the place of the whole body, by the covariance `shift` (3, 3), and its speed."""
        together, speed = np.ones((len(BODY), len(BODY))), np.diag([1, 1, self.options.rising_share])
        self.covariance[POSITIONS, POSITIONS] += np.kron(together, shift)
        self.covariance[VELOCITIES, VELOCITIES] += np.kron(together, speed * speed_sd**2)

    def startle(self, joints: Indices, sd_m: float, within_s: float) -> None:
        """Allow for the joints having just moved by about `sd_m`, mostly together."""
        places = _COLUMNS[joints].T
        chosen = np.concatenate([places, places - SIZE], 1)
        reach = np.array([sd_m, sd_m / within_s]).repeat(len(joints))
        together = np.where((chosen[0, :, None] - chosen[0]) % SIZE, self.options.startled_together, 1.0)
        self.covariance[chosen[:, :, None], chosen[:, None]] += reach[:, None] * reach * together

    def loosen_sway(self, camera: int, sd_rad: float) -> None:
        self._variances[SWAYS].reshape(-1, 3)[camera] += sd_rad**2

    def reorder(self, order: Indices) -> None:
        """Rename the joints, as when left and right were taken for each other."""
        index = np.arange(len(self.state))
        index[POSITIONS], index[VELOCITIES] = _COLUMNS[order].ravel(), _COLUMNS[order].ravel() - SIZE
        self.state[:], self.covariance[:] = self.state[index], self.covariance[np.ix_(index, index)]
