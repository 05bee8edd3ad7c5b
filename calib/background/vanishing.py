"""A camera's rotation against the room, and its lens, from the vanishing points of straight edges.

Most edges indoors run in three directions at right angles (Coughlan and Yuille, "Manhattan World: Compass Direction
from a Single Image by Bayesian Inference"). Cameras that each find those directions know the rotations between them,
with no point in common and none of a detector's bias.

The unknowns of one camera are R = `cam_from_room` and the `lens_correction` (log f, k, c).
The line in direction R[:, d] through the middle m of edge i is seen as the curve

    n . ray(u) = 0,   where n = R[:, d] x ray(m).

Distortion bends it, so the pieces of one long edge point different ways. With the angle a_id between that curve and
the edge, the cost is

    sum_i w_i rho(min_d sin² a_id / s_i²)  +  priors

with the Geman-McClure loss rho, and w_i the root of the edge's relative length. RANSAC on triples of edges starts it.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from calib.geometry.lens_correction import FOCAL, LENS_SIZE, PRINCIPAL_POINT, RADIAL
from stereomocap_base.arrays import Array
from stereomocap_base.least_squares import (
    Linearisation,
    Minimum,
    difference_steps,
    forward_differences,
    levenberg_marquardt,
)
from stereomocap_base.losses import CauchyLoss, GemanMcClureLoss
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import cross, length, unit

# `cam_from_room` and the correction. A step is a rotation vector on the camera's axes, and the correction's change.
_State = tuple[Array, Array]
FRAME_STEP_SIZE = 3 + LENS_SIZE
_DIFFERENCE_STEPS = difference_steps(FRAME_STEP_SIZE)

_CUBE = Rotation.create_group("O").as_matrix()


@dataclass(frozen=True)
class EdgeOptions:
    shortest_share: float = 0.025  # of the picture's long side
    most_edges: int = 300
    end_sd: float = 0.0005  # on the plane z = 1: about half a pixel
    crooked_deg: float = 0.6  # walls and furniture are not quite square
    outlier_sd: float = 2.0
    guesses: int = 1500
    refined: int = 10
    rival_cost: float = 6.0  # a local minimum that costs this much more than the best is e times less likely
    # Edges at random give a fifth of their length to the best three directions, and two directions fix a rotation.
    fewest_edges: int = 30
    least_support: float = 0.45
    least_second_support: float = 0.06
    # Edges share their errors, so the truth is this many times further off than their scatter says.
    sd_inflation: float = 4.0
    radial_widening: float = 3.0  # the prior on distortion has long tails, for which a Gaussian this much wider stands


@dataclass(frozen=True, eq=False)
class ManhattanFrame:
    """`cam_from_room` (3, 3) has the three directions as its columns, for the lens's `correction`.

    What the edges alone say of a step d from there has the cost |`whitening` d + `misfit`|².
    """

    cam_from_room: Array
    correction: Array
    whitening: Array
    misfit: Array


def find_edges(
    grey: NDArray[np.uint8], background: NDArray[np.uint8] | None = None, options: EdgeOptions | None = None
) -> Array:
    """The longest straight edges of a picture, as (edge, end, xy) in pixels. `background` is 0 on people."""
    options = options or EdgeOptions()
    found = cv2.createLineSegmentDetector().detect(cv2.createCLAHE(3.0, (4, 4)).apply(grey))[0]
    edges = np.asarray(() if found is None else found, float).reshape(-1, 2, 2)
    size = np.array(grey.shape[::-1])
    # Black bars and the picture's own border are not part of the background.
    is_false = ((edges < 0.01 * size).all(1) | (edges > 0.99 * size).all(1)).any(1)
    if background is not None:
        is_false |= background[tuple(edges.mean(1).clip(0, size - 1).astype(int).T[::-1])] == 0
    lengths = np.where(is_false, 0, length(edges[:, 1] - edges[:, 0]))
    longest = np.argsort(-lengths, kind="stable")[: options.most_edges]
    return edges[longest[lengths[longest] > options.shortest_share * size.max()]]


class _Edges:
    """Edges (edge, end, xy) on the plane z = 1, from this many `pictures` of one background, which count as one."""

    def __init__(self, ends: Array, pictures: int, options: EdgeOptions) -> None:
        self.ends = ends
        self.lengths = length(ends[:, 1] - ends[:, 0])
        self._middles = ends.mean(1).T
        sd = np.hypot(2 * options.end_sd / self.lengths, np.radians(options.crooked_deg))
        self._along = unit(ends[:, 1] - ends[:, 0]).T / sd
        self.weights = np.sqrt(self.lengths / self.lengths.mean()) / pictures

    def residuals(self, cam_from_room: Array, correction: Array) -> Array:
        """(..., direction, edge): sin a_id / s_i. The curve's normal is n_xy + 2 k f n_z (m - c)."""
        dtype = cam_from_room.dtype
        focal_scale = np.exp(correction[..., FOCAL, None, None])
        radial = correction[..., RADIAL, None, None]
        x, y = np.moveaxis(self._middles.astype(dtype) - correction[..., None, PRINCIPAL_POINT, None], -2, 0)
        z = focal_scale * (1 + radial * (x * x + y * y))
        v_x, v_y, v_z = (cam_from_room[..., axis, :, None] for axis in range(3))
        bend = 2 * radial * focal_scale * (v_x * y - v_y * x)
        normal_x = v_y * z + (bend * x - v_z * y)
        normal_y = (bend * y + v_z * x) - v_x * z
        along_x, along_y = self._along.astype(dtype)
        return (normal_x * along_x + normal_y * along_y) / np.sqrt(normal_x * normal_x + normal_y * normal_y + 1e-24)


@dataclass(frozen=True)
class _ManhattanCost:
    """The `LeastSquaresProblem`. `prior` (step,) is the information on each part of a step."""

    edges: _Edges
    prior: Array
    loss: GemanMcClureLoss

    def _total(self, squared: Array, correction: Array) -> float:
        return float(self.loss.cost(squared) @ self.edges.weights + self.prior[3:] @ correction**2)

    def cost(self, state: _State) -> float:
        return self._total((self.edges.residuals(*state) ** 2).min(0), state[1])

    def linearise(self, state: _State) -> Linearisation:
        cam_from_room, correction = state
        every = self.edges.residuals(
            rotation_matrices(_DIFFERENCE_STEPS[:, :3]) @ cam_from_room, correction + _DIFFERENCE_STEPS[:, 3:]
        )
        residuals = every[:, np.abs(every[0]).argmin(0), np.arange(every.shape[-1])]
        transposed = forward_differences(residuals)
        weighted = transposed * self.loss.weight(residuals[0] ** 2) * self.edges.weights
        gradient = weighted @ residuals[0] + self.prior * np.append(np.zeros(3), correction)
        information = weighted @ transposed.T + np.diag(self.prior)
        return Linearisation(self._total(residuals[0] ** 2, correction), information, gradient)

    def stepped(self, state: _State, step: Array) -> _State:
        return rotation_matrices(step[:3]) @ state[0], state[1] + step[3:].clip(-0.2, 0.2)


def _refine(edges: _Edges, state: _State, prior: Array, outlier_sd: float) -> Minimum[_State]:
    """By graduated non-convexity: the loss starts wide, and narrows."""
    for widening, iterations in ((3, 2), (2, 3), (1, 4)):
        minimum = levenberg_marquardt(
            _ManhattanCost(edges, prior, GemanMcClureLoss(widening * outlier_sd)), state, iterations
        )
        state = minimum.state
    return minimum


def _best_guesses(edges: _Edges, sd: Array, options: EdgeOptions) -> list[_State]:
    """Two edges meet at the first vanishing point, and a third fixes the second. Half the lenses are wide ones."""
    rng = np.random.default_rng(0)
    corrections = np.zeros((options.guesses, LENS_SIZE))
    corrections[:, FOCAL] = rng.normal(0, sd[FOCAL], options.guesses)
    corrections[::2, RADIAL] = -np.abs(rng.normal(0, sd[RADIAL], len(corrections[::2])))
    ends = edges.ends[rng.choice(len(edges.ends), (3, options.guesses), p=edges.lengths / edges.lengths.sum())]
    depths = np.exp(corrections[:, FOCAL, None]) * (1 + corrections[:, RADIAL, None] * np.vecdot(ends, ends))
    lines = cross(*np.moveaxis(np.concatenate([ends, depths[..., None]], -1), -2, 0))
    first = unit(cross(lines[0], lines[1]))
    second = unit(cross(first, lines[2]))
    guesses = np.stack([first, second, cross(first, second)], -1)
    longest = _Edges(edges.ends[np.argsort(-edges.lengths)[: options.most_edges // 2]], 1, options)
    squared = (longest.residuals(guesses.astype(np.float32), corrections.astype(np.float32)) ** 2).min(1)
    scores = CauchyLoss(2 * options.outlier_sd).weight(squared) @ longest.weights
    ranked = np.argsort(-np.where(np.linalg.det(guesses) > 0.99, scores, -np.inf))[: options.refined]
    return [(guesses[index], corrections[index]) for index in ranked]


def manhattan_frame(
    pictures: list[Array], correction_sd: Array, options: EdgeOptions | None = None
) -> ManhattanFrame | None:
    """From the edges (edge, end, xy) of some pictures, on the plane z = 1; None if they show no square room.

    `correction_sd` (4,) is the prior of the lens, in which zero holds a part fixed.
    """
    options = options or EdgeOptions()
    if sum(map(len, pictures)) < options.fewest_edges * max(len(pictures), 1):
        return None
    edges = _Edges(np.concatenate(pictures), len(pictures), options)
    sd = np.maximum(correction_sd, 1e-5)
    sd[RADIAL] *= options.radial_widening
    # The rotation's prior is faint, for pictures with one direction.
    prior = np.append(np.ones(3), sd**-2)
    fits = [_refine(edges, guess, prior, options.outlier_sd) for guess in _best_guesses(edges, sd, options)]
    cam_from_room, correction = best = min(fits, key=lambda fit: fit.cost).state

    residuals = np.abs(edges.residuals(*best))
    is_inlier = residuals.min(0) < options.outlier_sd
    support = np.bincount(residuals.argmin(0), edges.lengths * is_inlier, 3) / edges.lengths.sum()
    if support.sum() < options.least_support or np.median(support) < options.least_second_support:
        return None
    alone = _ManhattanCost(edges, np.zeros(FRAME_STEP_SIZE), GemanMcClureLoss(options.outlier_sd)).linearise(best)
    covariance = np.linalg.inv(alone.information + np.eye(FRAME_STEP_SIZE))
    mean = -covariance @ alone.gradient
    covariance = options.sd_inflation**2 * covariance + _spread(fits, best, options)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    return ManhattanFrame(cam_from_room, correction, whitening, -whitening @ mean)


def nearest_frame(cam_from_room: Array, expected: Array) -> Array:
    """A cube looks the same after any of 24 rotations. This is the order of the directions nearest to `expected`."""
    candidates = cam_from_room @ _CUBE
    return np.asarray(candidates[np.argmax((candidates * expected).sum((1, 2)))])


def _spread(fits: list[Minimum[_State]], best: _State, options: EdgeOptions) -> Array:
    """The second moment, about the best, of the local minima that are nearly as good: a few edges often decide."""
    rotations = np.array([nearest_frame(fit.state[0], best[0]) @ best[0].T for fit in fits])
    steps = np.column_stack([Rotation.from_matrix(rotations).as_rotvec(), [fit.state[1] - best[1] for fit in fits]])
    costs = np.array([fit.cost for fit in fits])
    weights = np.exp((costs.min() - costs) / options.rival_cost)
    return (steps.T * weights) @ steps / weights.sum()
