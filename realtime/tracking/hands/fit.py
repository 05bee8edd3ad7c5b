"""Fits the hand model to every view of one hand at one time.

With the body's wrist w, the unknowns are the hand's own offset o from there, its palm's axes R and its angles q:

    p = w + o + R l(q),    l = the model's landmarks in the palm's frame.

A view's reprojection residuals are in metres at the hand. With a landmark at (X, Y, Z) on the view's axes, its keypoint
k in normalised coordinates, and the distance d to the camera:

    r = d ((X, Y) / Z - k) - (t + s d k).

All of the view's landmarks share the bias (t, s). The shift t takes up the errors of the rig and the clocks. The change
of size s is one that the network makes from view to view.

A view that is alone also has depth residuals, against the network's depths bone by bone. Beside a second view those
would do harm, as the network flattens a hand.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import cv2
import numpy as np

from body.hands import model
from body.hands.model import ANGLES, Articulation, HandShape
from body.hands.skeleton import BONE_STARTS, LANDMARKS, WRIST
from realtime.tracking.hands.view import HandView, rough_landmarks
from stereomocap_base.arrays import Array, Mask, nan_to_zero
from stereomocap_base.least_squares import Linearisation, levenberg_marquardt
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import NEAREST_DEPTH_M, cross, length

OFFSET, TURN, FINGERS = slice(0, 3), slice(3, 6), slice(6, 6 + ANGLES)
POSE_SIZE = FINGERS.stop
_IS_PALM_BONE = BONE_STARTS == WRIST


@dataclass(frozen=True)
class FitOptions:
    depth_sd_m: float = 0.012  # of the network's step in depth along one of a finger's bones
    palm_depth_sd_m: float = 0.03
    limit_sd_rad: float = 0.03
    loss_sd: float = 1.5  # a residual of so many standard deviations has half the weight
    inlier_sd: float = 3.75
    iterations: int = 8
    # A prediction with this share of inliers in every view is the only start, and needs few iterations.
    warm_inliers: float = 0.95
    warm_iterations: int = 3


@dataclass(frozen=True, eq=False)
class HandPose:
    """`offset_m` (xyz,) leads from the body's wrist to the hand's. `axes` are as in `model.palm_axes`."""

    offset_m: Array
    axes: Array
    angles: Array

    @classmethod
    def of_landmarks(cls, landmarks: Array, side: int) -> Self:
        """The nearest to any `landmarks` (landmark, xyz) from the body's wrist, whatever their bones' lengths."""
        axes, local = model.in_palm_frame(landmarks, side)
        return cls(landmarks[WRIST], axes, model.inverse_kinematics(local)[model.IS_FREE]).within_limits()

    def stepped(self, step: Array) -> Self:
        """The palm turns by a rotation vector on its own axes."""
        return type(self)(
            self.offset_m + step[OFFSET], self.axes @ rotation_matrices(step[TURN]), self.angles + step[FINGERS]
        )

    def step_from(self, other: "HandPose") -> Array:
        turn = cv2.Rodrigues(other.axes.T @ self.axes)[0].ravel()
        return np.concatenate([self.offset_m - other.offset_m, turn, self.angles - other.angles])

    def carried(self, rotation: Array) -> Self:
        """With its palm turned by a rotation (3, 3) in the world."""
        return replace(self, axes=rotation @ self.axes)

    def within_limits(self) -> Self:
        return replace(self, angles=self.angles.clip(model.LEAST_RAD, model.MOST_RAD))

    def landmarks(self, shape: HandShape) -> Array:
        """(landmark, xyz) from the body's wrist."""
        return self.offset_m + Articulation(shape, self.angles).points @ self.axes.T


class _State(NamedTuple):
    pose: HandPose
    biases: Array  # (view, 3): the shift in metres, and the share by which the hand looks too small


class _Residuals(NamedTuple):
    """In standard deviations: `reprojection` (view, landmark, xy), `depth` (view, bone) and `limits` (angle,)."""

    reprojection: Array
    depth: Array
    prior: Array
    limits: Array
    articulation: Articulation
    in_views: Array  # (view, landmark, xyz) on each view's axes


@dataclass(frozen=True, eq=False)
class HandFit:
    """`inliers` is (view, landmark). `shape_terms` is the cost as a function of the shape, with the pose left free."""

    pose: HandPose
    covariance: Array
    inliers: Mask
    shape_terms: Linearisation

    @property
    def cost(self) -> float:
        return self.shape_terms.cost


class HandProblem:
    """The most probable pose, given its `prior` mean and covariance. A step holds the pose's, and then the biases'."""

    def __init__(
        self, views: list[HandView], shape: HandShape, prior: HandPose, covariance: Array, options: FitOptions
    ) -> None:
        self._views = views
        self._shape = shape
        self._prior = prior
        self._prior_information = np.linalg.inv(covariance)
        self._options = options
        self._latest: tuple[_State, _Residuals] | None = None
        self._loss = CauchyLoss(options.loss_sd)
        self._centres = np.array([view.centre for view in views])[:, None]
        self._axes = np.array([view.axes for view in views])
        self._distances_m = length(self._centres)[..., None]
        self._points = np.array([view.points for view in views])
        depths_m = np.array([view.distance_m * view.depths for view in views])
        steps_m = depths_m[:, 1:] - depths_m[:, BONE_STARTS]
        self._steps_m = nan_to_zero(steps_m)
        step_sd_m = np.where(_IS_PALM_BONE, options.palm_depth_sd_m, options.depth_sd_m)
        self._step_sd_m = np.where(np.isnan(steps_m) | (len(views) > 1), np.inf, step_sd_m)
        self._sd_m = np.array([view.sd_m for view in views])[..., None]
        self._bias_weights = np.array([view.bias_sd for view in views]).ravel() ** -2
        shifts = np.broadcast_to(np.eye(2), (*self._points.shape, 2))
        self._bias_basis = np.concatenate([shifts, (self._distances_m * self._points)[..., None]], -1)

    def solve(self, side: int) -> HandFit:
        state = self._centred(self._prior)
        iterations = self._options.warm_iterations
        if self._inliers(state).mean(1).min() < self._options.warm_inliers:
            # The views' own guesses are tried too, so that a quick hand does not trap the fit.
            guesses = [HandPose.of_landmarks(each, side) for each in rough_landmarks(self._views)]
            poses = (replace(each, offset_m=guesses[0].offset_m) for each in (self._prior, *guesses))
            state = min(state, *map(self._centred, poses), key=self.cost)
            iterations = self._options.iterations
        state = levenberg_marquardt(self, state, iterations).state
        cost, information, gradient = self.linearise(state, with_shape=True)
        free = POSE_SIZE + state.biases.size
        covariance = np.asarray(np.linalg.inv(information[:free, :free]), float)
        gain = information[free:, :free] @ covariance  # the Schur complement eliminates the pose and the biases
        shape_terms = Linearisation(
            cost, information[free:, free:] - gain @ information[:free, free:], gradient[free:] - gain @ gradient[:free]
        )
        return HandFit(state.pose, covariance[:POSE_SIZE, :POSE_SIZE], self._inliers(state), shape_terms)

    def _inliers(self, state: _State) -> Mask:
        return length(self._residuals(state).reprojection) < self._options.inlier_sd

    def _centred(self, pose: HandPose) -> _State:
        """With the shifts that leave each view's residuals a weighted mean of zero."""
        biases = np.zeros((len(self._views), 3))
        reprojection = self._residuals(_State(pose, biases)).reprojection
        shifts_m = (reprojection / self._sd_m).sum(1) / (self._sd_m**-2).sum(1)
        return _State(pose, np.column_stack([shifts_m, biases[:, 2]]))

    def _residuals(self, state: _State) -> _Residuals:
        """The solver linearises at the state whose cost it has just asked for, so the latest are kept."""
        if not (self._latest and self._latest[0] is state):
            self._latest = state, self._computed(state)
        return self._latest[1]

    def _computed(self, state: _State) -> _Residuals:
        pose = state.pose
        articulation = Articulation(self._shape, pose.angles)
        in_views = (pose.offset_m + articulation.points @ pose.axes.T - self._centres) @ self._axes.mT
        in_views[..., 2] = np.maximum(in_views[..., 2], NEAREST_DEPTH_M)
        reprojection_m = self._distances_m * (in_views[..., :2] / in_views[..., 2:] - self._points)
        reprojection_m -= np.vecdot(self._bias_basis, state.biases[:, None, None])
        depth_m = in_views[:, 1:, 2] - in_views[:, BONE_STARTS, 2] - self._steps_m
        limits = (pose.angles - pose.within_limits().angles) / self._options.limit_sd_rad
        prior = pose.step_from(self._prior)
        return _Residuals(reprojection_m / self._sd_m, depth_m / self._step_sd_m, prior, limits, articulation, in_views)

    def _cost(self, state: _State, r: _Residuals) -> float:
        robust = self._loss.cost(np.vecdot(r.reprojection, r.reprojection)).sum() + self._loss.cost(r.depth**2).sum()
        biases = self._bias_weights @ state.biases.ravel() ** 2
        return float(robust + biases + r.limits @ r.limits + r.prior @ self._prior_information @ r.prior)

    def cost(self, state: _State) -> float:
        return self._cost(state, self._residuals(state))

    def stepped(self, state: _State, step: Array) -> _State:
        return _State(state.pose.stepped(step), state.biases + step[POSE_SIZE:].reshape(-1, 3))

    def linearise(self, state: _State, with_shape: bool = False) -> Linearisation:
        """`with_shape` adds the shape's parameters to the end of a step."""
        r = self._residuals(state)
        reprojection, depth = self._jacobians(state, r, with_shape)
        jacobian = np.concatenate([each.reshape(-1, each.shape[-1]) for each in (reprojection, depth)])
        weights = [
            self._loss.weight(np.vecdot(r.reprojection, r.reprojection)).repeat(2),
            self._loss.weight(r.depth**2).ravel(),
        ]
        weighted = jacobian.T * np.concatenate(weights)
        information = weighted @ jacobian
        gradient = weighted @ np.concatenate([r.reprojection.ravel(), r.depth.ravel()])
        information[:POSE_SIZE, :POSE_SIZE] += self._prior_information
        gradient[:POSE_SIZE] += self._prior_information @ r.prior
        # The limits and the biases each bear on one unknown.
        own = np.arange(FINGERS.start, POSE_SIZE + state.biases.size)
        stiffness = 1 / self._options.limit_sd_rad
        information[own, own] += np.concatenate([(r.limits != 0) * stiffness**2, self._bias_weights])
        gradient[own] += np.concatenate([r.limits * stiffness, self._bias_weights * state.biases.ravel()])
        return Linearisation(self._cost(state, r), information, gradient)

    def _jacobians(self, state: _State, r: _Residuals, with_shape: bool) -> tuple[Array, Array]:
        """Those of `reprojection` and `depth`, with the unknowns on a last axis."""
        local = r.articulation.points
        columns = [
            np.broadcast_to(state.pose.axes.T, (LANDMARKS, 3, 3)),
            cross(np.eye(3), local[:, None]).mT,
            r.articulation.angle_jacobian(),
            np.zeros((LANDMARKS, 3, state.biases.size)),
            *([r.articulation.shape_jacobian()] if with_shape else []),
        ]
        # The Jacobian of `in_views`: (view, landmark, xyz, unknown).
        of_points = (self._axes @ state.pose.axes)[:, None] @ np.concatenate(columns, -1)
        z_m = r.in_views[..., 2:, None]
        reprojection = (of_points[:, :, :2] - r.in_views[..., :2, None] / z_m * of_points[:, :, 2:]) / z_m
        reprojection *= self._distances_m[..., None]
        for index, basis in enumerate(self._bias_basis):
            reprojection[index, ..., POSE_SIZE + 3 * index : POSE_SIZE + 3 * index + 3] = -basis
        depth = of_points[:, 1:, 2] - of_points[:, BONE_STARTS, 2]
        return reprojection / self._sd_m[..., None], depth / self._step_sd_m[..., None]
