"""What of a body touches the floor, and so where the floor is. Poses are (pose, joint, xyz) in metres, with Z up."""

import numpy as np

from body import bones
from body.skeleton import ANKLES, BODY, HIPS, SHOULDERS, SOLES
from body.torso import middle
from stereomocap_base.arrays import Array, Indices, Mask, is_known, nan_quantile, nan_to_zero
from stereomocap_base.vectors import UP, unit

# Shares of a person's height, for the parts that were not seen.
ANKLE_HEIGHT = 0.045
HIP_HEIGHT = 0.53
SHOULDER_HEIGHT = 0.82
FEWEST_POSES = 4
# Somebody on their feet has the rest of the body at least this far above them.
CLEARANCE_M = 0.12
# What is this near under the trunk's middle holds up both halves of the body, as in sitting.
SEAT_M = 0.12
# Somebody whose feet are out of sight is lying down if the trunk leans by more than this.
RECLINED_RAD = np.radians(60)


def _radii_m() -> Array:
    """(joint,): how far above the floor each keypoint is when its part of the body rests there."""
    radii_m = np.full(len(BODY), 0.045)
    radii_m[SOLES] = bones.SOLE_HEIGHT_M
    radii_m[BODY.pair("hip", "shoulder")] = 0.1
    return radii_m


RADII_M = _radii_m()
_IS_FOOT = BODY.mask(np.concatenate([ANKLES, SOLES]))


def usual(values: Array, share: float = 0.5) -> float:
    """A quantile, or NaN if there are too few values to rely on."""
    return float(nan_quantile(values.ravel(), share)) if np.isfinite(values).sum() >= FEWEST_POSES else np.nan


def is_enough(count: int, poses: int) -> bool:
    """Whether something that shows in `count` of the poses can be relied on."""
    return count >= max(min(FEWEST_POSES, poses), 0.15 * poses, 1)


def feet_of(points: Array) -> Array:
    """(pose, point, xyz): the heels and toes, or the ankles let down to that level for layouts without them."""
    if is_known(points[:, SOLES]).any(1).sum() >= max(is_known(points[:, ANKLES]).any(1).sum() / 3, 1):
        return points[:, SOLES]
    return points[:, ANKLES] - UP * (ANKLE_HEIGHT * bones.AVERAGE_HEIGHT_M - bones.SOLE_HEIGHT_M)


def lowest_of(feet: Array) -> tuple[Array, Indices]:
    """For the poses that show both feet: their lowest point (pose, xyz), and which point that is."""
    feet = feet[is_known(feet).reshape(len(feet), feet.shape[1] // 2, 2).sum(1).min(1) > 0]
    which = np.nan_to_num(feet[..., 2], nan=np.inf).argmin(1)
    return feet[np.arange(len(feet)), which], which


def sees_floor(points: Array) -> bool:
    return len(points) > 0 and is_enough(len(lowest_of(feet_of(points))[0]), len(points))


def undersides_m(points: Array) -> Array:
    """(pose, joint): the height of the body's surface under each keypoint; infinite where that is unknown."""
    return np.nan_to_num(points[..., 2] - RADII_M, nan=np.inf)


def is_down(points: Array) -> Mask:
    """(pose,): whether the body rests on more than its feet, as in lying, kneeling or a push-up."""
    heights_m = undersides_m(points)
    feet_m = heights_m[:, _IS_FOOT].min(1)
    is_reclined = unit(middle(points, SHOULDERS) - middle(points, HIPS))[:, 2] < np.cos(RECLINED_RAD)
    return np.where(np.isfinite(feet_m), heights_m[:, ~_IS_FOOT].min(1) < feet_m + CLEARANCE_M, is_reclined)


def supports(points: Array) -> Array:
    """(half, pose, xyz): the undersides that bodies which are down rest on; NaN for a half that is not seen.

    A body at rest is held up on both sides of its middle. So these are the lowest of each half, along its length.
    """
    heights_m = undersides_m(points)
    spread = nan_to_zero(points[..., :2] - nan_quantile(points[:, BODY.pair("hip", "shoulder"), :2], axis=1)[:, None])
    along = np.linalg.eigh(spread.mT @ spread)[1][..., -1]
    ahead_m = np.vecdot(spread, along[:, None])
    halves_m = np.where([ahead_m > -SEAT_M, ahead_m < SEAT_M], heights_m, np.inf)
    joints = halves_m.argmin(2)
    undersides = points[np.arange(len(points)), joints] - UP * RADII_M[joints, None]
    return np.where(np.isfinite(halves_m.min(2))[..., None], undersides, np.nan)


def floor_height_m(points: Array, height_m: float) -> float:
    """Where Z = 0 belongs. Somebody upright with no feet in sight is taken to be standing."""
    down = is_down(points)
    if down.any() and not is_enough(int((~down).sum()), len(points)):
        return _floor_under(undersides_m(points[down]), undersides_m(points[down]).min(1))
    points = points[~down]
    if sees_floor(points):
        feet = feet_of(points)
        return _floor_under(feet[..., 2], lowest_of(feet)[0][:, 2]) - bones.SOLE_HEIGHT_M
    landmarks = ((SHOULDERS, SHOULDER_HEIGHT), (HIPS, HIP_HEIGHT))
    guesses = (usual(points[:, joints, 2]) - share * height_m for joints, share in landmarks)
    return next((guess for guess in guesses if np.isfinite(guess)), 0.0)


def _floor_under(heights_m: Array, lowest_m: Array) -> float:
    """The lowest of several noisy points is too low, so all that are near it have a say."""
    usual_m = float(np.quantile(lowest_m, 0.4, method="nearest"))
    return float(np.median(heights_m[np.abs(heights_m - usual_m) < 0.035]))
