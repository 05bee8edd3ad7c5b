"""The solvers for small dense problems: Levenberg-Marquardt, and iteratively reweighted least squares.

SciPy's `least_squares` serves where a residual vector is all there is, and time is not short.
These take normal equations that the problem builds itself, states that are not vectors, and batched differences.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.losses import RobustLoss

State = TypeVar("State")

DIFFERENCE_STEP = 1e-6
# Marquardt's schedule: the damping starts near Gauss-Newton, falls after a good step, and rises after a bad one.
LEAST_DAMPING = 1e-6
DAMPING_FACTOR = 20.0
MOST_REFUSED_STEPS = 8
# Residuals are in standard deviations, so a decrease of the cost by less than this means nothing.
COST_TOLERANCE = 0.02


class Linearisation(NamedTuple):
    """A cost r' W r at one state: its value, J' W J and J' W r, where J is the Jacobian of r with respect to a step."""

    cost: float
    information: Array
    gradient: Array


class LeastSquaresProblem(Protocol[State]):
    """`cost` and `linearise` must be of the same function, or good steps are refused."""

    def cost(self, state: State) -> float: ...

    def linearise(self, state: State) -> Linearisation: ...

    def stepped(self, state: State, step: Array) -> State: ...


@dataclass(frozen=True, eq=False)
class Minimum(Generic[State]):
    """`information` is J' W J at the last linearisation. Its inverse is the covariance of a step from `state`."""

    state: State
    information: Array
    cost: float
    has_converged: bool


def levenberg_marquardt(problem: LeastSquaresProblem[State], start: State, iterations: int) -> Minimum[State]:
    """Takes the steps d of (H + k diag H) d = -g that lower the cost, with H = J' W J, g = J' W r and the damping k.

    Marquardt, "An Algorithm for Least-Squares Estimation of Nonlinear Parameters".
    """
    state = start
    damping = LEAST_DAMPING
    for _ in range(iterations):
        cost, information, gradient = problem.linearise(state)
        decrease = 0.0
        for _ in range(MOST_REFUSED_STEPS):
            step = np.linalg.solve(information + np.diag(damping * information.diagonal()), -gradient)
            if not -gradient @ step > COST_TOLERANCE:  # the decrease that the linearisation predicts
                break
            trial = problem.stepped(state, np.asarray(step, float))
            trial_cost = problem.cost(trial)
            if trial_cost < cost:
                decrease = cost - trial_cost
                state = trial
                cost = trial_cost
                damping = max(damping / DAMPING_FACTOR, LEAST_DAMPING)
                break
            damping *= DAMPING_FACTOR
        if decrease < COST_TOLERANCE:
            break
    return Minimum(state, information, cost, decrease < COST_TOLERANCE)


def difference_steps(size: int) -> Array:
    """(1 + size, size): no step, and then a small one along each axis."""
    return DIFFERENCE_STEP * np.eye(size + 1, size, -1)


def forward_differences(values: Array) -> Array:
    """The transposed Jacobian (size, ...) of a function, from its values (1 + size, ...) at `difference_steps`."""
    return (values[1:] - values[0]) / DIFFERENCE_STEP


@dataclass(frozen=True)
class BatchedResiduals:
    """The problem of a function from a batch of arrays (batch, ...) to whitened residuals (batch, n).

    The whole Jacobian then takes one call.
    """

    residuals: Callable[[Array], Array]

    def cost(self, state: Array) -> float:
        return float((self.residuals(state[None]) ** 2).sum())

    def linearise(self, state: Array) -> Linearisation:
        values = self.residuals(state + difference_steps(state.size).reshape(-1, *state.shape))
        transposed = forward_differences(values)
        ridge = 1e-6 * np.eye(state.size)  # for an unknown that nothing depends on
        return Linearisation(float(values[0] @ values[0]), transposed @ transposed.T + ridge, transposed @ values[0])

    def stepped(self, state: Array, step: Array) -> Array:
        return state + step.reshape(state.shape)


def reweighted_least_squares(
    fit: Callable[[Array], tuple[State, Array]], loss: RobustLoss, squared: Array, iterations: int
) -> tuple[State, Array]:
    """IRLS: `fit(weights)` gives a weighted least-squares model and its squared residuals, which set the next weights.

    `squared` holds the first guess at those. Returns what the last `fit` gave.
    """
    for _ in range(iterations):
        model, squared = fit(loss.weight(squared))
    return model, squared
