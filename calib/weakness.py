"""The set-ups in which self-calibration is weak or impossible, and what the user should do about each."""

from enum import StrEnum

import numpy as np

from body import bones
from body.frames import is_known, unit
from calib.self_calibration import Solution
from calib.stereo import rotation_uncertainty_deg

CLOSE_DEG, HOPELESS_DEG, FACING_DEG = 12.0, 4.0, 160.0
LEAST_AGREEMENT = 0.7
ONE_SPOT_M = 0.2
GOOD_DEG = 3.0


class Weakness(StrEnum):
    """Each value is the advice."""

    SAME_CAMERA = "Both sources show the same picture: choose two different cameras"
    MIRRORED = "One picture is mirrored: switch mirroring off in its app, or use --mirror"
    DISAGREEING = "The views do not agree yet: have one person, whole, in both pictures"
    TOO_CLOSE = "The cameras are too close together: move them further apart"
    FACE_TO_FACE = "The cameras face each other: move one round to the side"
    ONE_SPOT = "Take a few steps to each side, and turn round"
    STIFF = "Keep moving: reach out, bend and turn"


def view_angle_deg(solution: Solution) -> float:
    """The angle between the cameras as seen from the person."""
    points = solution.points[is_known(solution.points)]
    cosines = np.vecdot(unit(points), unit(points - [1, 0, 0]))
    return float(np.degrees(np.arccos(np.median(cosines).clip(-1, 1)))) if len(points) else 0.0


def diagnose(solution: Solution) -> tuple[Weakness | None, bool]:
    """The most pressing weakness, and whether the solution can be used in spite of it."""
    fit, angle_deg = solution.fit, view_angle_deg(solution)
    if solution.same_view:
        return Weakness.SAME_CAMERA, False
    if solution.mirrored:
        return Weakness.MIRRORED, False
    if fit.agreement < LEAST_AGREEMENT:
        return Weakness.DISAGREEING, False
    if angle_deg < CLOSE_DEG:
        return Weakness.TOO_CLOSE, angle_deg > HOPELESS_DEG
    axes = fit.stereo.base_from_cam[:, :, 2]
    if max(angle_deg, np.degrees(np.arccos(np.clip(axes[0] @ axes[1], -1, 1)))) > FACING_DEG:
        return Weakness.FACE_TO_FACE, angle_deg < 180 - HOPELESS_DEG
    if rotation_uncertainty_deg(fit.covariance) < GOOD_DEG:
        return None, True
    places = bones.quiet_quantile(solution.points, axis=1) * fit.baseline_m
    roamed_m = float(np.linalg.norm(bones.quiet_quantile(places, 0.9) - bones.quiet_quantile(places, 0.1)))
    return Weakness.ONE_SPOT if roamed_m < 2 * ONE_SPOT_M else Weakness.STIFF, True
