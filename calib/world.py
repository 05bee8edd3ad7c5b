"""Where the floor is, which way is up and how long a metre is, from the poses of a person."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from body import bones
from body.bones import BoneLengths
from body.keypoints import KEYPOINT_SD_M
from body.skeleton import ANKLES, BODY, HIPS, NOSE, SHOULDERS, SOLES
from body.torso import middle
from calib.geometry.camera import Rig
from calib.setup import Setup
from stereomocap_base.arrays import Array, Indices, is_known, nan_quantile
from stereomocap_base.least_squares import reweighted_least_squares
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import UP, homogeneous, length, unit

# Shares of a person's height, for the parts that were not seen.
ANKLE_HEIGHT = 0.045
HIP_HEIGHT = 0.53
SHOULDER_HEIGHT = 0.82
EYES_ABOVE_SHOULDERS = 0.105
EYES_ABOVE_NOSE_M = 0.035
# The shin, thigh and backbone of somebody standing tall are not quite in line.
STRAIGHTNESS = 0.985
FEWEST_POSES = 4
# A body's axis says more of the vertical than the cameras' tops do if it is known to this.
USEFUL_AXIS_SD_RAD = np.radians(12)


@dataclass(frozen=True)
class WorldOptions:
    roll_sd_deg: float = 4.0  # people set cameras about this level
    balance_sd_deg: float = 2.5  # on average, a body's weight is over its feet
    least_lean_share: float = 0.1  # what is left of that, sideways, for somebody who faces every way
    sway_share: float = 0.1  # of the sideways sway, which averages out
    trunk_sd_deg: float = 8.0  # with no feet in sight, the trunk is roughly upright
    sole_sd_m: float = 0.015  # the lower foot's height, less its lasting error
    footprint_m: float = 0.15  # soles closer together than this share their errors


def _usual(values: Array, share: float = 0.5) -> float:
    return float(nan_quantile(values.ravel(), share)) if np.isfinite(values).sum() >= FEWEST_POSES else np.nan


def _feet(points: Array) -> Array:
    """(pose, point, xyz): the heels and toes, or the ankles let down to that level for layouts without them."""
    if is_known(points[:, SOLES]).any(1).sum() >= max(is_known(points[:, ANKLES]).any(1).sum() / 3, 1):
        return points[:, SOLES]
    return points[:, ANKLES] - UP * (ANKLE_HEIGHT * bones.AVERAGE_HEIGHT_M - bones.SOLE_HEIGHT_M)


def _lowest(feet: Array) -> tuple[Array, Indices]:
    """For the poses that show both feet: their lowest point (pose, xyz), and which point that is."""
    feet = feet[is_known(feet).reshape(len(feet), feet.shape[1] // 2, 2).sum(1).min(1) > 0]
    which = np.nan_to_num(feet[..., 2], nan=np.inf).argmin(1)
    return feet[np.arange(len(feet)), which], which


def _is_enough(count: int, poses: int) -> bool:
    """Whether something that shows in `count` of the poses can be relied on."""
    return count >= max(min(FEWEST_POSES, poses), 0.15 * poses, 1)


def sees_floor(points: Array) -> bool:
    return len(points) > 0 and _is_enough(len(_lowest(_feet(points))[0]), len(points))


def _axes(points: Array, options: WorldOptions) -> tuple[Array, float]:
    """The body's axis (pose, xyz), NaN where unknown, and how far in degrees it usually leans."""
    hips, shoulders = middle(points, HIPS), middle(points, SHOULDERS)
    weight_centre = 0.45 * hips + 0.4 * shoulders + 0.15 * middle(points, BODY.pair("knee"))
    toes = middle(points, BODY.pair("big_toe"))
    support = middle(points, ANKLES) + np.nan_to_num(0.25 * (toes - middle(points, ANKLES)))
    for axes, sd_deg in (
        (weight_centre - support, options.balance_sd_deg),
        (shoulders - hips, options.trunk_sd_deg),
        (middle(points, BODY.pair("ear")) - shoulders, 3 * options.trunk_sd_deg),
    ):
        if _is_enough(int(is_known(axes).sum()), len(points)):
            return unit(axes), sd_deg
    return UP[None], np.inf


def _uprightness(points: Array, options: WorldOptions) -> tuple[Array, float]:
    """The body's usual axis, and how far in radians that may be from the vertical."""
    axes, sd_deg = _axes(points, options)
    axes = axes[is_known(axes)]
    axis = unit(np.median(axes, axis=0))
    return axis, float(np.hypot(np.radians(sd_deg), 0.25 * np.median(length(axes - axis))))


def _sideways_balance(points: Array, options: WorldOptions) -> tuple[Array, Array]:
    """Two equations `rows @ (x, y of up) = targets`, in deviations: people lean forward, but hardly to one side.

    A lean that somebody does have, or that a detector gives them, cancels as they face different ways.
    """
    axes, sd_deg = _axes(points, options)
    lefts = (points[:, SHOULDERS[0]] - points[:, SHOULDERS[1]])[:, :2]
    known = is_known(lefts) & is_known(axes)
    if not np.isfinite(sd_deg) or known.sum() < FEWEST_POSES:
        return np.zeros((2, 2)), np.zeros(2)
    lefts = unit(lefts[known])
    leans = np.vecdot(lefts, axes[known, :2])
    lasting = np.radians(sd_deg) * np.hypot(options.least_lean_share, length(lefts.mean(0)))
    sd = np.hypot(lasting, options.sway_share * np.std(leans)) * np.sqrt(len(lefts))
    basis, rows = np.linalg.qr(lefts / sd)
    return rows, basis.T @ leans / sd


def _fit_up(points: Array, rig: Rig, options: WorldOptions) -> Array:
    """The direction of up, in a frame where it is already near Z.

    Up is (u, v, 1), so a point's height is z + u x + v y. The other unknowns are the floor's height h, and the lasting
    error b_k of each heel and toe. Robust linear least squares fits these equations:

        up . (each camera's x axis) = 0     cameras are roughly level
        (u, v) = the body's usual axis      people stand upright...
        the rows of `_sideways_balance`     ...above all from side to side
        z + u x + v y - h - b_k = 0         for the lowest point k of the feet in each pose
        b_k = 0
    """
    axis, axis_sd = _uprightness(points, options)
    rights = np.array([camera.rotation[0] for camera in rig])
    feet = _feet(points)
    has_floor = sees_floor(points)
    sole_count = feet.shape[1]
    roll_sd = np.radians(options.roll_sd_deg)
    side_rows, side_targets = _sideways_balance(points, options)
    tilt_rows = np.concatenate([side_rows, np.eye(2) / axis_sd, rights[:, :2] / roll_sd, np.eye(2)])
    priors = block_diag(tilt_rows, 1e-3, np.eye(sole_count) / KEYPOINT_SD_M)
    axis_targets = axis[:2] / max(axis[2], 0.1) / axis_sd
    prior_targets = np.concatenate([side_targets, axis_targets, -rights[:, 2] / roll_sd, np.zeros(3 + sole_count)])

    def equations(tilt: Array) -> tuple[Array, Array, Array]:
        """Rows and targets in standard deviations, and weights. Which point is lowest depends on the tilt."""
        if not has_floor:
            return priors, prior_targets, np.ones(len(priors))
        lowest, which = _lowest(feet + UP * (feet[..., :2] @ tilt)[..., None])
        neighbours = np.exp(-((length(lowest[:, None, :2] - lowest[:, :2]) / options.footprint_m) ** 2)).sum(1)
        rows = np.column_stack([lowest[:, :2], -np.ones(len(lowest)), -np.eye(sole_count)[which]])
        targets = lowest[:, :2] @ tilt - lowest[:, 2]
        return (
            np.concatenate([priors, rows / options.sole_sd_m]),
            np.concatenate([prior_targets, targets / options.sole_sd_m]),
            np.concatenate([np.ones(len(priors)), 1 / neighbours]),
        )

    rows, targets, weights = equations(np.zeros(2))

    def squared_residuals(unknowns: Array) -> Array:
        squared = (rows @ unknowns - targets) ** 2
        squared[: len(side_rows)] = 0  # these sum up many poses, and are never outliers
        return squared

    def fit(robust_weights: Array) -> tuple[Array, Array]:
        nonlocal rows, targets, weights
        root = np.sqrt(weights * robust_weights)
        unknowns = np.asarray(np.linalg.lstsq(rows * root[:, None], targets * root)[0], float)
        rows, targets, weights = equations(unknowns[:2])
        return unknowns, squared_residuals(unknowns)

    start = np.zeros(3 + sole_count)
    start[2] = np.median(_lowest(feet)[0][:, 2]) if has_floor else 0
    unknowns, _ = reweighted_least_squares(fit, CauchyLoss(2.5), squared_residuals(start), iterations=6)
    return unit(homogeneous(unknowns[:2]))


def _rotation_to_up(direction: Array) -> Array:
    return Rotation.align_vectors([UP], [direction])[0].as_matrix()


def stature_m(points: Array, bone_lengths: BoneLengths) -> float:
    """Floor to crown, if the person in the upright poses (pose, joint, xyz) stood straight."""
    seen = np.isfinite(bones.lengths(points)).sum(0) >= min(FEWEST_POSES, len(points))
    weight = (seen & bones.LONG) / bones.SPREADS**2
    by_proportion = float(np.exp(weight @ np.log(bone_lengths.mean_m / bones.SHARES) / max(weight.sum(), 1e-9)))
    if not weight.any():
        return bones.AVERAGE_HEIGHT_M
    backbone = middle(points, SHOULDERS) - middle(points, HIPS)
    if not (seen & [name == "shin" for name in bones.NAMES]).any() or np.isnan(_usual(length(backbone))):
        return by_proportion
    eyes = middle(points, BODY.pair("eye"))
    eyes = np.where(np.isfinite(eyes), eyes, points[:, NOSE] + EYES_ABOVE_NOSE_M * unit(backbone))
    head = _usual(np.vecdot(eyes - middle(points, SHOULDERS), unit(backbone)), 0.6)
    ankle = _usual(points[:, ANKLES, 2], 0.3) - _usual(_lowest(points[:, SOLES])[0][:, 2]) + bones.SOLE_HEIGHT_M
    return (
        float(np.clip(np.nan_to_num(ankle / by_proportion, nan=ANKLE_HEIGHT), 0.035, 0.06)) * by_proportion
        + STRAIGHTNESS
        * (bone_lengths.length_m("shin") + bone_lengths.length_m("thigh") + _usual(length(backbone), 0.6))
        + (head if np.isfinite(head) else EYES_ABOVE_SHOULDERS * by_proportion)
        + bones.CROWN_ABOVE_EYES_M
    )


def floor_height_m(points: Array, height_m: float) -> float:
    """Where Z = 0 belongs among upright poses. With no feet in sight, the person is taken to be standing."""
    if sees_floor(points):
        # The lowest of several noisy points is too low, so all that are near it have a say.
        feet = _feet(points)[..., 2]
        lowest = float(np.quantile(_lowest(_feet(points))[0][:, 2], 0.4, method="nearest"))
        return float(np.median(feet[np.abs(feet - lowest) < 0.035])) - bones.SOLE_HEIGHT_M
    landmarks = ((SHOULDERS, SHOULDER_HEIGHT), (HIPS, HIP_HEIGHT))
    guesses = (_usual(points[:, joints, 2]) - share * height_m for joints, share in landmarks)
    return next((guess for guess in guesses if np.isfinite(guess)), 0.0)


def is_standing_in(points: Array) -> bool:
    """Whether the poses are roughly upright and on the floor. Other programs' worlds often have neither."""
    axis, axis_sd = _uprightness(points, WorldOptions())
    upright = axis_sd > USEFUL_AXIS_SD_RAD or axis[2] > np.cos(np.radians(8) + 2 * axis_sd)
    return bool(upright and (not sees_floor(points) or abs(floor_height_m(points, 0.0)) < 0.15))


def scale_source(setup: Setup) -> str:
    if setup.baseline_m and len(setup.lenses) > 1:
        return "baseline"
    return "calibration" if setup.rig else "height" if setup.height_m else "average adult"


def level(
    points: Array,
    rig: Rig,
    bone_lengths: BoneLengths,
    setup: Setup,
    rescale: bool = True,
    options: WorldOptions | None = None,
) -> Similarity:
    """The least change of a roughly metric frame that stands the poses upright on Z = 0, at their true size.

    The middle of the poses keeps its X and Y. `points` is (pose, joint, xyz), in the same frame as `rig`.
    """
    options = options or WorldOptions()
    centre = np.nan_to_num(nan_quantile(points.reshape(-1, 3)))
    axis, axis_sd = _uprightness(points, options)
    tops = -sum(camera.rotation[1] for camera in rig)
    rotation = _rotation_to_up(axis if axis_sd < USEFUL_AXIS_SD_RAD else unit(np.asarray(tops)))
    rough = Similarity(1.0, rotation)
    up = _fit_up(rough(points), tuple(camera.transformed(rough) for camera in rig), options)
    rotation = _rotation_to_up(up @ rotation)
    upright = (points - centre) @ rotation.T

    height_m = stature_m(upright, bone_lengths)
    source = scale_source(setup) if rescale else "calibration"
    if source == "baseline":
        scale = (setup.baseline_m or 1.0) / float(np.linalg.norm(rig[1].centre - rig[0].centre))
    else:
        scale = 1.0 if source == "calibration" else (setup.height_m or bones.AVERAGE_HEIGHT_M) / height_m
    shift = centre * [1, 1, 0] - UP * floor_height_m(scale * upright, scale * height_m)
    return Similarity(scale, rotation, shift - scale * rotation @ centre)


def first_world(points: Array, rig: Rig, bone_lengths: BoneLengths, setup: Setup, rescale: bool = True) -> Similarity:
    """Like `level`, with the origin under the person and the cameras towards -Y."""
    levelled = level(points, rig, bone_lengths, setup, rescale)
    centre = np.nan_to_num(nan_quantile(levelled(points).reshape(-1, 3))) * [1, 1, 0]
    towards = sum(unit((levelled(camera.centre) - centre) * [1, 1, 0]) for camera in rig[:2])
    towards = towards + 0.1 * unit(levelled(rig[0].centre) - centre)  # decides for cameras that face each other
    rotation = Rotation.from_rotvec(UP * (-np.pi / 2 - np.arctan2(towards[1], towards[0]))).as_matrix()
    return Similarity(1.0, rotation, -rotation @ centre) @ levelled
