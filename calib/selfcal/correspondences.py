"""Moments seen by both cameras: the data that self-calibration works on."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from body import bones
from body.keypoints import KeypointTrack, sigma_scale
from body.motion import LONGEST_GAP_FRAMES, resample
from calib.geometry.stereo import STEP_SIZE, RayPairs, StereoGeometry
from stereomocap_base.arrays import Array, Indices, Mask, nan_quantile, nan_to_zero

# Velocities are taken over at least this long either way, since a detector's error wanders for about 0.1 s.
VELOCITY_REACH_S = 0.05
FEWEST_JOINTS = 5


def _at(track: KeypointTrack, at_s: Array) -> tuple[Array, Array]:
    """Its points and their confidence."""
    values = resample(track.time_s, track.packed, at_s, LONGEST_GAP_FRAMES * track.interval_s)
    return values[..., :2], values[..., 2]


@dataclass(frozen=True, eq=False)
class Correspondences:
    """Both cameras' keypoints at the same moments, on the plane z = 1 of each lens as first assumed.

    `time_s` is (moment,) on the first camera's clock and `seen` (moment, camera, joint, xy), NaN unless both saw the
    joint. `noise` (moment, camera, joint) is how far an error of a metre at the person would move the point, grown
    where the detector is unsure. `drift` (moment, joint, xy) is the change of the second camera's points with the
    clock offset, from the `offset_s` (moment,) at which they were paired.
    """

    time_s: Array
    seen: Array
    noise: Array
    drift: Array
    offset_s: Array

    @classmethod
    def of(cls, a: KeypointTrack, b: KeypointTrack, offset_s: float, at_s: Array) -> Self:
        """The moments among `at_s` at which both tracks, already on the plane z = 1, show the person."""
        seen, confidence = (np.stack(parts, 1) for parts in zip(_at(a, at_s), _at(b, at_s - offset_s), strict=True))
        noise = bones.apparent_scale(seen)[..., None] * sigma_scale(confidence)
        both = np.asarray((np.isfinite(seen).all(-1) & np.isfinite(noise) & (noise > 0)).all(1))
        reach_s = max(VELOCITY_REACH_S, b.interval_s)
        before, after = np.split(_at(b, np.concatenate([at_s - offset_s - reach_s, at_s - offset_s + reach_s]))[0], 2)
        pairs = cls(
            at_s,
            np.where(both[:, None, :, None], seen, np.nan),
            np.where(both[:, None], noise, 1.0),
            nan_to_zero(before - after) / (2 * reach_s),
            np.full(len(at_s), offset_s),
        )
        return pairs[both.sum(1) >= FEWEST_JOINTS]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, chosen: Mask | Indices | slice) -> Self:
        return type(self)(*(getattr(self, part.name)[chosen] for part in fields(self)))

    def __add__(self, later: Self) -> Self:
        return type(self)(*(np.concatenate([getattr(self, p.name), getattr(later, p.name)]) for p in fields(self)))

    @cached_property
    def both(self) -> Mask:
        """(moment, joint)."""
        return np.isfinite(self.seen[:, 0, :, 0])

    def matches(self) -> tuple[Array, Array]:
        """Every joint that both saw, as (point, xy) for each camera."""
        return self.seen[:, 0][self.both], self.seen[:, 1][self.both]

    def sight(self, stereo: StereoGeometry, steps: Array | None = None) -> RayPairs:
        """Every joint of every moment as rays, with `noise` for a metre. Joints not in `both` give nonsense."""
        seen = nan_to_zero(self.seen).swapaxes(0, 1).copy()
        seen[1] += (stereo.offset_s - self.offset_s)[:, None, None] * self.drift
        steps = np.zeros((1, STEP_SIZE)) if steps is None else steps
        noise = self.noise.swapaxes(0, 1).reshape(2, -1)
        return RayPairs(stereo, steps, seen.reshape(2, -1, 2), noise, self.drift.reshape(-1, 2))

    def epipolar_m(self, stereo: StereoGeometry) -> Array:
        """(moment, joint): by how much, at the person, the two views of a joint disagree. Signed."""
        return np.where(self.both, self.sight(stereo).epipolar().reshape(self.both.shape), np.nan)

    def triangulate(self, stereo: StereoGeometry, tolerance_m: float) -> Array:
        """(moment, joint, xyz) in the base frame; NaN where the views disagree by more than the tolerance."""
        sight = self.sight(stereo)
        agreed = self.both & (np.abs(sight.epipolar()).reshape(self.both.shape) < tolerance_m)
        return np.where(agreed[..., None], sight.points()[0].T.reshape(*self.both.shape, 3), np.nan)

    def distances_m(self) -> Array:
        """(moment, moment): how far the joints typically are, at the person, from where they were at another moment."""
        if not len(self):
            return np.zeros((0, 0))
        scale = nan_quantile(nan_quantile(bones.apparent_scale(self.seen)))
        places = (self.seen / scale).reshape(len(self), -1)
        known, places = np.isfinite(places).astype(float), np.nan_to_num(places)
        squares = places**2 @ known.T
        shared = known @ known.T
        return np.sqrt(2 * np.maximum(squares + squares.T - 2 * places @ places.T, 0) / np.maximum(shared, 1))

    def farthest_point_sample(self, count: int) -> Self:
        """At most `count` moments, as unlike each other in place and pose as can be, the newest among them."""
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

    def variety(self, reach_m: float) -> float:
        """How many different moments there are, counting those within `reach_m` of each other as one."""
        return float((1 / np.exp(-((self.distances_m() / reach_m) ** 2)).sum(1)).sum())
