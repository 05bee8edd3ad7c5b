"""How one camera has turned on the spot: from its background, or from a person of known build."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from body import bones
from body.frames import best_rotation, length, unit
from body.skeleton import Array
from calib import world
from calib.body_fit import AGREEMENT_M
from calib.camera import Lens
from calib.pairs import Pairs
from calib.stereo import Similarity, Stereo, turn_matrices

# Corners that miss the common turn by more than this are on something that moved.
CORNER_TOLERANCE_RAD = np.radians(0.25)
LEAST_CORNER_SHARE = 0.6
USUAL_KNOCK_RAD = np.radians(10)
NOISE_M, BONE_SD_M, FLOOR_SD_M = 0.02, 0.04, 0.04
MOMENTS = 12
# A turn explains a knock if this share of the joints then agree, and bones are typically no further off than this.
AGREED, MOST_STRETCH = 0.8, 0.12
FOUND_SD_RAD = np.radians(1.5)


def rays(points: Array) -> Array:
    """Points (..., xy) on the plane z = 1 as unit vectors."""
    return unit(np.concatenate([points, np.ones((*points.shape[:-1], 1))], -1))


def angle_rad(turn: Array) -> float:
    return float(np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1)))


def turn_between(lens: Lens, then: Array, now: Array) -> Array | None:
    """`now_from_then` (3, 3) for background pixels (point, xy); None if no one turn explains most of them."""
    then, now = rays(lens.normalise(then)), rays(lens.normalise(now))
    miss = length(now - then - np.median(now - then, axis=0))
    for _ in range(3):
        weight = 1 / (1 + (miss / max(CORNER_TOLERANCE_RAD, float(np.median(miss)))) ** 4)
        turn = best_rotation((now.T * weight) @ then)
        miss = length(now - then @ turn.T)
    return turn if (miss < CORNER_TOLERANCE_RAD + 0.1 * angle_rad(turn)).mean() >= LEAST_CORNER_SHARE else None


def turned(stereo: Stereo, camera: int, turn_rad: Array) -> Stereo:
    """After one camera has turned by a rotation vector on its own axes."""
    attitudes = stereo.base_from_cam.copy()
    attitudes[camera] = attitudes[camera] @ turn_matrices(turn_rad).T
    return replace(stereo, base_from_cam=attitudes)


def agreement(pairs: Pairs, stereo: Stereo) -> float:
    return float((np.abs(pairs.epipolar_m(stereo)[pairs.both]) < AGREEMENT_M).mean()) if len(pairs) else 0.0


@dataclass(frozen=True, eq=False)
class Knock:
    """One camera's turn, as a rotation vector on its own axes, and how well that is known."""

    camera: int
    turn_rad: Array
    sd_rad: float


def explain(
    pairs: Pairs, stereo: Stereo, world_from_base: Similarity, build: bones.Build, floor_known: bool
) -> Knock | None:
    """The turn of one camera that restores agreement, bone lengths and the floor, if one does."""
    pairs = pairs.varied(MOMENTS)
    whole = pairs.both[:, bones.STARTS] & pairs.both[:, bones.ENDS] & bones.LONG

    def residuals(turn_rad: Array, camera: int) -> Array:
        sight = pairs.sight(turned(stereo, camera, turn_rad))
        points = world_from_base(sight.points()[0].T).reshape(*pairs.both.shape, 3)
        points[~pairs.both] = np.nan
        floor_m = world.floor_height_m(points, 0.0) if floor_known and world.sees_floor(points) else 0.0
        stretch = (bones.lengths(points) / build.lengths_m)[whole]
        # The moments share their errors, so together they count as about two.
        often = np.concatenate(
            [sight.epipolar()[0][pairs.both.ravel()] / NOISE_M, np.log(stretch + 1e-9) * 0.35 / BONE_SD_M]
        )
        often = 2 * np.arcsinh(often / 2) * np.sqrt(2 / len(pairs))
        return np.concatenate([often, turn_rad / USUAL_KNOCK_RAD, [floor_m / FLOOR_SD_M]])

    fits = [least_squares(residuals, np.zeros(3), args=(camera,), x_scale=0.05, max_nfev=15) for camera in range(2)]
    camera = int(fits[1].cost < fits[0].cost)
    after = turned(stereo, camera, fits[camera].x)
    stretch = np.abs(bones.lengths(world_from_base(pairs.triangulate(after, np.inf))) / build.lengths_m - 1)
    if agreement(pairs, after) < AGREED or not bones.quiet_quantile(stretch[whole]) < MOST_STRETCH:
        return None
    return Knock(camera, fits[camera].x, FOUND_SD_RAD)
