"""The data that self-calibration works on. A *sample* is both cameras' keypoints of the person at one time."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from body import bones
from body.keypoints import ERROR_MEMORY_S, FEWEST_JOINTS, INLIER_M, KeypointTrack, sigma_scale
from calib.geometry.stereo import NO_STEP, RayPairs, StereoGeometry
from stereomocap_base.arrays import Array, Indices, Mask, is_known, nan_quantile, nan_to_zero

FEWEST_SAMPLES = 5
# This many varied samples are enough to rank rigs or clock offsets, of which dozens are tried.
FEW_SAMPLES = 24


@dataclass(frozen=True, eq=False)
class Correspondences:
    """Samples on the plane z = 1 of the intrinsics first assumed.

    `time_s` is (sample,) on the first camera's clock.
    `points` is (sample, camera, joint, xy), NaN unless both cameras saw the joint.
    `sd_per_m` (sample, camera, joint) is how far an error of a metre at the person would move the point, times its
    `sigma_scale`. An error divided by it is in metres at the person.
    `by_offset` (sample, joint, xy) is the derivative of the second camera's points with respect to the clock offset,
    at the `offset_s` (sample,) with which they were paired.
    """

    time_s: Array
    points: Array
    sd_per_m: Array
    by_offset: Array
    offset_s: Array

    @classmethod
    def at(cls, a: KeypointTrack, b: KeypointTrack, offset_s: float, at_s: Array) -> Self:
        """At those of the times `at_s` when both tracks, already on the plane z = 1, show the person."""
        b_s = at_s - offset_s
        points_a, confidence_a = a.interpolated(at_s)
        points_b, confidence_b = b.interpolated(b_s)
        points = np.stack([points_a, points_b], 1)
        sd_per_m = bones.apparent_scale(points)[..., None] * sigma_scale(np.stack([confidence_a, confidence_b], 1))
        both = np.asarray((is_known(points) & np.isfinite(sd_per_m) & (sd_per_m > 0)).all(1))
        # A central difference over less than the detector's memory would be mostly noise.
        reach_s = max(ERROR_MEMORY_S / 2, b.interval_s)
        before, after = np.split(b.interpolated(np.concatenate([b_s - reach_s, b_s + reach_s]))[0], 2)
        samples = cls(
            at_s,
            np.where(both[:, None, :, None], points, np.nan),
            np.where(both[:, None], sd_per_m, 1.0),
            nan_to_zero(before - after) / (2 * reach_s),
            np.full(len(at_s), offset_s),
        )
        return samples[both.sum(1) >= FEWEST_JOINTS]

    @classmethod
    def spaced(cls, a: KeypointTrack, b: KeypointTrack, offset_s: float, spacing_s: float = ERROR_MEMORY_S) -> Self:
        """At the first camera's latest frame, and at one frame in each `spacing_s` before it."""
        newest_first_s = a.time_s[::-1]
        _, chosen = np.unique(np.floor((a.time_s[-1] - newest_first_s) / spacing_s), return_index=True)
        return cls.at(a, b, offset_s, np.sort(newest_first_s[chosen]))

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, chosen: Mask | Indices | slice) -> Self:
        return type(self)(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def __add__(self, later: Self) -> Self:
        return type(self)(*(np.concatenate([getattr(self, p.name), getattr(later, p.name)]) for p in fields(self)))

    @cached_property
    def both(self) -> Mask:
        """(sample, joint): seen by both cameras."""
        return np.isfinite(self.points[:, 0, :, 0])

    def matches(self) -> tuple[Array, Array]:
        """Every joint that both saw, as (point, xy) for each camera."""
        return self.points[:, 0][self.both], self.points[:, 1][self.both]

    def ray_pairs(self, stereo: StereoGeometry, steps: Array = NO_STEP) -> RayPairs:
        """Every joint of every sample, with errors in metres at the person. Joints not in `both` give nonsense."""
        points = nan_to_zero(self.points).swapaxes(0, 1).copy()
        points[1] += (stereo.offset_s - self.offset_s)[:, None, None] * self.by_offset
        sd = self.sd_per_m.swapaxes(0, 1).reshape(2, -1)
        return RayPairs(stereo, steps, points.reshape(2, -1, 2), sd, self.by_offset.reshape(-1, 2))

    def epipolar_m(self, stereo: StereoGeometry) -> Array:
        """(sample, joint): the signed Sampson error, in metres at the person."""
        return np.where(self.both, self.ray_pairs(stereo).epipolar().reshape(self.both.shape), np.nan)

    def inlier_share(self, stereo: StereoGeometry) -> float:
        return float((np.abs(self.epipolar_m(stereo)[self.both]) < INLIER_M).mean()) if len(self) else 0.0

    def triangulate(self, stereo: StereoGeometry, tolerance_m: float = np.inf) -> Array:
        """(sample, joint, xyz) in the base frame; NaN where the epipolar error exceeds the tolerance."""
        rays = self.ray_pairs(stereo)
        inliers = self.both & (np.abs(rays.epipolar()).reshape(self.both.shape) < tolerance_m)
        return np.where(inliers[..., None], rays.triangulate()[0].T.reshape(*self.both.shape, 3), np.nan)

    def distances_m(self) -> Array:
        """(sample, sample): the RMS distance, at the person, between the keypoints that two samples share."""
        if not len(self):
            return np.zeros((0, 0))
        scale = nan_quantile(nan_quantile(bones.apparent_scale(self.points)))
        places = (self.points / scale).reshape(len(self), -1)
        known = np.isfinite(places).astype(float)
        places = np.nan_to_num(places)
        squares = places**2 @ known.T
        shared = known @ known.T
        return np.sqrt(2 * np.maximum(squares + squares.T - 2 * places @ places.T, 0) / np.maximum(shared, 1))

    def farthest_point_sample(self, count: int) -> Self:
        """At most `count` samples, as unlike each other in place and pose as can be, the newest among them."""
        if len(self) <= count:
            return self
        distances = self.distances_m()
        chosen = [len(self) - 1]
        nearest = distances[-1].copy()
        while len(chosen) < count:
            nearest[chosen[-1]] = -1
            chosen.append(int(nearest.argmax()))
            nearest = np.minimum(nearest, distances[chosen[-1]])
        return self[np.sort(chosen)]

    def effective_count(self, reach_m: float) -> float:
        """How many independent samples there are, if those at a distance d correlate by exp(-(d / reach)²)."""
        return float((1 / np.exp(-((self.distances_m() / reach_m) ** 2)).sum(1)).sum())
