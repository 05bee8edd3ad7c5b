"""The rotation between two cameras, and their focal lengths, from the vanishing points of straight edges.

Most edges indoors run in three directions at right angles (Coughlan and Yuille, "Manhattan World: Compass Direction
from a Single Image by Bayesian Inference"). Two cameras that each find those directions know the rotation between
them, with no point in common and none of a detector's bias.

The unknowns of one camera are R = `cam_from_room` and the focal scale f. Direction k vanishes at
v_k = diag(f, f, 1) R[:, k]. Edge i makes the angle a_ik with the line from its middle to v_k. The cost is

    sum_i w_i rho(min_k sin² a_ik / s_i²)  +  (log f / focal_sd)²

with the Geman-McClure loss rho, and w_i the root of the edge's relative length.
RANSAC on triples of edges starts it.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Intrinsics
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.least_squares import (
    Linearisation,
    Minimum,
    difference_steps,
    forward_differences,
    levenberg_marquardt,
)
from stereomocap_base.losses import CauchyLoss, GemanMcClureLoss
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import cross, homogeneous, length, unit

# `cam_from_room` and the focal scale. A step is a rotation vector on the camera's axes, and the change of log f.
_State = tuple[Array, float]
_DIFFERENCE_STEPS = difference_steps(4)


@dataclass(frozen=True)
class EdgeOptions:
    shortest_share: float = 0.025  # of the picture's long side
    most_edges: int = 300
    end_sd_px: float = 0.5
    crooked_deg: float = 0.6  # walls and furniture are not quite square, and lenses bend lines
    outlier_sd: float = 2.0
    guesses: int = 1500
    refined: int = 6
    # Edges at random give a fifth of their length to the best three directions, and two directions fix a rotation.
    fewest_edges: int = 30
    least_support: float = 0.45
    least_second_support: float = 0.06
    # Edges share their errors, so the truth is this many times further off than their scatter says.
    sd_inflation: float = 4.0


@dataclass(frozen=True, eq=False)
class ManhattanFrame:
    """`cam_from_room` (3, 3) has the three directions as its columns, for the focal length times `focal_scale`.

    `covariance` (4, 4) is that of a rotation on the camera's axes and of the logarithm of `focal_scale`.
    """

    cam_from_room: Array
    focal_scale: float
    covariance: Array


def find_edges(grey: NDArray[np.uint8], options: EdgeOptions | None = None) -> Array:
    """The longest straight edges of a picture, as (edge, end, xy) in pixels."""
    options = options or EdgeOptions()
    found = cv2.createLineSegmentDetector().detect(cv2.createCLAHE(3.0, (4, 4)).apply(grey))[0]
    edges = np.asarray(() if found is None else found, float).reshape(-1, 2, 2)
    size = np.array(grey.shape[::-1])
    # Black bars and the picture's own border are not part of the background.
    on_border = ((edges < 0.01 * size).all(1) | (edges > 0.99 * size).all(1)).any(1)
    lengths = np.where(on_border, 0, length(edges[:, 1] - edges[:, 0]))
    longest = np.argsort(-lengths, kind="stable")[: options.most_edges]
    return edges[longest[lengths[longest] > options.shortest_share * size.max()]]


class _Edges:
    """One picture's edges, on the plane z = 1 of its intrinsics."""

    def __init__(self, pixels: Array, lens: Intrinsics, options: EdgeOptions) -> None:
        ends = lens.normalise(pixels)
        along = unit(ends[:, 1] - ends[:, 0])
        across = along[:, ::-1] * [-1, 1]
        # (xyz, edge): these give a vanishing point's place across each edge, and along it, from the edge's middle.
        self._axes = [np.vstack([axis.T, -np.vecdot(axis, ends.mean(1))]) for axis in (across, along)]
        self.lengths_px = length(pixels[:, 1] - pixels[:, 0])
        self._sd = np.hypot(2 * options.end_sd_px / self.lengths_px, np.radians(options.crooked_deg))
        self.weights = np.sqrt(self.lengths_px / self.lengths_px.mean())
        self.lines = cross(homogeneous(ends[:, 0]), homogeneous(ends[:, 1]))

    def residuals(self, cam_from_room: Array, focal_scale: Array | float) -> Array:
        """(..., direction, edge): sin a_ik / s_i."""
        points = cam_from_room.mT.copy()
        points[..., :2] *= np.asarray(focal_scale)[..., None, None]
        across, along = (points.reshape(-1, 3) @ axis.astype(points.dtype) for axis in self._axes)
        sines = across / np.sqrt(across * across + along * along + 1e-24)
        return (sines / self._sd.astype(points.dtype)).reshape(*points.shape[:-1], -1)

    def score(self, cam_from_room: Array, focal_scale: Array | float, outlier_sd: float) -> Array:
        """A soft count of the inliers."""
        nearest = np.abs(self.residuals(cam_from_room, focal_scale)).min(-2)
        return CauchyLoss(outlier_sd).weight(nearest**2) @ self.weights


@dataclass(frozen=True)
class _ManhattanCost:
    """The `LeastSquaresProblem`. Each step of the rotation has a faint prior, for pictures with one direction."""

    edges: _Edges
    focal_sd: float
    loss: GemanMcClureLoss

    def _total(self, squared: Array, focal_scale: float) -> float:
        return float(self.loss.cost(squared) @ self.edges.weights + (np.log(focal_scale) / self.focal_sd) ** 2)

    def cost(self, state: _State) -> float:
        return self._total((self.edges.residuals(*state) ** 2).min(0), state[1])

    def linearise(self, state: _State) -> Linearisation:
        cam_from_room, focal_scale = state
        every = self.edges.residuals(
            rotation_matrices(_DIFFERENCE_STEPS[:, :3]) @ cam_from_room, focal_scale * np.exp(_DIFFERENCE_STEPS[:, 3])
        )
        residuals = every[:, np.abs(every[0]).argmin(0), np.arange(every.shape[-1])]
        transposed = forward_differences(residuals)
        weighted = transposed * self.loss.weight(residuals[0] ** 2) * self.edges.weights
        prior = np.diag([1.0, 1.0, 1.0, self.focal_sd**-2])
        gradient = weighted @ residuals[0] + prior[3] * np.log(focal_scale)
        return Linearisation(self._total(residuals[0] ** 2, focal_scale), weighted @ transposed.T + prior, gradient)

    def stepped(self, state: _State, step: Array) -> _State:
        return rotation_matrices(step[:3]) @ state[0], state[1] * float(np.exp(step[3].clip(-0.2, 0.2)))


def _refine(edges: _Edges, state: _State, focal_sd: float, outlier_sd: float) -> Minimum[_State]:
    """By graduated non-convexity: the loss starts wide, and narrows."""
    for widening, iterations in ((3, 1), (2, 3), (1, 4)):
        cost = _ManhattanCost(edges, max(focal_sd, 1e-4), GemanMcClureLoss(widening * outlier_sd))
        minimum = levenberg_marquardt(cost, state, iterations)
        state = minimum.state
    return minimum


def manhattan_frame(pixels: Array, lens: Intrinsics, options: EdgeOptions | None = None) -> ManhattanFrame | None:
    """From edges (edge, end, xy); None if they do not look like a square room. Repeatable."""
    options = options or EdgeOptions()
    pixels = pixels[is_known(lens.normalise(pixels)).all(1)]
    if len(pixels) < options.fewest_edges:
        return None
    rng = np.random.default_rng(0)
    edges = _Edges(pixels, lens, options)
    shares = edges.lengths_px / edges.lengths_px.sum()
    # Two edges meet at the first vanishing point, and a third fixes the second.
    focal_scales = np.exp(rng.normal(0, lens.focal_sd, options.guesses))
    lines = edges.lines[rng.choice(len(pixels), (3, options.guesses), p=shares)]
    lines[..., :2] *= focal_scales[:, None]
    first = unit(cross(lines[0], lines[1]))
    second = unit(cross(first, lines[2]))
    guesses = np.stack([first, second, cross(first, second)], -1)
    scores = edges.score(guesses.astype(np.float32), focal_scales, 2 * options.outlier_sd)
    ranked = np.argsort(-np.where(np.linalg.det(guesses) > 0.99, scores, -np.inf))[: options.refined]
    refined = [_refine(edges, (guesses[i], focal_scales[i]), lens.focal_sd, options.outlier_sd) for i in ranked]
    best = max(refined, key=lambda each: float(edges.score(each.state[0], each.state[1], options.outlier_sd)))

    residuals = np.abs(edges.residuals(*best.state))
    support = np.bincount(residuals.argmin(0), shares * (residuals.min(0) < options.outlier_sd), 3)
    if support.sum() < options.least_support or np.median(support) < options.least_second_support:
        return None
    return ManhattanFrame(*best.state, np.linalg.inv(best.information) * options.sd_inflation**2)


@dataclass(frozen=True, eq=False)
class RelativeRotationPrior:
    """A Gaussian over the rotation `b_from_a` between two cameras and their log `focal_scale` (camera,).

    `whitening` (5, 5) is the inverse of its covariance's Cholesky factor.
    `a_from_room` is the first camera's `cam_from_room`, which also tells the vertical.
    """

    b_from_a: Array
    focal_scale: Array
    whitening: Array
    a_from_room: Array

    @classmethod
    def between(cls, a: ManhattanFrame, b: ManhattanFrame, roughly: Array) -> Self:
        """A cube looks the same after any of 24 rotations, so this is the one nearest to `roughly` (3, 3)."""
        candidates = b.cam_from_room @ Rotation.create_group("O").as_matrix() @ a.cam_from_room.T
        b_from_a = candidates[np.argmax((candidates * roughly).sum((1, 2)))]
        by_a, by_b = np.zeros((2, 5, 4))
        by_a[:3, :3] = -b_from_a
        by_b[:3, :3] = np.eye(3)
        by_a[3, 3] = by_b[4, 3] = 1
        covariance = by_a @ a.covariance @ by_a.T + by_b @ b.covariance @ by_b.T
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        return cls(b_from_a, np.array([a.focal_scale, b.focal_scale]), whitening, a.cam_from_room)

    def residuals(self, b_from_a: Array, focal_scale: Array) -> Array:
        """(..., 5), in standard deviations, for rotations (..., 3, 3) and focal scales (..., camera)."""
        rotation = Rotation.from_matrix(b_from_a @ self.b_from_a.T).as_rotvec()
        return np.concatenate([rotation, np.log(focal_scale / self.focal_scale)], -1) @ self.whitening.T
