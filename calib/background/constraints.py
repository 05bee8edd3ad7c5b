"""What the background adds to any fit of cameras to a body, and the tests that it must pass first.

Self-calibration, refinement and the fit to two photos all use these residuals and these tests.
Background matches give about 1 degree on cameras that are close together, and nonsense on wide pairs. So the
background is admitted only where it agrees with the body.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.spatial.transform import Rotation

from calib.background.neighbours import moves_with_neighbours
from calib.background.vanishing import FRAME_STEP_SIZE, ManhattanFrame, nearest_frame
from calib.geometry.lens_correction import FOCAL, undistort
from calib.geometry.two_view import RelativePose, robust_pose, sampson_error
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.least_squares import difference_steps, forward_differences
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import rotation_angle, rotation_matrices
from stereomocap_base.vectors import cross, homogeneous

Fit = TypeVar("Fit")

# In standard deviations: the scale of the Cauchy loss on a match, and the largest error of an inlier.
OUTLIER_SD = 2.0


@dataclass(frozen=True)
class AdmissionOptions:
    match_sd: float = 0.002  # on the plane z = 1. Any looser, and a few false matches decide a flat background.
    # A pose explains five matches by construction, and some more by chance.
    fewest_inliers: int = 14
    least_inlier_share: float = 0.13
    least_kept_share: float = 0.7  # of RANSAC's inliers, that must still be inliers of the fit with the body
    patch: float = 0.03  # matches this near on the plane z = 1 share the lens's errors, so only one is used
    fewest_patches: int = 5
    most_cost_ratio: float = 1.6  # the body may fit this much worse with the matches: detectors are biased
    # How far the body's rotation may be off: this, and so many of its own deviations, but well short of 45 degrees.
    least_gate_deg: float = 6.0
    gate_sd: float = 4.0
    most_gate_deg: float = 30.0


class Cameras(NamedTuple):
    """Any number of rigs: `rotations` (..., camera, 3, 3), `centres` (..., camera, xyz) and `lenses` (..., camera, 4).

    They are as in `RigGeometry`.
    """

    rotations: Array
    centres: Array
    lenses: Array

    def relative_pose(self, a: int, b: int) -> RelativePose:
        """`b_from_a`."""
        b_from_world = self.rotations[..., b, :, :]
        translation = np.vecdot(b_from_world, (self.centres[..., a, :] - self.centres[..., b, :])[..., None, :])
        return RelativePose(b_from_world @ self.rotations[..., a, :, :].mT, translation)


@dataclass(frozen=True, eq=False)
class BackgroundMatches:
    """`points` (2, point, xy) of a `pair` of cameras, on the plane z = 1 of the intrinsics first assumed.

    `sd` is their standard deviation there. `shared` (point, n) is U in I - U U', which whitens their errors if they
    have a part in common.
    """

    points: Array
    sd: float
    pair: tuple[int, int] = (0, 1)
    shared: Array | None = None

    def __len__(self) -> int:
        return self.points.shape[1]

    def undistorted(self, lenses: Array) -> list[Array]:
        """Each camera's points (..., point, xy)."""
        return [undistort(points, lenses[..., c, None, :]) for points, c in zip(self.points, self.pair, strict=True)]

    def errors(self, cameras: Cameras) -> Array:
        """(..., point): the Sampson errors in standard deviations."""
        sd = [self.sd * np.exp(-cameras.lenses[..., camera, FOCAL, None]) for camera in self.pair]
        return sampson_error(cameras.relative_pose(*self.pair).essential_matrix, *self.undistorted(cameras.lenses), *sd)

    def residuals(self, cameras: Cameras) -> Array:
        """(..., point). The loss is already in."""
        errors = self.errors(cameras)
        if self.shared is not None:
            errors = errors - errors @ self.shared @ self.shared.T
        return CauchyLoss(OUTLIER_SD).robustified(errors[..., None])[..., 0]

    def with_shared_error(self, cameras: Cameras, sd_rad: float) -> Self:
        """Allows for each camera's points all being off by one rotation, which no number of matches averages out.

        With its Jacobian, J sd = U S V', the errors have the covariance I + U S² U'.
        """
        steps = np.zeros((7, *cameras.centres.shape))
        steps[:, self.pair] = difference_steps(6).reshape(-1, 2, 3)
        turned = cameras._replace(rotations=rotation_matrices(steps) @ cameras.rotations)
        vectors, values, _ = np.linalg.svd(sd_rad * forward_differences(self.errors(turned)).T, full_matrices=False)
        return replace(self, shared=vectors * np.sqrt(1 - 1 / np.sqrt(1 + values**2)))

    def inliers(self, cameras: Cameras) -> Mask:
        """Which matches lie on their epipolar lines, and in front of both cameras.

        With the rays a and b on the second camera's axes, the depths p and q solve p a + t = q b.
        """
        b_from_a = cameras.relative_pose(*self.pair)
        a, b = map(homogeneous, self.undistorted(cameras.lenses))
        a = a @ b_from_a.rotation.T
        in_front = [np.vecdot(cross(ray, b_from_a.translation), cross(a, b)) > 0 for ray in (a, b)]
        return (np.abs(self.errors(cameras)) < OUTLIER_SD) & in_front[0] & in_front[1]

    def thinned(self, chosen: Mask, patch: float) -> Self:
        """Of the chosen matches that move with their neighbours, one for each patch of the first picture."""
        points = self.points[:, chosen]
        points = points[:, moves_with_neighbours(points)]
        _, first = np.unique(np.round(points[0] / patch), axis=0, return_index=True)
        return replace(self, points=points[:, first])


@dataclass(frozen=True, eq=False)
class RoomEdges:
    """Some cameras' Manhattan `frames`. The `aligned` cameras' are of one room, with its directions in one order.

    With Q = `world_from_room`, camera c's step from its frame M_c is (log(R_c Q M_c'), lens_c - correction_c).
    Q is unknown, so what a change of it could explain is projected out. Every other camera has a Q of its own, and its
    edges then tell only its lens.
    """

    frames: Mapping[int, ManhattanFrame] = field(default_factory=dict)
    aligned: tuple[int, ...] = ()

    def world_from_room(self, rotations: Array) -> Array | None:
        """(..., 3, 3), if two cameras agree on the room."""
        if not self.aligned:
            return None
        return rotations[..., self.aligned[0], :, :].mT @ self.frames[self.aligned[0]].cam_from_room

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """W and m, such that the residuals are W d + m for the steps d of all the frames."""
        rooms = [self.aligned[0] if camera in self.aligned else camera for camera in self.frames]
        by_room = np.zeros((len(rooms), FRAME_STEP_SIZE, max(rooms) + 1, 3))
        for rows, room, frame in zip(by_room, rooms, self.frames.values(), strict=True):
            rows[:, room] = frame.whitening[:, :3] @ frame.cam_from_room
        projection = null_space(by_room.reshape(len(rooms) * FRAME_STEP_SIZE, -1).T).T
        whitening = block_diag(*(frame.whitening for frame in self.frames.values()))
        return projection @ whitening, projection @ np.concatenate([frame.misfit for frame in self.frames.values()])

    def residuals(self, cameras: Cameras) -> Array:
        steps = np.zeros((*cameras.lenses.shape[:-2], len(self.frames), FRAME_STEP_SIZE))
        world_from_room = self.world_from_room(cameras.rotations)
        for index, (camera, frame) in enumerate(self.frames.items()):
            steps[..., index, 3:] = cameras.lenses[..., camera, :] - frame.correction
            if world_from_room is not None and camera in self.aligned[1:]:
                rotation = cameras.rotations[..., camera, :, :] @ world_from_room @ frame.cam_from_room.T
                steps[..., index, :3] = Rotation.from_matrix(rotation).as_rotvec()
        whitening, misfit = self._whitening
        return steps.reshape(*steps.shape[:-2], -1) @ whitening.T + misfit


@dataclass(frozen=True, eq=False)
class BackgroundConstraints:
    """Points that pairs of cameras both see, and what each camera's straight edges show. Either may be missing."""

    matches: tuple[BackgroundMatches, ...] = ()
    edges: RoomEdges = field(default_factory=RoomEdges)

    def __bool__(self) -> bool:
        return bool(self.matches or self.edges.frames)

    def residuals(self, cameras: Cameras) -> Array:
        """(..., n) in standard deviations. The loss is already in."""
        parts = [np.zeros((*cameras.lenses.shape[:-2], 0))]
        parts += [each.residuals(cameras) for each in self.matches]
        if self.edges.frames:
            parts.append(self.edges.residuals(cameras))
        return np.concatenate(parts, -1)


def admit_edges(
    frames: Sequence[ManhattanFrame | None], by_body: Array, body_sd_rad: float, options: AdmissionOptions | None = None
) -> RoomEdges:
    """Aligns the most cameras whose edges show rotations that the body allows: one may have seen a table set askew.

    `by_body` (camera, 3, 3) are the rotations that the body alone gives, and `body_sd_rad` their RMS error.
    """
    options = options or AdmissionOptions()
    found = {camera: frame for camera, frame in enumerate(frames) if frame}
    gate_rad = min(
        np.radians(options.least_gate_deg) + options.gate_sd * body_sd_rad, np.radians(options.most_gate_deg)
    )
    best = RoomEdges(found)
    for first, reference in found.items():
        aligned = {}
        for camera, frame in found.items():
            expected = by_body[camera] @ by_body[first].T @ reference.cam_from_room
            nearest = nearest_frame(frame.cam_from_room, expected)
            if rotation_angle(nearest @ expected.T) < gate_rad:
                aligned[camera] = replace(frame, cam_from_room=nearest)
        if len(aligned) > max(len(best.aligned), 1):
            best = RoomEdges(found | aligned, tuple(aligned))
    return best


@dataclass(frozen=True, eq=False)
class JointFit(Generic[Fit]):
    """A caller's `fit` to the body and some matches. `cost_ratio` is the body's cost there, over its cost alone."""

    fit: Fit
    cameras: Cameras
    cost_ratio: float


def admit_matches(
    tentative: Array,
    pair: tuple[int, int],
    lenses: Array,
    refit: Callable[[BackgroundMatches, RelativePose], JointFit[Fit]],
    options: AdmissionOptions | None = None,
) -> tuple[Fit, BackgroundMatches] | None:
    """The fit to the body and the matches together, and the matches admitted; None unless the two agree.

    `tentative` is (2, point, xy), and `lenses` (camera, 4) are the corrections found so far.
    `refit` is given RANSAC's inliers and its pose.
    """
    options = options or AdmissionOptions()
    matches = BackgroundMatches(tentative, options.match_sd, pair)
    a, b = matches.undistorted(lenses)
    found = robust_pose(a, b, tolerance=OUTLIER_SD * options.match_sd, iterations=2000)
    if found is None or found[1].sum() < max(options.fewest_inliers, options.least_inlier_share * len(a)):
        return None
    pose, inliers = found
    if len(first := matches.thinned(inliers, options.patch)) < options.fewest_patches:
        return None
    joint = refit(first, pose)
    kept = matches.inliers(joint.cameras)
    if kept.sum() < max(options.fewest_inliers, options.least_kept_share * inliers.sum()):
        return None
    admitted = matches.thinned(kept, options.patch)
    if joint.cost_ratio > options.most_cost_ratio or len(admitted) < options.fewest_patches:
        return None
    return joint.fit, admitted
