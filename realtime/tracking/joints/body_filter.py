"""The extended Kalman filter over every joint's position and velocity.

One state holds them all, so a joint that only one camera sees is placed by its bones and its neighbours.
It holds nothing of the cameras. `sway_coupling` ties it to one that sways.

    state:       x = (p, b, v): positions (joint, xyz), stretches and velocities (joint, xyz)
    transition:  p' = p + T (1 - k) v,   v' = k v,   with k = exp(-dt / T)
                 b' = exp(-dt / T_b) b,  a slow Gauss-Markov process: see `body.stretch`

The process noise is a white acceleration (Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking
and Navigation", section 6.2). Its density couples the joints that move together, and adapts to the motion:

    Q = sum over parts of q² a a'  +  diag(q_joint² + (q_joint_per_speed |v|)²)
    q² = (q_base agility)² + (q_per_speed |u|)² + (q_per_innovation |c|)²

For each part, a holds its joints' shares of its motion, u is its velocity, and c the recent updates' corrections to u.
`measurements` has the measurement models.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from body import bones, stretch
from body.skeleton import ARM, BODY, FACE, HIPS, LEG, NOSE, SHOULDERS
from realtime.tracking.joints.sway_coupling import SwayCoupling
from realtime.tracking.rig.sway_filter import SwayFilter
from stereomocap_base.arrays import Array, Indices, Mask
from stereomocap_base.kalman import add_acceleration_noise, kalman_update

SIZE = 3 * len(BODY)
POSITIONS = slice(0, SIZE)
# What each kind of limb bone is longer than the scene says, and then the coefficients of `body.stretch`.
STRETCHES = slice(SIZE, SIZE + len(bones.LIMB_KINDS) + stretch.COEFFICIENTS)
# Velocities come last because most measurements do not depend on them, and can then leave their columns out.
VELOCITIES = slice(-SIZE, None)


@dataclass(frozen=True)
class MotionOptions:
    # The process noise: q is in (m/s) per root second.
    q_base: float = 0.45
    q_per_speed: float = 2.2
    q_per_innovation: float = 4.5
    q_joint: float = 0.12
    q_joint_per_speed: float = 0.5
    innovation_tau_s: float = 0.06  # corrections count as recent for about this long
    # In m/s: a larger |v| or |u|, or a larger |c|, is an error, and adds no more noise.
    max_speed: float = 4.0
    max_correction: float = 2.0
    velocity_tau_s: float = 0.45  # T
    # The standard deviation of a limb bone's error of length, and T_b. A wrong length would bend a knee or lock it.
    length_sd_m: float = 0.015
    stretch_tau_s: float = 20.0
    # How well a joint is known when it is initialised: from two views, from a prior, and its velocity.
    triangulated_sd_m: float = 0.04
    guessed_sd_m: float = 0.15
    initial_speed_sd: float = 0.7


class Measurement(NamedTuple):
    """H dx = r + e, with e ~ N(0, diag R): the `jacobian` H (n, state), the `residual` r (n,) and the `variance` R.

    H may end early, where its other columns would be zero. `by_sway` is the Jacobian by the rig's sway, if it has one.
    """

    jacobian: Array
    residual: Array
    variance: Array
    by_sway: Array | None = None


class InnovationCovariance(NamedTuple):
    """H P and H P H', for a measurement's Jacobian H."""

    with_state: Array
    own: Array


class _Part(NamedTuple):
    """Joints that move together. Its velocity is that of the `tip` joints, less that of the `root` joints."""

    shares: dict[int, float]
    tip: list[int]
    root: list[int]
    agility: float
    speed_weight: float = 1.0


def _parts() -> list[_Part]:
    hips, shoulders = HIPS.tolist(), SHOULDERS.tolist()
    head = dict.fromkeys(FACE.tolist(), 1.0)
    upper_body = head | dict.fromkeys(BODY.pair(*ARM).tolist(), 1.0)
    whole = upper_body | dict.fromkeys(hips, 1.0) | dict.fromkeys(BODY.pair("knee").tolist(), 0.6)
    parts = [
        _Part(whole, hips, [], 0.8, speed_weight=0.4),
        _Part(upper_body, shoulders, hips, 0.35),
        _Part(head, [NOSE], shoulders, 0.3),
    ]
    for shoulder, elbow, wrist, index, pinky, hip, knee, ankle, heel, toe in BODY.chains(*ARM, *LEG).tolist():
        hand = dict.fromkeys([wrist, index, pinky], 1.0)
        foot = dict.fromkeys([ankle, heel, toe], 1.0)
        parts += [
            _Part({shoulder: 1.0, elbow: 1.0} | hand, [shoulder], shoulders, 0.2),
            _Part({elbow: 1.0} | hand, [elbow], [shoulder], 0.55),
            _Part(hand, [wrist], [elbow], 0.7),
            _Part({hip: 1.0}, [hip], hips, 0.2),
            _Part({knee: 1.0} | dict.fromkeys(foot, 0.4), [knee], [hip], 0.8, speed_weight=1.4),
            _Part(foot, [ankle], [], 0.8),
            _Part({toe: 1.0, heel: -0.3}, [toe], [ankle], 0.4),
        ]
    return parts


def _part_matrices(parts: list[_Part]) -> tuple[Array, Array]:
    """The vectors a for each axis (part * xyz, position), and the map (part, joint) from the velocities to each u."""
    shares, to_velocity = np.zeros((2, len(parts), len(BODY)))
    for index, part in enumerate(parts):
        shares[index, list(part.shares)] = list(part.shares.values())
        to_velocity[index, part.tip] += part.speed_weight / len(part.tip)
        to_velocity[index, part.root] -= part.speed_weight / max(len(part.root), 1)
    return np.asarray(np.kron(shares, np.eye(3)), float), to_velocity


_PARTS = _parts()
_SHARES, _PART_VELOCITY = _part_matrices(_PARTS)
_AGILITY = np.array([part.agility for part in _PARTS])
_BY_LENGTH = np.equal.outer(bones.NAMES, bones.LIMB_KINDS).astype(float)
_COLUMNS = np.arange(SIZE).reshape(-1, 3)


def position_columns(joints: Indices | Mask) -> Indices:
    """(joint, xyz): where their positions are in the state."""
    return _COLUMNS[joints]


def velocity_columns(joints: Indices | Mask) -> Indices:
    """The same for their velocities, counted from the end of the state."""
    return _COLUMNS[joints] - SIZE


class BodyFilter:
    """`points`, `velocities` (joint, xyz) and `stretches` are writable views of `state`."""

    def __init__(self, time_s: float, points: Array, sway: SwayFilter, options: MotionOptions) -> None:
        self.time_s = time_s
        self.options = options
        self.state = np.concatenate([points.ravel(), np.zeros(STRETCHES.stop)])
        self.covariance = np.zeros((len(self.state), len(self.state)))
        self.points = self.state[POSITIONS].reshape(-1, 3)
        self.stretches = self.state[STRETCHES]
        self.velocities = self.state[VELOCITIES].reshape(-1, 3)
        self.coupling = SwayCoupling(sway, self.state, self.covariance)
        self._variances = self.covariance.reshape(-1)[:: len(self.state) + 1]  # a view of the diagonal
        counts = [len(bones.LIMB_KINDS), stretch.COEFFICIENTS]
        self._stretch_variances = np.repeat([options.length_sd_m, stretch.COEFFICIENT_SD_M], counts) ** 2
        self._variances[STRETCHES] = self._stretch_variances
        self._corrections = np.zeros((len(_PARTS), 3))

    def at(self, time_s: float) -> Array:
        """The joints at a nearby time."""
        tau_s = self.options.velocity_tau_s
        ahead_s = time_s - self.time_s
        return self.points + self.velocities * (tau_s * -math.expm1(-ahead_s / tau_s) if ahead_s > 0 else ahead_s)

    def stretch_jacobian(self) -> Array:
        """(bone, stretch): times `stretches`, it gives what each bone is now longer than the scene says."""
        return np.hstack([_BY_LENGTH, stretch.stretch_jacobian(self.points)])

    def predict(self, time_s: float) -> None:
        """Moves on to `time_s`, if that is later, and to the sway as the rig has predicted it."""
        options = self.options
        covariance = self.covariance
        self.coupling.catch_up()
        step_s = time_s - self.time_s
        if step_s <= 0:
            return
        self.time_s = time_s
        decay = np.ones(len(self.state))
        decay[STRETCHES] = math.exp(-step_s / options.stretch_tau_s)
        decay[VELOCITIES] = math.exp(-step_s / options.velocity_tau_s)
        # The transition matrix is a multiple of the identity in each block, so it is applied without being built.
        for values in (self.state, covariance, covariance.T):
            values[POSITIONS] += options.velocity_tau_s * (1 - decay[-1]) * values[VELOCITIES]
        self.state *= decay
        if (sensitivity := self.coupling.sensitivity) is not None:
            sensitivity[POSITIONS] += options.velocity_tau_s * (1 - decay[-1]) * sensitivity[VELOCITIES]
            sensitivity *= decay[:, None]
        covariance[SIZE:] *= decay[SIZE:, None]
        covariance *= decay

        add_acceleration_noise(covariance, self._process_noise(), step_s)
        self._variances[STRETCHES] += self._stretch_variances * (1 - decay[STRETCHES] ** 2)
        self._corrections *= math.exp(-step_s / options.innovation_tau_s)

    def _process_noise(self) -> Array:
        """Q."""
        options = self.options

        def squared_speeds(velocities: Array, most: float = options.max_speed) -> Array:
            return np.minimum(np.vecdot(velocities, velocities), most**2)

        q_squared = (options.q_base * _AGILITY) ** 2
        q_squared += options.q_per_speed**2 * squared_speeds(_PART_VELOCITY @ self.velocities)
        q_squared += options.q_per_innovation**2 * squared_speeds(self._corrections, options.max_correction)
        own = options.q_joint**2 + options.q_joint_per_speed**2 * squared_speeds(self.velocities)
        density = (_SHARES.T * q_squared.repeat(3)) @ _SHARES
        density.reshape(-1)[:: SIZE + 1] += own.repeat(3)
        return density

    def direct_measurement(self, columns: Indices, values: Array, variance: Array) -> Measurement:
        """Of some entries of the state itself."""
        jacobian = np.zeros((len(columns), len(self.state)))
        jacobian[np.arange(len(columns)), columns] = 1
        return Measurement(jacobian, values - self.state[columns], variance)

    def innovation_covariance(self, jacobian: Array) -> InnovationCovariance:
        width = jacobian.shape[1]
        with_state = jacobian @ self.covariance[:width]
        return InnovationCovariance(with_state, with_state[:, :width] @ jacobian.T)

    def update(self, *measurements: Measurement, first: InnovationCovariance | None = None) -> None:
        """Sequential Kalman updates, which give the same as one with all the measurements.

        They are all linearised at the present state. `first` is the first one's, if that is at hand.
        """
        before = self.state.copy()
        sensitivity = self.coupling.sensitivity
        for_rig = []
        for index, (jacobian, residual, variance, by_sway) in enumerate(measurements):
            if not len(residual):
                continue
            if index > 0:
                residual = residual - jacobian @ (self.state - before)[: jacobian.shape[1]]
            with_state, own = first if first and index == 0 else self.innovation_covariance(jacobian)
            own.reshape(-1)[:: len(variance) + 1] += variance
            if sensitivity is None:
                kalman_update(self.state, self.covariance, with_state, own, residual)
                continue
            changes = np.zeros((len(self.state), 1 + sensitivity.shape[1]))
            innovations = np.column_stack([residual, -self.coupling.by_sway(jacobian, by_sway)])
            for_rig.append(kalman_update(changes, self.covariance, with_state, own, innovations))
            self.state += changes[:, 0]
            sensitivity += changes[:, 1:]
        if for_rig:
            self.coupling.inform_rig(np.concatenate(for_rig))
        self._corrections += _PART_VELOCITY @ (self.velocities - before[VELOCITIES].reshape(-1, 3))

    def reinitialise(self, joints: Mask, points: Array, is_triangulated: bool) -> None:
        """Forgets what is known of the chosen joints, and starts them again at `points` (joint, xyz)."""
        options = self.options
        sd_m = options.triangulated_sd_m if is_triangulated else options.guessed_sd_m
        self.points[joints] = points[joints]
        for columns, sd in ((position_columns(joints), sd_m), (velocity_columns(joints), options.initial_speed_sd)):
            self.covariance[columns] = 0
            self.covariance[:, columns] = 0
            self._variances[columns] = sd**2
            if self.coupling.sensitivity is not None:
                self.coupling.sensitivity[columns] = 0

    def add_translation_noise(self, covariance: Array) -> None:
        """Makes the place of the whole body less sure, by a covariance (3, 3), and its velocity too."""
        together = np.ones((len(self.points), len(self.points)))
        self.covariance[POSITIONS, POSITIONS] += np.kron(together, covariance)
        self.covariance[VELOCITIES, VELOCITIES] += np.kron(together, self.options.initial_speed_sd**2 * np.eye(3))

    def add_manoeuvre_noise(self, joints: Indices, sd_m: float, within_s: float, correlation: float) -> None:
        """Allows for the joints having just moved by about `sd_m`, with this correlation between any two."""
        columns = np.concatenate([position_columns(joints), velocity_columns(joints)]).T
        between_joints = np.where(np.eye(len(joints), dtype=bool), 1.0, correlation)
        sd = np.array([sd_m, sd_m / within_s])
        self.covariance[columns[:, :, None], columns[:, None]] += np.kron(np.outer(sd, sd), between_joints)

    def reorder(self, order: Indices) -> None:
        """Permutes the joints, as when left and right were taken for each other."""
        index = np.arange(len(self.state))
        index[POSITIONS] = position_columns(order).ravel()
        index[VELOCITIES] = velocity_columns(order).ravel()
        self.state[:] = self.state[index]
        self.covariance[:] = self.covariance[np.ix_(index, index)]
        if self.coupling.sensitivity is not None:
            self.coupling.sensitivity[:] = self.coupling.sensitivity[index]
