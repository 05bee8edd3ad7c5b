"""What the background adds to any fit of two cameras to a body, and the tests that it must pass first.

Self-calibration, refinement and the fit to two photos all use these residuals and these tests.
Background matches give about 1 degree on cameras that are close together, and nonsense on wide pairs. So the
background is admitted only where it agrees with the body.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from calib.background.vanishing import ManhattanFrame, RelativeRotationPrior
from calib.geometry.two_view import RelativePose, robust_pose, sampson_error
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import rotation_angle
from stereomocap_base.vectors import cross, homogeneous

Fit = TypeVar("Fit")

# In standard deviations: the scale of the Cauchy loss on a match, and the largest error of an inlier.
OUTLIER_SD = 2.0


@dataclass(frozen=True)
class AdmissionOptions:
    # A match's standard deviation on the plane z = 1, without and with distortion that nobody has measured.
    match_sd: float = 0.0015
    unknown_lens_match_sd: float = 0.0025
    # A pose explains five matches by construction, and some more by chance.
    fewest_inliers: int = 14
    least_inlier_share: float = 0.13
    least_kept_share: float = 0.7  # of RANSAC's inliers, that must still be inliers of the fit with the body
    patch: float = 0.03  # matches this near on the plane z = 1 share the lens's errors, so only one is used
    most_cost_ratio: float = 1.6  # the body may fit this much worse with the matches: detectors are biased
    # How far the body's rotation may be off: this, and so many of its own deviations, but well short of 45 degrees.
    least_gate_deg: float = 6.0
    gate_sd: float = 4.0
    most_gate_deg: float = 30.0


@dataclass(frozen=True, eq=False)
class BackgroundMatches:
    """`points` (camera, point, xy) on the plane z = 1 of the intrinsics first assumed, and their deviation there."""

    points: Array
    sd: float

    def __len__(self) -> int:
        return self.points.shape[1]

    def errors(self, b_from_a: RelativePose, focal_scale: Array) -> Array:
        """(..., point): the Sampson errors in standard deviations, for poses (...) and focal scales (..., camera)."""
        scale_a, scale_b = focal_scale[..., :1], focal_scale[..., 1:]
        a, b = self.points[0] / scale_a[..., None], self.points[1] / scale_b[..., None]
        return sampson_error(b_from_a.essential_matrix, a, b, self.sd / scale_a, self.sd / scale_b)

    def inliers(self, b_from_a: RelativePose, focal_scale: Array) -> Mask:
        """Which matches lie on their epipolar lines, and in front of both cameras.

        With the rays a and b on the second camera's axes, the depths p and q solve p a + t = q b.
        """
        a, b = homogeneous(self.points / focal_scale[:, None, None])
        a = a @ b_from_a.rotation.T
        in_front = [np.vecdot(cross(ray, b_from_a.translation), cross(a, b)) > 0 for ray in (a, b)]
        return (np.abs(self.errors(b_from_a, focal_scale)) < OUTLIER_SD) & in_front[0] & in_front[1]

    def thinned(self, chosen: Mask, patch: float) -> Self:
        """One of the chosen matches for each patch of the first picture."""
        points = self.points[:, chosen]
        _, first = np.unique(np.round(points[0] / patch), axis=0, return_index=True)
        return replace(self, points=points[:, first])


@dataclass(frozen=True, eq=False)
class BackgroundConstraints:
    """Points that both cameras see, and the rotation that their straight edges show. Either may be missing."""

    matches: BackgroundMatches | None = None
    rotation: RelativeRotationPrior | None = None

    def __bool__(self) -> bool:
        return self.matches is not None or self.rotation is not None

    @property
    def a_from_room(self) -> Array | None:
        return self.rotation.a_from_room if self.rotation else None

    def residuals(self, b_from_a: RelativePose, focal_scale: Array) -> Array:
        """(..., n) in standard deviations, for poses (...) and focal scales (..., camera). The loss is already in."""
        parts = [np.zeros((*focal_scale.shape[:-1], 0))]
        if self.matches is not None:
            errors = self.matches.errors(b_from_a, focal_scale)
            parts.append(CauchyLoss(OUTLIER_SD).robustified(errors[..., None])[..., 0])
        if self.rotation is not None:
            parts.append(self.rotation.residuals(b_from_a.rotation, focal_scale))
        return np.concatenate(parts, -1)

    def for_focal_scale(self, focal_scale: Array) -> Self:
        """The same constraints, for intrinsics whose focal lengths are `focal_scale` (camera,) times the first ones."""
        matches = self.matches and replace(self.matches, points=self.matches.points / focal_scale[:, None, None])
        rotation = self.rotation and replace(self.rotation, focal_scale=self.rotation.focal_scale / focal_scale)
        return type(self)(matches, rotation)


def admit_rotation(
    frames: Sequence[ManhattanFrame | None], by_body: Array, body_sd_rad: float, options: AdmissionOptions | None = None
) -> RelativeRotationPrior | None:
    """The rotation that two cameras' edges show, unless the body rules it out: one may have seen a table set askew.

    `by_body` (3, 3) is the rotation that the body alone gives, and `body_sd_rad` its RMS error.
    """
    options = options or AdmissionOptions()
    a, b = frames
    if a is None or b is None:
        return None
    prior = RelativeRotationPrior.between(a, b, by_body)
    gate_deg = min(options.least_gate_deg + options.gate_sd * np.degrees(body_sd_rad), options.most_gate_deg)
    return prior if np.degrees(rotation_angle(prior.b_from_a @ by_body.T)) < gate_deg else None


@dataclass(frozen=True, eq=False)
class JointFit(Generic[Fit]):
    """A caller's `fit` to the body and some matches. `cost_ratio` is the body's cost there, over its cost alone."""

    fit: Fit
    b_from_a: RelativePose
    focal_scale: Array
    cost_ratio: float


def admit_matches(
    tentative: Array,
    focal_scale: Array,
    has_unknown_lens: bool,
    refit: Callable[[BackgroundMatches, RelativePose], JointFit[Fit]],
    options: AdmissionOptions | None = None,
) -> tuple[Fit, BackgroundMatches] | None:
    """The fit to the body and the matches together, and the matches admitted; None unless the two agree.

    `tentative` is (camera, point, xy), and `focal_scale` (camera,) is what the body alone gives.
    `refit` is given RANSAC's inliers and its pose.
    """
    options = options or AdmissionOptions()
    a, b = tentative / focal_scale[:, None, None]
    found = robust_pose(a, b, tolerance=OUTLIER_SD * options.match_sd, iterations=2000)
    if found is None or found[1].sum() < max(options.fewest_inliers, options.least_inlier_share * len(a)):
        return None
    pose, inliers = found
    matches = BackgroundMatches(tentative, options.unknown_lens_match_sd if has_unknown_lens else options.match_sd)
    joint = refit(matches.thinned(inliers, options.patch), pose)
    kept = matches.inliers(joint.b_from_a, joint.focal_scale)
    if kept.sum() < max(options.fewest_inliers, options.least_kept_share * inliers.sum()):
        return None
    if joint.cost_ratio > options.most_cost_ratio:
        return None
    return joint.fit, matches.thinned(kept, options.patch)
