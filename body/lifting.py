"""Monocular lifting: the likeliest 3D pose behind one view's keypoints.

The unknown is the pose X (joint, xyz), in metres in the camera's frame. The cost is

    sum_j rho(|d (pi(X_j) - z_j)|² / s_j²)    reprojection, in metres at the person's distance d, with a Cauchy loss
    + |l(X) - l_0|²_L                         bone lengths
    + |T(X) - m|²_C                           the pose prior, in the torso's frame T
    + sum_h |X - X_h|²_H                      hypotheses of the whole pose, each free to translate

where |r|²_A is r' A^-1 r. Only the hypotheses tell near from far along a bone. They come from the detector's own 3D
output, and from `body.priors.postures`.

A `Term` takes poses (..., joint, xyz) and gives its residuals (..., n) in standard deviations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from body import bones
from body.bones import BoneLengths
from body.keypoints import FEWEST_JOINTS, KEYPOINT_SD_M, Person, sigma_scale
from body.priors.pose_prior import pose_prior, to_torso
from body.priors.postures import ANY_TRANSLATION, likely_pose, similarity_covariance
from body.skeleton import BODY, FACE, HIPS, LIMBS
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.least_squares import BatchedResiduals, Minimum, levenberg_marquardt
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import swing
from stereomocap_base.vectors import NEAREST_DEPTH_M, homogeneous, unit

Term = Callable[[Array], Array]

BACKBONE_SHARE = 0.292  # of a person's height
AXIS = np.array([0.0, 0.0, 1.0])  # a camera's optical axis


@dataclass(frozen=True)
class PoseOptions:
    outlier_sd: float = 3.0  # the scale of the Cauchy loss on keypoints
    # The pose prior was learned from few people and actions, so it is widened by this factor and by this much a joint.
    prior_widening: float = 1.5
    prior_floor: float = 0.04
    # A detector's own 3D pose errs at each joint, along each limb (carrying what lies beyond), and as a whole.
    joint_sd_m: float = 0.04
    limb_sd_m: float = 0.06
    rotation_sd_deg: tuple[float, float, float] = (12.0, 8.0, 3.0)
    size_sd: float = 0.2
    # The postures are those of people on their feet. Past this misfit the person is lying, or the camera tipped.
    most_posture_misfit: float = 3.0


def _whitening(covariance: Array) -> Array:
    """The matrix W for which r @ W has the identity as its covariance."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


@dataclass(frozen=True, eq=False)
class PoseHypothesis:
    """A pose (joint, xyz) on a camera's axes, wherever it stands, and the covariance of the flattened pose."""

    points: Array
    covariance: Array

    def term(self) -> Term:
        whitening = _whitening(self.covariance + 100 * ANY_TRANSLATION)

        def residuals(points: Array) -> Array:
            apart = points - self.points
            return (apart - apart.mean(-2, keepdims=True)).reshape(*points.shape[:-2], -1) @ whitening

        return residuals


@dataclass(frozen=True, eq=False)
class LiftingView:
    """One person in one picture: `rays` (joint, xy) on the plane z = 1, NaN where unseen, and their `sigma_scale`.

    The *aimed* camera has the same centre and looks straight at the person, so it is nearly orthographic.
    """

    rays: Array
    sigma_scale: Array
    pose_3d: Array | None
    cam_from_aimed: Array
    distance_m: float

    @classmethod
    def of(cls, person: Person, normalise: Callable[[Array], Array], height_m: float) -> "LiftingView | None":
        """None if too little of the person is seen to tell how far away they are."""
        rays = normalise(person.points)
        sigmas = np.where(is_known(rays), sigma_scale(person.confidence), np.nan)
        rays = np.where(np.isfinite(sigmas)[:, None], rays, np.nan)
        scale = float(bones.apparent_scale(rays))
        if is_known(rays).sum() < FEWEST_JOINTS or not scale > 1e-4:
            return None
        toward = homogeneous(np.nanmean(rays, 0))
        distance_m = height_m / bones.AVERAGE_HEIGHT_M / scale * float(np.linalg.norm(toward))
        return cls(rays, sigmas, person.pose_3d, swing(np.eye(3), AXIS, unit(toward)).T, distance_m)

    @property
    def flat_m(self) -> Array:
        """(joint, xy): the keypoints as the aimed camera sees them, in metres at the person's distance."""
        aimed = homogeneous(self.rays) @ self.cam_from_aimed
        return self.distance_m * aimed[:, :2] / aimed[:, 2:]

    def placed(self, pose: Array) -> Array:
        """A pose on the camera's axes, moved to where the person is."""
        return pose - pose[is_known(self.rays)].mean(0) + self.distance_m * self.cam_from_aimed[:, 2]

    def term(self, options: PoseOptions) -> Term:
        """The reprojection errors."""
        seen = is_known(self.rays)
        gain = self.distance_m / (KEYPOINT_SD_M * self.sigma_scale[seen, None])
        loss = CauchyLoss(options.outlier_sd)

        def residuals(points: Array) -> Array:
            shown = points[..., seen, :]
            projected = shown[..., :2] / np.maximum(shown[..., 2:], NEAREST_DEPTH_M)
            return loss.robustified((projected - self.rays[seen]) * gain).reshape(*points.shape[:-2], -1)

        return residuals

    def _hypothesis(self, aimed: Array, covariance: Array) -> PoseHypothesis:
        """From a pose and covariance on the aimed camera's axes."""
        rotation = np.kron(np.eye(len(aimed)), self.cam_from_aimed)
        return PoseHypothesis(aimed @ self.cam_from_aimed.T, rotation @ covariance @ rotation.T)

    def rough_hypothesis(self, aimed: Array, options: PoseOptions) -> PoseHypothesis:
        """From a pose on the aimed camera's axes that has the errors of a detector's own 3D output."""
        whole = similarity_covariance(aimed - aimed.mean(0), np.radians(options.rotation_sd_deg), options.size_sd)
        return self._hypothesis(aimed, whole + _articulation_covariance(options.joint_sd_m, options.limb_sd_m))

    def hypotheses(
        self, height_m: float, options: PoseOptions, before: Array | None = None, others: Sequence[PoseHypothesis] = ()
    ) -> list[PoseHypothesis]:
        """The detector's own 3D pose if it gives one, `others`, and the likeliest posture that faces like `before`."""
        found = list(others)
        if self.pose_3d is not None and is_known(self.pose_3d).all():
            found.insert(0, self.rough_hypothesis(self.pose_3d * height_m / bones.AVERAGE_HEIGHT_M, options))
            before = found[0].points
        backbone_m = BACKBONE_SHARE * height_m
        leftward = None if before is None else unit(before[HIPS[0]] - before[HIPS[1]]) @ self.cam_from_aimed
        pose, covariance, misfit = likely_pose(self.flat_m / backbone_m, leftward)
        if found and misfit > options.most_posture_misfit:
            return found
        floor = options.joint_sd_m**2 * np.eye(len(covariance))
        return [*found, self._hypothesis(backbone_m * pose, backbone_m**2 * covariance + floor)]


def bone_term(bone_lengths: BoneLengths) -> Term:
    """Bones keep near their lengths, and far nearer to the length of their twin on the other side."""
    shared = bones.SAME_KIND * np.outer(bone_lengths.sd_m, bone_lengths.sd_m)
    whitening = _whitening(shared + np.diag(bones.SLACK_M**2 + (KEYPOINT_SD_M / 2) ** 2))
    return lambda points: (bones.lengths(points) - bone_lengths.mean_m) @ whitening


def prior_term(options: PoseOptions) -> Term:
    whitening = _prior_whitening(options.prior_widening, options.prior_floor)
    mean = pose_prior().mean
    return lambda points: (to_torso(points) - mean).reshape(*points.shape[:-2], -1) @ whitening


def joined(terms: Sequence[Term]) -> Term:
    return lambda points: np.concatenate([term(points) for term in terms], -1)


def lift(
    view: LiftingView,
    hypotheses: Sequence[PoseHypothesis],
    bone_lengths: BoneLengths,
    options: PoseOptions,
    iterations: int,
) -> Minimum[Array]:
    """The pose (joint, xyz) in the camera's frame, starting from the first hypothesis."""
    terms = [view.term(options), bone_term(bone_lengths), prior_term(options), *(each.term() for each in hypotheses)]
    return levenberg_marquardt(BatchedResiduals(joined(terms)), view.placed(hypotheses[0].points), iterations)


@cache
def _prior_whitening(widening: float, floor: float) -> Array:
    covariance = pose_prior().covariance
    return _whitening(widening**2 * covariance + floor**2 * np.eye(len(covariance)))


@cache
def _articulation_covariance(joint_sd_m: float, limb_sd_m: float) -> Array:
    """Each joint errs by itself, and with all that its elbow, wrist, knee, ankle or head carries."""
    carried = [*LIMBS[:, 1:], *LIMBS[:, 2:], FACE]
    moves = np.array([BODY.mask(joints) for joints in carried], float)
    return np.kron(limb_sd_m**2 * moves.T @ moves + joint_sd_m**2 * np.eye(len(BODY)), np.eye(3))
