"""Which way is up.

Cameras are roughly level, a room's edges are vertical, somebody standing is upright, and whatever touches the floor
lies in one plane. `rough_up` chooses between the cameras and the body. `fit_up` then fits both with the
floor, and `room_up` has the last word.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from body.keypoints import KEYPOINT_SD_M
from body.skeleton import ANKLES, BODY, HIPS, SHOULDERS
from body.torso import middle
from calib.geometry.camera import Rig
from calib.world import floor
from calib.world.floor import FEWEST_POSES, feet_of, is_enough, lowest_of, sees_floor
from stereomocap_base.arrays import Array, Mask, is_known, nan_quantile
from stereomocap_base.least_squares import reweighted_least_squares
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.vectors import UP, homogeneous, length, unit

# A body's axis says more of the vertical than the cameras do if it is known to this.
USEFUL_AXIS_SD_RAD = np.radians(12)


@dataclass(frozen=True)
class VerticalOptions:
    roll_sd_deg: float = 4.0  # people set cameras about this level...
    pitch_sd_deg: float = 20.0  # ...and aim them about this far up or down
    room_gate_deg: float = 12.0  # edges further than this from the rest of the evidence are not the vertical ones
    balance_sd_deg: float = 2.5  # on average, a body's weight is over its feet
    least_lean_share: float = 0.1  # what is left of that, sideways, for somebody who faces every way
    sway_share: float = 0.1  # of the sideways sway, which averages out
    trunk_sd_deg: float = 8.0  # with no feet in sight, the trunk is roughly upright
    sole_sd_m: float = 0.015  # the lower foot's height, less its lasting error
    support_sd_m: float = 0.035  # the same for any other part of the body, whose thickness is a guess
    footprint_m: float = 0.15  # contacts closer together than this share their errors
    # Crooked cameras make a standing body seem to lean by about this. Beyond the gate, it is not standing.
    crooked_deg: float = 13.0
    lean_gate_sd: float = 2.5
    steepest_support_deg: float = 22.0  # by the cameras, the line between what a body rests on slopes by less
    inverted_deg: float = 150.0  # pictures are upside down more often than a whole take is of a headstand
    # The floor is under the cameras, and a body that is down stays on it, both to within this.
    floor_tolerance_m: float = 0.2


def rotation_to_up(direction: Array) -> Array:
    return Rotation.align_vectors([UP], [direction])[0].as_matrix()


def mean_top(rig: Rig) -> Array:
    """The mean direction of the tops of the cameras' pictures."""
    return unit(-np.sum([camera.rotation[1] for camera in rig], 0))


def nearest_direction(directions: Array, guess: Array) -> Array:
    """Of a room's three `directions` (xyz, 3) and their opposites, the one nearest to the guess."""
    cosines = guess @ directions
    nearest = np.abs(cosines).argmax()
    return directions[:, nearest] * np.sign(cosines[nearest])


def _axes(points: Array, options: VerticalOptions) -> tuple[Array, float]:
    """The body's axis (pose, xyz), NaN where unknown, and how far in degrees it usually leans when standing."""
    hips, shoulders = middle(points, HIPS), middle(points, SHOULDERS)
    weight_centre = 0.45 * hips + 0.4 * shoulders + 0.15 * middle(points, BODY.pair("knee"))
    toes = middle(points, BODY.pair("big_toe"))
    support = middle(points, ANKLES) + np.nan_to_num(0.25 * (toes - middle(points, ANKLES)))
    for axes, sd_deg in (
        (weight_centre - support, options.balance_sd_deg),
        (shoulders - hips, options.trunk_sd_deg),
        (middle(points, BODY.pair("ear")) - shoulders, 3 * options.trunk_sd_deg),
    ):
        if is_enough(int(is_known(axes).sum()), len(points)):
            return unit(axes), sd_deg
    return np.full((len(points), 3), np.nan), np.inf


def uprightness(points: Array, options: VerticalOptions) -> tuple[Array, float]:
    """The usual axis of standing poses, and how far in radians that may be from the vertical."""
    axes, sd_deg = _axes(points, options)
    axes = axes[is_known(axes)]
    if not len(axes):
        return UP, np.inf
    axis = unit(np.median(axes, axis=0))
    return axis, float(np.hypot(np.radians(sd_deg), 0.25 * np.median(length(axes - axis))))


def _camera_up(rig: Rig, options: VerticalOptions) -> tuple[Array, Array]:
    """The direction that is most nearly at right angles to each camera's x and z axes, and its information (3, 3)."""
    sd = np.radians([options.roll_sd_deg, options.pitch_sd_deg])
    rows = np.concatenate([camera.rotation[[0, 2]] / sd[:, None] for camera in rig])
    information = rows.T @ rows
    up = np.linalg.eigh(information)[1][:, 0]
    return up * np.copysign(1.0, -sum(camera.rotation[1] @ up for camera in rig)), information


def _seems_down(points: Array, up: Array, information: Array, options: VerticalOptions) -> Mask:
    """(pose,): whether the body is not standing, if the cameras' `up` is right."""
    axes, sd_deg = _axes(points, options)
    rotation = rotation_to_up(up)
    axes = axes @ rotation.T
    leans = unit(axes[:, :2]) * np.arccos(axes[:, 2:].clip(-1, 1))
    covariance = np.linalg.inv((rotation @ information @ rotation.T)[:2, :2])
    covariance += np.radians(np.hypot(options.crooked_deg, min(sd_deg, 90))) ** 2 * np.eye(2)
    is_leaning = np.vecdot(leans @ np.linalg.inv(covariance), leans) > options.lean_gate_sd**2
    return is_leaning | (floor.is_down(points @ rotation.T) & is_known(points[:, ANKLES]).any(1))


def _are_level(rig: Rig, up: Array, options: VerticalOptions) -> bool:
    """Whether every camera is about as level as people set them, and the right way up."""
    most_roll = np.sin(np.radians(2.5 * options.roll_sd_deg))
    return all(abs(camera.rotation[0] @ up) < most_roll and camera.rotation[1] @ up < 0 for camera in rig)


def _could_be_down(points: Array, rig: Rig, up: Array, options: VerticalOptions) -> bool:
    """Whether the poses rest on one floor under level cameras. Somebody who stands before crooked ones does not."""
    points = points @ rotation_to_up(up).T
    low_m, high_m = np.quantile(floor.undersides_m(points).min(1), [0.2, 0.8])
    is_under_cameras = all(camera.centre @ up > low_m - options.floor_tolerance_m for camera in rig)
    first, second = floor.supports(points)
    most_rise_m = np.maximum(
        length(first - second) * np.sin(np.radians(options.steepest_support_deg)), floor.CLEARANCE_M
    )
    is_propped = nan_quantile(np.abs(first - second)[:, 2] / most_rise_m) > 1
    is_inverted = uprightness(points, options)[0][2] < np.cos(np.radians(options.inverted_deg))
    stays_down = high_m - low_m < options.floor_tolerance_m
    return bool(_are_level(rig, up, options) and is_under_cameras and stays_down and not is_propped and not is_inverted)


def rough_up(points: Array, rig: Rig, options: VerticalOptions) -> tuple[Array, Mask]:
    """Up, to within about 15 degrees, and (pose,) which poses are down on the floor rather than standing."""
    up, information = _camera_up(rig, options)
    down = _seems_down(points, up, information, options)
    if down.any() and not is_enough(int((~down).sum()), len(points)):
        if _could_be_down(points[down], rig, up, options):
            return up, np.ones(len(points), bool)
        down[:] = False
    axis, axis_sd = uprightness(points[~down], options)
    return (axis if axis_sd < USEFUL_AXIS_SD_RAD else mean_top(rig)), down


def _sideways_balance(points: Array, options: VerticalOptions) -> tuple[Array, Array]:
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


def _direction_equations(standing: Array, rig: Rig, options: VerticalOptions) -> tuple[Array, Array]:
    """`rows @ (u, v) = targets`, in deviations. The first two are those of `_sideways_balance`."""
    side_rows, side_targets = _sideways_balance(standing, options)
    axis, axis_sd = uprightness(standing, options)
    rights = np.array([camera.rotation[0] for camera in rig]) / np.radians(options.roll_sd_deg)
    rows = np.concatenate([side_rows, np.eye(2) / axis_sd, rights[:, :2], np.eye(2)])
    return rows, np.concatenate([side_targets, axis[:2] / max(axis[2], 0.1) / axis_sd, -rights[:, 2], np.zeros(2)])


def fit_up(points: Array, down: Mask, rig: Rig, options: VerticalOptions) -> Array:
    """The direction of up, in a frame where it is already near Z.

    Up is (u, v, 1), so a point's height is z + u x + v y. The other unknowns are the floor's height h, and the lasting
    error b_k of each heel and toe. Robust linear least squares fits these equations:

        up . (each camera's x axis) = 0     cameras are roughly level
        (u, v) = the body's usual axis      people stand upright...
        the rows of `_sideways_balance`     ...above all from side to side
        z + u x + v y - h - b_k = 0         for the lowest point k of the feet in each standing pose
        b_k = 0
        z + u x + v y - h = -sole height    for what each pose that is `down` rests on
    """
    standing = points[~down]
    # Somebody who bends over with their feet out of sight rests on nothing that shows.
    lying = points[down & (down.all() | is_known(points[:, ANKLES]).any(1))]
    feet = feet_of(standing if sees_floor(standing) else standing[:0])
    sole_count = feet.shape[1]
    tilt_rows, tilt_targets = _direction_equations(standing, rig, options)
    priors = block_diag(tilt_rows, 1e-3, np.eye(sole_count) / KEYPOINT_SD_M)
    prior_targets = np.concatenate([tilt_targets, np.zeros(1 + sole_count)])

    def equations(tilt: Array) -> tuple[Array, Array, Array]:
        """Rows and targets in standard deviations, and weights. Which point is lowest depends on the tilt."""
        soles, which = lowest_of(feet + UP * (feet[..., :2] @ tilt)[..., None])
        supports = floor.supports(lying + UP * (lying[..., :2] @ tilt)[..., None])
        supports = supports[is_known(supports)]
        contacts = np.concatenate([soles, supports + UP * floor.RADII_M.min()])
        biases = np.concatenate([np.eye(sole_count)[which], np.zeros((len(supports), sole_count))])
        sd_m = np.repeat([options.sole_sd_m, options.support_sd_m], [len(soles), len(supports)])
        neighbours = np.exp(-((length(contacts[:, None, :2] - contacts[:, :2]) / options.footprint_m) ** 2)).sum(1)
        rows = np.column_stack([contacts[:, :2], -np.ones(len(contacts)), -biases])
        targets = contacts[:, :2] @ tilt - contacts[:, 2]
        return (
            np.concatenate([priors, rows / sd_m[:, None]]),
            np.concatenate([prior_targets, targets / sd_m]),
            np.concatenate([np.ones(len(priors)), 1 / neighbours]),
        )

    rows, targets, weights = equations(np.zeros(2))

    def squared_residuals(unknowns: Array) -> Array:
        squared = (rows @ unknowns - targets) ** 2
        squared[:2] = 0  # these sum up many poses, and are never outliers
        return squared

    def fit(robust_weights: Array) -> tuple[Array, Array]:
        nonlocal rows, targets, weights
        root = np.sqrt(weights * robust_weights)
        unknowns = np.asarray(np.linalg.lstsq(rows * root[:, None], targets * root)[0], float)
        rows, targets, weights = equations(unknowns[:2])
        return unknowns, squared_residuals(unknowns)

    start = np.zeros(3 + sole_count)
    start[2] = np.nan_to_num(nan_quantile(targets[len(priors) :] / rows[len(priors) :, 2]))
    unknowns, _ = reweighted_least_squares(fit, CauchyLoss(2.5), squared_residuals(start), iterations=6)
    return unit(homogeneous(unknowns[:2]))


def room_up(up: Array, directions: Array, options: VerticalOptions) -> Array:
    """The room's vertical, if one of its three `directions` (xyz, 3) is near `up`; else `up`.

    Edges give it to about a degree, which is better than the cameras and the body can.
    """
    nearest = nearest_direction(directions, up)
    return nearest if nearest @ up > np.cos(np.radians(options.room_gate_deg)) else up
