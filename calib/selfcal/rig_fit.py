"""Fits a rig to moving people, by lowering the cost in `rig_cost` from a given start."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from body import bones
from calib.geometry.rig_geometry import DRIFT, PLACE, STEP_SIZE, RigEstimate, RigGeometry
from calib.selfcal.bundle import BundleOptions, BundleState
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.person_model import PersonModel
from calib.selfcal.rig_cost import RigCost, RigProblem
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.least_squares import Linearisation, levenberg_marquardt
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import cross

# One person in both views gives about the first share of inliers, and two different people about 0.3.
GOOD_INLIER_SHARE = 0.9
LEAST_INLIER_SHARE = 0.7
HELD_ITERATIONS = 3
# Noise in depth biases the angle between cameras that are nearly in line, however many samples there are. In
# simulation, the bias equals the scatter where the bundle has this `noise_share`: at about 20 degrees.
BIASED_NOISE_SHARE = 0.05
# A brief movement also fits other clock offsets and rigs.
# With T seconds of it, they add (AMBIGUOUS_S / T)² times the linearised variance.
AMBIGUOUS_S = 1.8


@dataclass(frozen=True, eq=False)
class RoughFit:
    """A geometry, with costs that are comparable between rough fits to the same samples.

    `steadied` are those samples, less their sways.
    """

    geometry: RigGeometry
    cost: float
    body_cost: float
    steadied: Correspondences

    @property
    def inlier_shares(self) -> Array:
        return self.steadied.inlier_shares(self.geometry)


@dataclass(frozen=True, eq=False)
class RigFit(RigEstimate):
    """The estimate, and what it makes of the people and the detector.

    The covariance is in the gauge that leaves the joints, as a whole, where they are. `builds` are by label.
    `sway_m` (camera,) is how far each picture shifts from sample to sample, at the person.
    `drift` is the cost as a function of the flattened drifts alone, about zero and without their prior.
    `joints_motion` (7, step) is A: how a step rotates, shifts and scales the joints.
    """

    person: PersonModel
    builds: dict[int, bones.BoneLengths]
    sway_m: Array
    inlier_shares: Array
    drift: Linearisation
    joints_motion: Array

    def gauge_projection(self, geometry: RigGeometry) -> Array:
        """T = I - G (A G)^-1 A, which takes out of a step from a nearby geometry what it does to the joints as a whole.

        G holds the steps that a similarity makes (Triggs et al., "Bundle Adjustment: A Modern Synthesis", section 9).
        """
        gauge = geometry.gauge_steps().reshape(7, -1).T
        return np.eye(len(gauge)) - gauge @ np.linalg.pinv(self.joints_motion @ gauge) @ self.joints_motion

    @property
    def bone_lengths(self) -> bones.BoneLengths:
        """The first person's."""
        return self.builds[int(self.person.labels[0])]

    @property
    def inlier_share(self) -> float:
        """That of the two cameras that agree best."""
        return float(np.sort(np.nan_to_num(self.inlier_shares))[-2])

    def transformed(self, new_from_world: Similarity) -> Self:
        motion = self.joints_motion.reshape(7, -1, STEP_SIZE).copy()
        motion[..., PLACE] = motion[..., PLACE] @ new_from_world.rotation.T / new_from_world.scale
        return replace(
            super().transformed(new_from_world),
            person=self.person.transformed(new_from_world),
            builds={label: own.scaled(new_from_world.scale) for label, own in self.builds.items()},
            joints_motion=motion.reshape(7, -1),
        )


def _at_prior_time(problem: RigProblem, geometry: RigGeometry) -> RigGeometry:
    geometry = geometry if problem.drift_sd is not None else replace(geometry, drifts=np.zeros_like(geometry.drifts))
    return geometry.at(problem.prior.geometry.time_s) if problem.prior else geometry


def _steadied(samples: Correspondences, state: BundleState) -> Correspondences:
    return replace(samples, points=samples.points - state.sways[:, :, None])


def rough_fit(problem: RigProblem, start: RigGeometry, iterations: int) -> RoughFit:
    """With slack bones and the usual noise."""
    cost = RigCost(problem, _at_prior_time(problem, start))
    minimum = levenberg_marquardt(cost, cost.start, iterations)
    state = minimum.state
    lost = cost.bundle.lost_cost
    return RoughFit(
        state.geometry.at(start.time_s),
        minimum.cost + lost,
        cost.body_cost(state) + lost,
        _steadied(problem.samples, state),
    )


def held_cost(problem: RigProblem, geometry: RigGeometry) -> float:
    """The mean cost of a sample at a geometry that is held as it stands, once the person has been fitted to it."""
    held = RigEstimate(geometry, np.zeros((len(geometry) * STEP_SIZE,) * 2))
    samples = problem.samples
    if geometry.drifts.any():
        samples = samples.without_drift(geometry)
    cost = RigCost(
        replace(problem, samples=samples, prior=held, drift_sd=None), replace(geometry, drifts=0 * geometry.drifts)
    )
    state = levenberg_marquardt(cost, cost.start, HELD_ITERATIONS).state
    return (cost.body_cost(state) + cost.bundle.lost_cost) / float(cost.bundle.weights.sum())


def fit_rig(problem: RigProblem, start: RigGeometry, iterations: int) -> RigFit:
    """Levenberg-Marquardt: a few rough steps, and then `iterations` with the noise that their residuals show."""
    cost = RigCost(problem, _at_prior_time(problem, start))
    state = cost.settle(levenberg_marquardt(cost, cost.start, max(iterations // 2, 1)).state)
    state = levenberg_marquardt(cost, state, iterations).state

    free = cost.unknowns.free.ravel()
    lengths = cost.unknowns.lengths
    marginal = np.asarray(np.linalg.inv(cost.latest.information), float)
    covariance = np.zeros((free.size, free.size))
    covariance[np.ix_(free, free)] = _error_factor(problem, cost) * marginal[: lengths.start, : lengths.start]
    fit = RigFit(
        state.geometry,
        covariance,
        state.person,
        _builds(state.person, cost.bundle.bones, marginal[lengths, lengths]),
        cost.bundle.sway_m,
        _steadied(problem.samples, state).inlier_shares(state.geometry),
        _drift_cost(cost),
        _joints_motion(cost, state),
    )
    projection = fit.gauge_projection(state.geometry)
    return replace(fit, covariance=projection @ covariance @ projection.T).at(start.time_s)


def _error_factor(problem: RigProblem, cost: RigCost) -> float:
    """The mean squared error, over the variance that the linearisation gives."""
    factor = 1 + (min(cost.bundle.noise_share, BundleOptions.most_noise_share) / BIASED_NOISE_SHARE) ** 2
    if problem.prior or problem.background:
        return factor
    return factor + (AMBIGUOUS_S / max(float(np.ptp(problem.samples.time_s)), AMBIGUOUS_S / 2)) ** 2


def _joints_motion(cost: RigCost, state: BundleState) -> Array:
    """(7, step): how much a step rotates, shifts and scales the joints, up to a linear map."""
    arms = state.points - cost.bundle.pivot
    axes = np.eye(3)[:, None, None]
    modes = np.concatenate([cross(axes, arms), np.broadcast_to(axes, (3, *arms.shape)), arms[None]])
    modes = (modes * cost.bundle.seen.max(1)[..., None]).reshape(7, len(arms), -1).swapaxes(0, 1)
    moved = cost.schur.own_jacobian(np.pad(modes, ((0, 0), (0, 0), (0, state.sways[0].size))))
    free = cost.unknowns.free.ravel()
    motion = np.zeros((7, free.size))
    motion[:, free] = moved[:, : free.sum()]
    return motion


def _drift_cost(cost: RigCost) -> Linearisation:
    """The Schur complement of everything else, in the last linearisation."""
    free = cost.unknowns.free
    _, information, gradient = cost.latest
    is_drift = np.zeros_like(free)
    is_drift[:, DRIFT] = True
    drift = np.flatnonzero(is_drift[free])
    rest = np.setdiff1d(np.arange(len(gradient)), drift)
    coupling = np.linalg.solve(information[np.ix_(rest, rest)], information[np.ix_(rest, drift)]).T
    own = cost.schur.information[np.ix_(drift, drift)] - coupling @ information[np.ix_(rest, drift)]
    used = free[:, DRIFT].ravel()
    result = Linearisation(0.0, np.zeros((used.size, used.size)), np.zeros(used.size))
    result.information[np.ix_(used, used)] = own
    result.gradient[used] = (
        cost.schur.gradient[drift] - coupling @ gradient[rest] - own @ cost.latest_state.geometry.drifts.ravel()[used]
    )
    return result


def _builds(person: PersonModel, used: Indices, covariance: Array) -> dict[int, bones.BoneLengths]:
    """`covariance` is that of everybody's `used` bones."""
    blocks = covariance.reshape(len(person.labels), len(used), len(person.labels), len(used))
    return {
        label: _bone_lengths(person.lengths_m[row], person.sizes[row], used, blocks[row, :, row])
        for row, label in enumerate(person.labels.tolist())
    }


def _bone_lengths(lengths_m: Array, person_size: float, used: Indices, seen_covariance: Array) -> bones.BoneLengths:
    """The inverse-variance mean of left and right, for a known overall size.

    Their difference is more the detector's than the person's.
    """
    usual = bones.BoneLengths.typical(person_size * bones.AVERAGE_HEIGHT_M)
    size = bones.LONG[used] + 1e-3
    with_size = seen_covariance @ size
    covariance = np.diag(usual.sd_m**2)
    covariance[np.ix_(used, used)] = seen_covariance - np.outer(with_size, with_size) / (with_size @ size)
    weights = bones.SAME_KIND / (covariance.diagonal() + 1e-12)
    weights /= weights.sum(1, keepdims=True)
    sd_m = np.sqrt((weights @ covariance @ weights.T).diagonal().clip(0))
    return bones.BoneLengths(np.maximum(weights @ lengths_m, 0.3 * usual.mean_m), sd_m)
