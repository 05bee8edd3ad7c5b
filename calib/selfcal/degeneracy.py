"""The set-ups in which self-calibration is weak or impossible, and what the user should do about each."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from body import bones
from calib.selfcal.placement import view_angles_deg
from calib.selfcal.rig_fit import LEAST_INLIER_SHARE
from calib.selfcal.task import CalibrationResult
from stereomocap_base.arrays import nan_quantile

GOOD_UNCERTAINTY_DEG = 3.0  # a rig this certain needs no advice


@dataclass(frozen=True)
class DegeneracyOptions:
    # Views this near to in line give poor depth, and this near, none. A fit overstates small angles.
    close_deg: float = 15.0
    hopeless_deg: float = 4.0
    facing_deg: float = 160.0
    # Points in one plane with both cameras agree too, but their bones are typically off by more than this factor.
    most_stretch: float = 1.5
    fewest_long_bones: int = 15  # fewer may fit by chance, so the short ones then count too
    one_spot_m: float = 0.4  # somebody who has roamed less than this has not taken a step


class Degeneracy(StrEnum):
    """Each value is the advice."""

    SAME_CAMERA = "Both sources show the same picture: choose two different cameras"
    MIRRORED = "One picture is mirrored: switch mirroring off in its app, or use --mirror"
    DISAGREEING = "The views do not agree yet: have one person, whole, in both pictures"
    TOO_CLOSE = "The cameras are too close together: move them further apart"
    FACE_TO_FACE = "The cameras face each other: move one round to the side"
    ONE_SPOT = "Take a few steps to each side, and turn round"
    STIFF = "Keep moving: reach out, bend and turn"

    @property
    def is_of_the_cameras(self) -> bool:
        """Whether it lies in how the cameras are set up, so that no movement can mend it."""
        return self in (Degeneracy.SAME_CAMERA, Degeneracy.MIRRORED, Degeneracy.TOO_CLOSE, Degeneracy.FACE_TO_FACE)


def _best_pair_deg(result: CalibrationResult) -> tuple[float, float]:
    """Of the two cameras that tell depth best: their angle as seen from the person, and that between their axes."""
    geometry = result.fit.geometry
    angles_deg = np.nan_to_num(view_angles_deg(geometry, result.points))
    a, b = np.unravel_index(np.abs(angles_deg - 90).argmin(), angles_deg.shape)
    cosine = geometry.rotations[a, 2] @ geometry.rotations[b, 2]
    return float(angles_deg[a, b]), float(np.degrees(np.arccos(cosine.clip(-1, 1))))


def diagnose(result: CalibrationResult, options: DegeneracyOptions | None = None) -> tuple[Degeneracy | None, bool]:
    """The most pressing degeneracy, and whether the result can be used in spite of it."""
    options = options or DegeneracyOptions()
    fit = result.fit
    angle_deg, axes_deg = _best_pair_deg(result)
    if result.same_view:
        return Degeneracy.SAME_CAMERA, False
    if result.mirrored:
        return Degeneracy.MIRRORED, False
    if fit.inlier_share < LEAST_INLIER_SHARE:
        return Degeneracy.DISAGREEING, False
    stretch = bones.lengths(result.first_points) / fit.bone_lengths.mean_m
    if np.isfinite(stretch[:, bones.LONG]).sum() >= options.fewest_long_bones:
        stretch = stretch[:, bones.LONG]
    is_stretched = nan_quantile(np.fmax(stretch, 1 / (stretch + 1e-9)).ravel()) > options.most_stretch
    if angle_deg < options.close_deg:
        return Degeneracy.TOO_CLOSE, angle_deg > options.hopeless_deg and not is_stretched
    if max(angle_deg, axes_deg) > options.facing_deg:
        return Degeneracy.FACE_TO_FACE, angle_deg < 180 - options.hopeless_deg and not is_stretched
    if is_stretched:
        return Degeneracy.DISAGREEING, False
    if fit.uncertainty_deg < GOOD_UNCERTAINTY_DEG:
        return None, True
    places = nan_quantile(result.points, axis=1) / fit.person.size
    roamed_m = float(np.linalg.norm(nan_quantile(places, 0.9) - nan_quantile(places, 0.1)))
    return Degeneracy.ONE_SPOT if roamed_m < options.one_spot_m else Degeneracy.STIFF, True
