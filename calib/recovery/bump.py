"""How one camera has turned on the spot: from its background, or from a person of known build."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from body import bones
from calib import world
from calib.geometry.camera import Intrinsics
from calib.geometry.stereo import StereoGeometry
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.stereo_refinement import AGREEMENT_M
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.rotations import Similarity, kabsch_rotation, rotation_angle, rotation_matrices
from stereomocap_base.vectors import length, unit_rays


@dataclass(frozen=True)
class KnockOptions:
    # Corners that miss the common turn by more than this, and this share of it for a lens not quite known, are on
    # something that moved. Most must not.
    corner_tolerance_rad: float = math.radians(0.25)
    lens_share: float = 0.1
    least_corner_share: float = 0.6
    usual_knock_rad: float = math.radians(10)
    moments: int = 12
    # The errors of a keypoint, of a bone's length as a share (4 cm in 35), and of the floor under the feet.
    noise_m: float = 0.02
    stretch_sd: float = 0.04 / 0.35
    floor_sd_m: float = 0.04
    # A turn explains a knock if this share of the joints then agree, and bones are typically no further off than this.
    agreed: float = 0.8
    most_stretch: float = 0.12
    found_sd_rad: float = math.radians(1.5)  # how well the body alone tells a turn


def turn_between(lens: Intrinsics, then: Array, now: Array, options: KnockOptions | None = None) -> Array | None:
    """`now_from_then` (3, 3) for background pixels (point, xy); None if no one turn explains most of them."""
    options = options or KnockOptions()
    then, now = unit_rays(lens.normalise(then)), unit_rays(lens.normalise(now))
    miss = length(now - then - np.median(now - then, axis=0))
    for _ in range(3):
        weight = 1 / (1 + (miss / max(options.corner_tolerance_rad, float(np.median(miss)))) ** 4)
        turn = kabsch_rotation((now.T * weight) @ then)
        miss = length(now - then @ turn.T)
    return (
        turn
        if (miss < options.corner_tolerance_rad + options.lens_share * rotation_angle(turn)).mean()
        >= options.least_corner_share
        else None
    )


def turned(stereo: StereoGeometry, camera: int, turn_rad: Array) -> StereoGeometry:
    """After one camera has turned by a rotation vector on its own axes."""
    attitudes = stereo.base_from_cam.copy()
    attitudes[camera] = attitudes[camera] @ rotation_matrices(turn_rad).T
    return replace(stereo, base_from_cam=attitudes)


def agreement(pairs: Correspondences, stereo: StereoGeometry) -> float:
    return float((np.abs(pairs.epipolar_m(stereo)[pairs.both]) < AGREEMENT_M).mean()) if len(pairs) else 0.0


@dataclass(frozen=True, eq=False)
class CameraBump:
    """One camera's turn, as a rotation vector on its own axes, and how well that is known."""

    camera: int
    turn_rad: Array
    sd_rad: float


def explain(
    pairs: Correspondences,
    stereo: StereoGeometry,
    world_from_base: Similarity,
    build: bones.BoneLengths,
    floor_known: bool,
    options: KnockOptions | None = None,
) -> CameraBump | None:
    """The turn of one camera that restores agreement, bone lengths and the floor, if one does."""
    options = options or KnockOptions()
    pairs = pairs.farthest_point_sample(options.moments)
    whole = pairs.both[:, bones.STARTS] & pairs.both[:, bones.ENDS] & bones.LONG

    def residuals(turn_rad: Array, camera: int) -> Array:
        sight = pairs.sight(turned(stereo, camera, turn_rad))
        points = world_from_base(sight.points()[0].T).reshape(*pairs.both.shape, 3)
        points[~pairs.both] = np.nan
        floor_m = world.floor_height_m(points, 0.0) if floor_known and world.sees_floor(points) else 0.0
        stretch = (bones.lengths(points) / build.lengths_m)[whole]
        # The moments share their errors, so together they count as about two.
        often = np.concatenate(
            [sight.epipolar()[0][pairs.both.ravel()] / options.noise_m, np.log(stretch + 1e-9) / options.stretch_sd]
        )
        often = 2 * np.arcsinh(often / 2) * np.sqrt(2 / len(pairs))
        return np.concatenate([often, turn_rad / options.usual_knock_rad, [floor_m / options.floor_sd_m]])

    fits = [least_squares(residuals, np.zeros(3), args=(camera,), x_scale=0.05, max_nfev=15) for camera in range(2)]
    camera = int(fits[1].cost < fits[0].cost)
    after = turned(stereo, camera, fits[camera].x)
    stretch = np.abs(bones.lengths(world_from_base(pairs.triangulate(after, np.inf))) / build.lengths_m - 1)
    if agreement(pairs, after) < options.agreed or not nan_quantile(stretch[whole]) < options.most_stretch:
        return None
    return CameraBump(camera, fits[camera].x, options.found_sd_rad)
