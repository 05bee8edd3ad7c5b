"""What the cameras saw, and the reprojection term.

Camera c, with the clock offset o_c, saw joint j at z in its frame of time t. The residual, in metres at the person, is

    r = (f_c pi(S_c(t) (R_c X_j(t + o_c) + T_c)) - z) / a  +  B_cj h

Here pi divides by depth, f is the focal scale, and S a hand-held camera's rotation.
a is what a metre at the person covers of the plane z = 1.
B (2, 2) is the detector's lasting error for that joint and camera, and h the direction in which the person faces it.
The cost is sum rho(|r|² / s²) / n, with the Cauchy loss rho, and n frames within the memory of the detector's errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from body import bones
from body.keypoints import LEAST_CONFIDENCE, KeypointTrack, sigma_scale
from body.motion import frame_interval_s
from body.skeleton import HIPS, SHOULDERS
from calib.geometry.camera import Intrinsics
from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.state import GlobalParameters, Trajectories
from offline.refine.adjust.timeline import Sampling
from stereomocap_base.arrays import Array, Indices, Mask
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import NEAREST_DEPTH_M, cross, unit

# A detector's guess at a hidden joint is still better than none.
GUESS_SIGMA_SCALE = 8.0


@dataclass(eq=False)
class CameraKeypoints:
    """One camera's keypoints `seen` (frame, joint, xy) on the plane z = 1 of the intrinsics first assumed.

    `sigma_scale` (frame, joint) is each one's error as a multiple of `noise_m` (joint,), NaN where there is none.
    `scale` (frame,) is what a metre at the person covers of that plane.
    """

    time_s: Array
    seen: Array
    sigma_scale: Array
    scale: Array
    noise_m: Array

    @classmethod
    def of(cls, track: KeypointTrack, lens: Intrinsics, noise_m: float) -> "CameraKeypoints":
        seen = lens.normalise(track.points)
        seen = np.where((track.confidence > 0)[..., None] & np.isfinite(seen).all(-1, keepdims=True), seen, np.nan)
        sigmas = np.where(track.confidence < LEAST_CONFIDENCE, GUESS_SIGMA_SCALE, sigma_scale(track.confidence))
        scale = bones.apparent_scale(seen)
        known = scale > 0
        if known.any():
            scale = np.interp(track.time_s, track.time_s[known], median_filter(scale[known], 9, mode="nearest"))
        return cls(
            track.time_s,
            seen,
            np.where(np.isfinite(seen[..., 0]), sigmas, np.nan),
            np.nan_to_num(scale, nan=1.0),
            np.full(seen.shape[1], noise_m),
        )

    @property
    def interval_s(self) -> float:
        return frame_interval_s(self.time_s)

    @property
    def clear(self) -> Mask:
        """(frame, joint): seen rather than guessed."""
        return np.asarray(self.sigma_scale < GUESS_SIGMA_SCALE)

    @property
    def clear_seen(self) -> Array:
        return np.where(self.clear[..., None], self.seen, np.nan)


class Projection:
    """The body as one segment's camera would see it, at those of its `frames` that lie on the timeline."""

    def __init__(
        self, view: CameraKeypoints, parameters: GlobalParameters, number: int, trajectories: Trajectories
    ) -> None:
        segment = parameters.segments[number]
        self.camera = parameters.camera(number)
        self.index = segment.index
        self.number = number
        ends_s = trajectories.timeline.time_s[[0, -1]] - self.camera.offset_s
        span = np.searchsorted(view.time_s, [max(segment.start_s, ends_s[0]), min(segment.end_s, ends_s[1])])
        frames = np.arange(*span)
        self.frames: Indices = frames[trajectories.timeline.sample(view.time_s[frames] + self.camera.offset_s).inside]
        self.sampling: Sampling = trajectories.timeline.sample(view.time_s[self.frames] + self.camera.offset_s)
        if not len(self.frames):
            return
        vectors = self.sampling.read(trajectories.vectors)
        self.slot = trajectories.rotation_slot(segment.index)
        self.rotation = np.eye(3) if self.slot is None else rotation_matrices(vectors[:, self.slot])
        self.steady = self.camera.from_world(vectors[:, : len(trajectories.joints)])
        self.local = self.steady @ self.rotation.mT
        self.depth = np.maximum(self.local[..., 2], NEAREST_DEPTH_M)
        self.focal_scale = float(np.exp(parameters.values[parameters.focal_scales[segment.index]]))
        self.plain = self.local[..., :2] * (self.focal_scale / self.depth)[..., None]

        left, right = (self.local[:, trajectories.slots[[SHOULDERS[side], HIPS[side]]]].sum(1) for side in range(2))
        across = unit(left - right)
        ray = unit(left + right)
        # A detector's lasting error depends on which way the person faces it.
        self.facing = np.stack([across[:, 0], np.vecdot(across, ray)], -1)
        self.scale = view.scale[self.frames]
        biases = parameters.values[parameters.biases[segment.index, trajectories.joints]]
        self.expected = self.plain + np.einsum("ft,jta->fja", self.facing * self.scale[:, None], biases)
        seen = view.seen[self.frames][:, trajectories.joints]
        self.residual_m = (self.expected - seen) / self.scale[:, None, None]
        self.sd_m = (view.sigma_scale[self.frames] * view.noise_m)[:, trajectories.joints]

    @property
    def mahalanobis(self) -> Array:
        """(frame, joint): the squared residual in deviations; NaN where nothing was seen."""
        return np.vecdot(self.residual_m, self.residual_m) / self.sd_m**2


def projections(
    views: list[CameraKeypoints], parameters: GlobalParameters, trajectories: Trajectories
) -> list[Projection]:
    every = (
        Projection(views[segment.index], parameters, number, trajectories)
        for number, segment in enumerate(parameters.segments)
    )
    return [projection for projection in every if len(projection.frames)]


def add_view(
    normal: NormalEquations, seen: Projection, parameters: GlobalParameters, trajectories: Trajectories, weights: Array
) -> None:
    """The reprojection errors, each squared error (in metres at the person) counted `weights` (frame, joint) times."""
    sampling = seen.sampling
    joints = np.arange(len(trajectories.joints))
    root = np.sqrt(weights)
    gain = root * seen.focal_scale / (seen.depth * seen.scale[:, None])
    by_local = np.zeros((*root.shape, 2, 3))
    by_local[..., 0, 0] = by_local[..., 1, 1] = gain
    by_local[..., 2] = -seen.plain * (gain / seen.focal_scale)[..., None]
    by_steady = (by_local.reshape(len(root), -1, 3) @ seen.rotation).reshape(by_local.shape)
    by_place = (by_steady.reshape(-1, 3) @ seen.camera.rotation).reshape(by_local.shape)
    by_rotation = cross(seen.local[:, :, None], by_local)
    residual = np.nan_to_num(seen.residual_m) * root[..., None]

    pivot = seen.camera.from_world(parameters.pivot)
    rate = sampling.rate(trajectories.places)
    columns = np.array(
        [*parameters.poses[seen.number], parameters.focal_scales[seen.index], parameters.offsets[seen.index]]
    )
    by_global = np.concatenate(
        [
            cross((seen.steady - pivot)[:, :, None], by_steady),
            by_steady * [1, 1, pivot[2]],
            (seen.plain * (root / seen.scale[:, None])[..., None])[..., None],
            np.vecdot(by_place, rate[:, :, None])[..., None],
        ],
        -1,
    )
    normal.add_global(columns, by_global.reshape(-1, len(columns)), residual.ravel())

    biases = parameters.biases[seen.index, trajectories.joints].reshape(len(joints), -1)
    by_bias = None
    if normal.free[biases].any():
        by_bias = root[..., None, None] * np.kron(seen.facing[:, None], np.eye(2))[:, None]
        rows = by_bias.swapaxes(0, 1).reshape(len(joints), -1, biases.shape[1]).mT
        normal.corner[biases[:, :, None], biases[:, None]] += rows @ rows.mT
        coupling = rows @ by_global.swapaxes(0, 1).reshape(len(joints), -1, len(columns))
        normal.corner[biases[:, :, None], columns] += coupling
        normal.corner[columns, biases[:, :, None]] += coupling
        normal.global_gradient[biases] += np.vecdot(rows, residual.swapaxes(0, 1).reshape(len(joints), 1, -1))

    normal.gradient[:, joints] += sampling.spread((residual[:, :, None] @ by_place)[:, :, 0])
    normal.add_border(columns, joints[:, None], sampling.spread(by_global.mT @ by_place))
    if by_bias is not None:
        normal.add_border(biases, joints[:, None], sampling.spread(by_bias.mT @ by_place))
    own = by_place.mT @ by_place
    for lag in range(3):
        normal.own[lag, :, : len(joints)] += sampling.spread(own, lag)
    if seen.slot is None:
        return
    slot = np.array([seen.slot])
    slots = np.full(len(joints), seen.slot)
    flat = by_rotation.reshape(len(root), 1, -1, 3)
    normal.gradient[:, slot] += sampling.spread((residual.reshape(len(root), 1, 1, -1) @ flat)[:, :, 0])
    normal.add_border(columns, slot, sampling.spread(by_global.reshape(len(root), -1, len(columns)).mT @ flat[:, 0]))
    if by_bias is not None:
        normal.add_border(biases, slot, sampling.spread(by_bias.mT @ by_rotation))
    own, mixed = flat.mT @ flat, by_place.mT @ by_rotation
    for lag in range(3):
        normal.own[lag][:, slot] += sampling.spread(own, lag)
        ties = sampling.spread(mixed, lag)
        normal.add_blocks(lag, joints, slots, ties)
        normal.add_blocks(lag, slots, joints, ties.mT)
