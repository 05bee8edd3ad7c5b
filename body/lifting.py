"""The likeliest pose at one moment, from what cameras show and what bodies are like.

A term takes poses (..., joint, xyz) in metres and gives residuals (..., n) in standard deviations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from body import bones
from body.bones import BoneLengths
from body.keypoints import Person, sigma_scale
from body.priors.pose_prior import pose_prior, to_torso
from body.priors.postures import likely_pose, unplaced
from body.skeleton import BODY, HIPS
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import swing
from stereomocap_base.vectors import unit

Term = Callable[[Array], Array]

FEWEST_KEYPOINTS = 5
BACKBONE_SHARE = 0.292  # of a person's height
AXIS = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class PoseOptions:
    # A clearly seen keypoint is this far off, at the body; beyond `outlying` deviations it counts for less and less.
    keypoint_sd_m: float = 0.02
    outlying: float = 3.0
    # The pose prior was learned from few people and actions, so it is widened by this factor and by this much a joint.
    prior_widening: float = 1.5
    prior_floor: float = 0.04
    # A detector's own 3D pose errs at each joint, along each limb (carrying what lies beyond), and as a whole.
    relief_joint_sd_m: float = 0.04
    relief_bone_sd_m: float = 0.06
    relief_turn_sd_deg: tuple[float, float, float] = (12.0, 8.0, 3.0)
    relief_size_sd: float = 0.2
    # The postures are those of people on their feet. Past this misfit the person is lying, or the camera tipped.
    unfamiliar: float = 3.0


@dataclass(frozen=True, eq=False)
class PoseHypothesis:
    """A pose (joint, xyz) in a camera's frame, wherever it stands, and the covariance of the flattened pose."""

    points: Array
    covariance: Array

    def term(self) -> Term:
        anywhere = 100 * np.tile(np.eye(3), (len(BODY), len(BODY)))
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance + anywhere)).T

        def residuals(points: Array) -> Array:
            apart = points - self.points
            return (apart - apart.mean(-2, keepdims=True)).reshape(*points.shape[:-2], -1) @ whiten

        return residuals


@dataclass(frozen=True, eq=False)
class LiftingView:
    """One person in one picture: `rays` (joint, xy) on the plane z = 1, NaN where unseen, and their `sigma_scale`.

    `cam_from_aimed` turns a camera that is aimed straight at the person into the real one.
    """

    rays: Array
    sigma_scale: Array
    pose_3d: Array | None
    cam_from_aimed: Array
    distance_m: float

    @classmethod
    def of(cls, person: Person, normalise: Callable[[Array], Array], height_m: float) -> "LiftingView | None":
        """None if too little of the person is seen to tell how far away they are."""
        loose = np.where(is_known(person.points), sigma_scale(person.confidence), np.nan)
        rays = np.where(np.isfinite(loose)[:, None], normalise(person.points), np.nan)
        scale = float(bones.apparent_scale(rays))
        if is_known(rays).sum() < FEWEST_KEYPOINTS or not scale > 1e-4:
            return None
        toward = np.append(np.nanmean(rays, 0), 1)
        distance_m = height_m / bones.AVERAGE_HEIGHT_M / scale * float(np.linalg.norm(toward))
        return cls(rays, loose, person.pose_3d, swing(np.eye(3), AXIS, unit(toward)).T, distance_m)

    @property
    def flat_m(self) -> Array:
        """(joint, xy): the keypoints as the aimed camera sees them, in metres at the person's distance."""
        aimed = np.column_stack([self.rays, np.ones(len(BODY))]) @ self.cam_from_aimed
        return self.distance_m * aimed[:, :2] / aimed[:, 2:]

    def placed(self, pose: Array) -> Array:
        """A pose in the camera's frame, moved to where the person is."""
        return pose - pose[is_known(self.rays)].mean(0) + self.distance_m * self.cam_from_aimed[:, 2]

    def term(self, options: PoseOptions) -> Term:
        seen = is_known(self.rays)
        gain = self.distance_m / (options.keypoint_sd_m * self.sigma_scale[seen, None])

        def residuals(points: Array) -> Array:
            shown = points[..., seen, :]
            misses = (shown[..., :2] / np.maximum(shown[..., 2:], 0.05) - self.rays[seen]) * gain
            return softened(misses, options.outlying).reshape(*points.shape[:-2], -1)

        return residuals

    def guess(self, aimed: Array, covariance: Array) -> PoseHypothesis:
        """From a pose and covariance on the aimed camera's axes."""
        turn = np.kron(np.eye(len(BODY)), self.cam_from_aimed)
        return PoseHypothesis(aimed @ self.cam_from_aimed.T, turn @ covariance @ turn.T)

    def guess_like(self, aimed: Array, options: PoseOptions) -> PoseHypothesis:
        """From a pose with the errors of a detector's own 3D output."""
        covariance = unplaced(aimed - aimed.mean(0), np.radians(options.relief_turn_sd_deg), options.relief_size_sd)
        return self.guess(aimed, covariance + _relief_covariance(options.relief_joint_sd_m, options.relief_bone_sd_m))

    def guesses(
        self, height_m: float, options: PoseOptions, before: Array | None = None, others: Sequence[PoseHypothesis] = ()
    ) -> list[PoseHypothesis]:
        """The detector's own 3D pose if it gives one, `others`, and the likeliest posture, facing like `before`."""
        guesses = list(others)
        if self.pose_3d is not None and is_known(self.pose_3d).all():
            guesses.insert(0, self.guess_like(self.pose_3d * height_m / bones.AVERAGE_HEIGHT_M, options))
            before = guesses[0].points
        backbone_m = BACKBONE_SHARE * height_m
        facing = None if before is None else unit(before[HIPS[0]] - before[HIPS[1]]) @ self.cam_from_aimed
        pose, covariance, misfit = likely_pose(self.flat_m / backbone_m, facing)
        if guesses and misfit > options.unfamiliar:
            return guesses
        floor = options.relief_joint_sd_m**2 * np.eye(len(covariance))
        return [*guesses, self.guess(backbone_m * pose, backbone_m**2 * covariance + floor)]


def softened(misses: Array, outlying: float) -> Array:
    """Residual vectors (..., n) shortened so that their squares follow Cauchy's loss."""
    squared = np.vecdot(misses, misses)[..., None] / outlying**2 + 1e-12
    return misses * np.sqrt(np.log1p(squared) / squared)


def bone_term(build: BoneLengths) -> Term:
    """Bones keep near their lengths, and far nearer to the length of their twin on the other side."""
    covariance = bones.SAME_KIND * np.outer(build.sd_m, build.sd_m) + np.diag(bones.SLACK_M**2 + 0.01**2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return lambda points: (bones.lengths(points) - build.lengths_m) @ whiten


def prior_term(options: PoseOptions) -> Term:
    whiten, mean = _prior_whitening(options.prior_widening, options.prior_floor), pose_prior().mean
    return lambda points: (to_torso(points) - mean).reshape(*points.shape[:-2], -1) @ whiten


def joined(terms: Sequence[Term]) -> Term:
    return lambda points: np.concatenate([term(points) for term in terms], -1)


def solve(residuals: Term, start: Array, iterations: int) -> tuple[Array, Array, float]:
    """Levenberg-Marquardt on a function that takes a batch of values, which makes differences cheap.

    Gives the values, the information matrix of the flattened values, and the sum of squares.
    """
    step, count = 1e-6, start.size
    probes = step * np.eye(count + 1, count, -1).reshape(-1, *start.shape)
    dampings, values = np.array([1e-6, 3e-3, 0.3]), start
    for _ in range(iterations):
        batch = residuals(values + probes)
        slopes, cost = (batch[1:] - batch[0]) / step, float(batch[0] @ batch[0])
        information = slopes @ slopes.T + 1e-6 * np.eye(count)
        damped = information + dampings[:, None, None] * np.diag(information.diagonal())
        trials = values - np.linalg.solve(damped, slopes @ batch[0]).reshape(-1, *start.shape)
        costs = np.nan_to_num((residuals(trials) ** 2).sum(-1), nan=np.inf)
        gain = cost - costs.min()
        if gain > 0:
            values, cost = trials[costs.argmin()], float(costs.min())
        if not gain > 0.02:
            break
    return values, information, cost


def lift(
    view: LiftingView, guesses: Sequence[PoseHypothesis], build: BoneLengths, options: PoseOptions, iterations: int
) -> tuple[Array, Array]:
    """The pose (joint, xyz) in the camera's frame, starting from the first guess, and its information matrix."""
    terms = [view.term(options), bone_term(build), prior_term(options), *(guess.term() for guess in guesses)]
    return solve(joined(terms), view.placed(guesses[0].points), iterations)[:2]


@cache
def _prior_whitening(widening: float, floor: float) -> Array:
    covariance = widening**2 * pose_prior().covariance + floor**2 * np.eye(3 * len(BODY))
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


@cache
def _relief_covariance(joint_sd_m: float, bone_sd_m: float) -> Array:
    chains = (("elbow", "wrist", "index", "pinky"), ("knee", "ankle", "heel", "big_toe"))
    carried = [BODY.pair(*chain[first:])[side::2] for chain in chains for first in (0, 1) for side in (0, 1)]
    carried.append(np.array([0, *BODY.pair("eye", "ear")]))
    moves = np.array([np.isin(np.arange(len(BODY)), joints) for joints in carried], float)
    return np.kron(bone_sd_m**2 * moves.T @ moves + joint_sd_m**2 * np.eye(len(BODY)), np.eye(3))
