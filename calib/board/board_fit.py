"""Lenses and a rig from views of a board.

`fit_lens` is Zhang, "A Flexible New Technique for Camera Calibration", through OpenCV. Its unknowns are the camera
matrix K, the distortions d and the board's pose B_v in each view v. With X_c the board's corners and x_vc their
pixels, it minimises

    sum |project(K, d, B_v X_c) - x_vc|².

`fit_pair` keeps the lenses. Its unknowns are the second camera's pose (R, t) and clock offset o, each B_v, and an
error e_v in each view's time stamp. The second camera's corners y_vc are interpolated to the first camera's times
at the offset o_0 found so far, and u_vc = dy_vc / do. The residuals are

    (project_1(B_v X_c) - x_vc) / corner_sd_px,
    (project_2(R B_v X_c + t) - y_vc - (o - o_0 + e_v) u_vc) / corner_sd_px,
    e_v / stamp_sd,    (o - o_0) / stamp_sd,

under the soft L1 loss. A search over offsets, each with a robust rigid alignment of the boards, gives the start.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from body.motion import resample
from calib.board.pattern import FEWEST_CORNERS, Board
from calib.geometry.camera import Camera, Intrinsics
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.errors import UserError
from stereomocap_base.least_squares import reweighted_least_squares
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import kabsch_rotation
from stereomocap_base.vectors import length


@dataclass(frozen=True)
class BoardOptions:
    fewest_views: int = 3
    most_views: int = 40  # more add time and little else
    # Tangential and sixth-order distortion show through noise only in this many views, over this share of the picture.
    full_model_views: int = 15
    full_model_share: float = 0.6
    outlying: float = 3.0  # a view this many times worse than the median is blurred or misread
    least_tilt_deg: float = 10.0  # parallel planes say nothing of the focal length
    loosest_focal_sd: float = 0.03  # a lens known less well than this is no better than one that calibrates itself
    longest_gap_s: float = 0.4  # a board in the hand moves smoothly for about this long
    farthest_offset_s: float = 15.0  # videos are started up to this far apart
    offset_step_s: float = 0.02
    offset_gain: float = 2.0  # another offset than none is accepted only if it fits this many times better
    least_explained: float = 4.0  # and only if the board moves this many times further than the cameras disagree
    # Corners are found to this, and a stamp is this far from its exposure, as a share of the time between views.
    corner_sd_px: float = 0.3
    stamp_sd_share: float = 0.25
    # The offset is refined along the corners' velocities, which are taken again wherever it has moved far.
    most_rounds: int = 4
    worst_rig_px: float = 5.0  # cameras that disagree by more have moved, or have the wrong lenses


@dataclass(frozen=True, eq=False)
class BoardObservations:
    """One camera's views of the board: `time_s` (view,) and `corners` (view, corner, xy), NaN where hidden."""

    name: str
    size: tuple[int, int]
    time_s: Array
    corners: Array


class NoSharedView(UserError):
    """Two cameras never see the board at once."""


@dataclass(frozen=True)
class Quality:
    """How many views a fit used, and the root mean square of its corners' errors."""

    views: int
    error_px: float


def fit_lens(board: Board, seen: BoardObservations, options: BoardOptions | None = None) -> tuple[Intrinsics, Quality]:
    options = options or BoardOptions()
    views = list(seen.corners[_farthest_point_sample(seen.corners, options)])
    if len(views) < options.fewest_views:
        raise UserError(
            f"{seen.name} shows the board {len(views)} times: show it in at least {options.fewest_views} poses"
        )
    too_loose = UserError(f"{seen.name} does not show enough to measure its lens: bring the board closer, and tilt it")
    covered = cv2.contourArea(cv2.convexHull(seen.corners[np.isfinite(seen.corners[..., 0])].astype(np.float32)))
    is_ample = len(views) >= options.full_model_views and covered > options.full_model_share * np.prod(seen.size)
    flags = 0 if is_ample else cv2.CALIB_FIX_K3 | cv2.CALIB_ZERO_TANGENT_DIST
    start = Intrinsics.guess(seen.size)
    for _ in range(2):
        known = [np.isfinite(view[:, 0]) for view in views]
        points = [board.corners[mask].astype(np.float32) for mask in known]
        pixels = [view[mask].astype(np.float32) for view, mask in zip(views, known, strict=True)]
        try:
            error_px, matrix, distortions, rotation_vectors, _, deviations, _, errors = cv2.calibrateCameraExtended(
                points, pixels, seen.size, start.matrix.copy(), np.zeros(5), flags=flags | cv2.CALIB_USE_INTRINSIC_GUESS
            )
        except cv2.error:
            raise too_loose from None
        views = [
            view
            for view, error in zip(views, errors.ravel(), strict=True)
            if error < options.outlying * np.median(errors)
        ]
    normals = Rotation.from_rotvec(np.reshape(rotation_vectors, (-1, 3))).apply([0, 0, 1])
    is_tilted = (normals @ normals.T).min() < np.cos(np.radians(options.least_tilt_deg))
    if not is_tilted or not 0 <= deviations.ravel()[0] / matrix[0, 0] < options.loosest_focal_sd:
        raise too_loose
    lens = Intrinsics(seen.size, np.asarray(matrix, float), np.asarray(distortions, float).ravel())
    return lens, Quality(len(points), error_px)


def fit_pair(
    board: Board,
    seen: tuple[BoardObservations, BoardObservations],
    lenses: tuple[Intrinsics, Intrinsics],
    is_synchronised: bool = False,
    options: BoardOptions | None = None,
) -> tuple[Camera, Quality]:
    """The second camera in the first one's frame, with its clock offset unless its stamps are said to be exact."""
    options = options or BoardOptions()
    first, second = (
        _consistently_numbered(board, _with_rays(each, lens)) for each, lens in zip(seen, lenses, strict=True)
    )
    placed = [
        np.array([_corners_in_camera(board, lens, view) for view in s.corners])
        for s, lens in zip((first, second), lenses, strict=True)
    ]
    offset_s = (
        0.0 if is_synchronised else _clock_offset(board, first.time_s, second.time_s, placed[0], placed[1], options)
    )

    def at_first(values: Array, shift_s: float = offset_s) -> Array:
        return resample(second.time_s + shift_s, values, first.time_s, options.longest_gap_s)

    shared = np.flatnonzero(np.isfinite(at_first(second.corners)[..., 0]).sum(1) >= FEWEST_CORNERS)
    if not len(shared):
        raise NoSharedView(f"{first.name} and {second.name} never see the board at once: hold it where both can")
    shared = shared[_farthest_point_sample(first.corners[shared], options)]
    in_first = placed[0][shared]
    in_second = at_first(placed[1])[shared]
    rotation, translation, _ = _relative_pose(board, in_first, in_second)
    moved = in_first @ rotation.T + translation
    distances = [length(moved - in_second[:, order]) for order in board.orderings]
    orders = np.array(board.orderings)[np.mean(distances, -1).argmin(0)][..., None]

    def second_corners(shift_s: float) -> Array:
        return np.take_along_axis(at_first(second.corners, shift_s)[shared], orders, 1)

    camera = Camera(lenses[1], rotation, translation, offset_s)
    stamp_sd_s = options.stamp_sd_share * np.diff(second.time_s).min(initial=options.longest_gap_s)
    for _ in range(options.most_rounds):
        offset_s = camera.offset_s
        pixels = np.stack([first.corners[shared], second_corners(offset_s)])
        velocity = np.zeros_like(pixels[1])
        if not is_synchronised:
            step_s = options.offset_step_s
            change = second_corners(offset_s + step_s) - second_corners(offset_s - step_s)
            velocity = np.nan_to_num(change) / (2 * step_s)
        camera, error_px = _bundle_adjust(lenses[0], camera, in_first, pixels, velocity, stamp_sd_s, options)
        if abs(camera.offset_s - offset_s) < options.offset_step_s / 2:
            break
    if not error_px < options.worst_rig_px:
        raise UserError(
            f"{first.name} and {second.name} disagree about the board by {error_px:.0f} pixels: "
            "keep the cameras still, move the board slowly, and check the lenses"
        )
    return camera, Quality(len(shared), error_px)


def _farthest_point_sample(corners: Array, options: BoardOptions) -> list[int]:
    """Up to `most_views` views, each as unlike those before it as can be."""
    if not len(corners):
        return []
    chosen = [int(np.isfinite(corners[..., 0]).sum(1).argmax())]
    filled = np.where(np.isfinite(corners), corners, np.nanmean(corners, 1, keepdims=True))
    apart = np.full(len(corners), np.inf)
    while len(chosen) < min(options.most_views, len(corners)):
        apart = np.minimum(apart, np.linalg.norm(filled - filled[chosen[-1]], axis=-1).mean(1))
        apart[chosen] = -1
        chosen.append(int(apart.argmax()))
    return sorted(chosen)


def _with_rays(seen: BoardObservations, lens: Intrinsics) -> BoardObservations:
    """Without the corners for which the lens has no ray, and the views that this leaves too few."""
    has_ray = is_known(lens.normalise(seen.corners))
    kept = has_ray.sum(1) >= FEWEST_CORNERS
    if len(kept) and not kept.any():
        raise UserError(f"{seen.name} shows the board only where its lens was not measured: hold it nearer the middle")
    return replace(seen, time_s=seen.time_s[kept], corners=np.where(has_ray[..., None], seen.corners, np.nan)[kept])


def _consistently_numbered(board: Board, seen: BoardObservations) -> BoardObservations:
    """Each view numbered like the one before, so that corners can be interpolated."""
    corners = seen.corners.copy()
    for view in range(1, len(corners)):
        orders = [corners[view][order] for order in board.orderings]
        corners[view] = min(orders, key=lambda each: np.nansum(np.abs(each - corners[view - 1])))
    return replace(seen, corners=corners)


def _corners_in_camera(board: Board, lens: Intrinsics, corners: Array) -> Array:
    """All the board's corners (corner, xyz) in the camera's frame."""
    known = np.isfinite(corners[:, 0])
    rays = lens.normalise(corners[known])
    _, rotation_vector, translation = cv2.solvePnP(
        board.corners[known], rays, np.eye(3), np.zeros(5), flags=cv2.SOLVEPNP_IPPE
    )
    return Rotation.from_rotvec(np.nan_to_num(rotation_vector.ravel())).apply(board.corners) + np.nan_to_num(
        translation.ravel()
    )


def _landmarks(board: Board, placed: Array) -> Array:
    """Points fixed to each placed board (view, point, xyz) that do not depend on how its corners were numbered."""
    if len(board.orderings) == 1:
        return placed
    normal = np.cross(placed[:, 1] - placed[:, 0], placed[:, board.grid[0]] - placed[:, 0]) / board.square_m**2
    return placed.mean(1, keepdims=True) + normal[:, None] * np.array([[-1], [1]]) * board.corners.max()


def _relative_pose(board: Board, in_first: Array, in_second: Array) -> tuple[Array, Array, float]:
    """The rotation and translation that take boards from one camera's frame to another's, and the median residual.

    It is Kabsch's fit under a Cauchy loss whose scale is that median. A checkerboard that never moves leaves the
    rotation about its normal open. Then both cameras are taken to be upright.
    """
    a, b = (_landmarks(board, placed).reshape(-1, 3) for placed in (in_first, in_second))
    upright = np.diag([0, 1e-3 * board.corners.max() ** 2, 0])

    def fit(weights: Array) -> tuple[tuple[Array, Array, float], Array]:
        shares = weights / weights.sum()
        centre_a = shares @ a
        centre_b = shares @ b
        rotation = kabsch_rotation((shares[:, None] * (b - centre_b)).T @ (a - centre_a) + upright)
        translation = centre_b - rotation @ centre_a
        residuals_m = length(a @ rotation.T + translation - b)
        median_m = float(np.median(residuals_m))
        return (rotation, translation, median_m), residuals_m**2 / (median_m**2 + 1e-12)

    return reweighted_least_squares(fit, CauchyLoss(1.0), np.zeros(len(a)), iterations=4)[0]


def _clock_offset(
    board: Board, first_s: Array, second_s: Array, in_first: Array, in_second: Array, options: BoardOptions
) -> float:
    """The clock offset under which the two cameras agree best about how the board moved.

    Each may see the board alone for most of the time, so the true offset need not give a long overlap. But a few views
    agree by chance. So n views that leave the residual r, of a movement m, count for sqrt(n) log(m / r).
    """
    steps = round(options.farthest_offset_s / options.offset_step_s)
    offsets = options.offset_step_s * np.arange(-steps, steps + 1)
    residuals_m = np.full(len(offsets), np.inf)
    evidence = np.zeros(len(offsets))
    for index, offset_s in enumerate(offsets):
        shared = np.flatnonzero(np.isfinite(resample(second_s + offset_s, second_s, first_s, options.longest_gap_s)))
        if len(shared) < 2 * options.fewest_views:
            continue
        shared = shared[np.linspace(0, len(shared) - 1, min(len(shared), options.most_views)).astype(int)]
        moved = resample(second_s + offset_s, in_second, first_s[shared], options.longest_gap_s)
        residuals_m[index] = _relative_pose(board, in_first[shared], moved)[2] + 1e-9
        landmarks = _landmarks(board, moved)
        gain = np.median(length(landmarks - landmarks.mean(0))) / residuals_m[index]
        if gain > options.least_explained:
            evidence[index] = np.sqrt(len(shared)) * np.log(gain)
    best = evidence.argmax()
    return (
        float(offsets[best]) if evidence[best] and options.offset_gain * residuals_m[best] < residuals_m[steps] else 0.0
    )


def _bundle_adjust(
    first: Intrinsics,
    second: Camera,
    placed: Array,
    pixels: Array,
    velocity: Array,
    stamp_sd_s: float,
    options: BoardOptions,
) -> tuple[Camera, float]:
    """Bundle adjustment of the second camera and every board's pose, on `pixels` (camera, view, corner, xy).

    `velocity` is how the second camera's pixels change with its clock offset. Each view's stamp may be wrong, so a
    board in fast motion counts for less. The unknowns come in blocks of seven, the camera's and then each view's: a
    rotation vector, a translation and a time.
    """
    centres = placed.mean(1, keepdims=True)

    def camera_at(values: Array) -> Camera:
        rotation = Rotation.from_rotvec(values[:3]).as_matrix() @ second.rotation
        return Camera(second.lens, rotation, second.translation + values[3:6], second.offset_s + values[6])

    def reprojection_errors(values: Array) -> Array:
        rotation_vectors, translations, stamp_errors_s = np.split(values[7:].reshape(-1, 1, 7), [3, 6], -1)
        points = (
            (placed - centres) @ Rotation.from_rotvec(rotation_vectors[:, 0]).as_matrix().mT + centres + translations
        )
        shown = [
            Camera(first).project(points),
            camera_at(values).project(points) - (values[6] + stamp_errors_s) * velocity,
        ]
        return np.stack(shown) - pixels

    def residuals(values: Array) -> Array:
        return np.r_[
            np.nan_to_num(reprojection_errors(values)).ravel() / options.corner_sd_px, values[6::7] / stamp_sd_s
        ]

    def jacobian(values: Array) -> Array:
        """By differences. No two views share a residual, so all are moved at once."""
        views = len(placed)
        step = 1e-7
        now = residuals(values)
        view_of = np.r_[np.indices(pixels.shape)[1].ravel(), -1, np.arange(views)]
        matrix = np.zeros((len(now), views + 1, 7))
        for column in range(7):
            moved = np.zeros((2, views + 1, 7))
            moved[0, 0, column] = moved[1, 1:, column] = step
            common, own = ((residuals(values + each.ravel()) - now) / step for each in moved)
            matrix[np.arange(len(now)), view_of + 1, column] = own
            matrix[:, 0, column] = common
        return matrix.reshape(len(now), -1)

    start = np.zeros(7 + 7 * len(placed))
    fitted = least_squares(residuals, start, jacobian, loss="soft_l1", x_scale="jac", ftol=1e-3, max_nfev=30).x
    return camera_at(fitted), float(np.sqrt(np.nanmean((reprojection_errors(fitted) ** 2).sum(-1))))
