"""Everything that is estimated of a rig's cameras, and the small steps by which an estimator changes it.

Camera c sees the world point X, at the time t on the first camera's clock, at

    u = distort(pi(R_c(t) (X - C_c)), lens_c),    R_c(t) = exp(drift_c (t - t_0)) R_c.

pi divides by depth, and u lies on the plane z = 1 of the intrinsics first assumed. That frame's stamp is

    t - o_c(t),    o_c(t) = offset_c + rate_c (t - t_0).

Any two cameras have a fundamental matrix, which is valid for every value of these parameters.
A similarity of the whole world changes no picture. Those seven degrees of freedom are the *gauge*.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import chdtri

from calib.geometry.camera import UNIT_INTRINSICS, Camera, Intrinsics, Rig
from calib.geometry.lens_correction import LENS_SIZE, corrected, correction_between
from stereomocap_base.arrays import Array, Indices, Mask, is_known, nan_to_zero
from stereomocap_base.rotations import Similarity, rotation_matrices
from stereomocap_base.vectors import cross

# A step is (camera, STEP_SIZE). For each camera it holds:
STEP_SIZE = 15
ROTATION = slice(0, 3)  # a rotation about its centre, as a rotation vector on its own axes
PLACE = slice(3, 6)  # its centre's shift, in the world
LENS = slice(6, 10)
OFFSET = 10
RATE = 11
DRIFT = slice(12, 15)
# The share of the time that a stated uncertainty is meant to hold.
CONFIDENCE = 0.95
_ARRAYS = "rotations", "centres", "lenses", "offsets_s", "rates", "drifts"
_FREEDOMS = np.linspace(1, 3, 9)
_QUANTILES = chdtri(_FREEDOMS, 1 - CONFIDENCE) / _FREEDOMS


@dataclass(frozen=True, eq=False)
class RigGeometry:
    """The first axis of each array is the camera. All are as at `time_s`, which is t_0.

    `rotations` are `cam_from_world`. `centres` is NaN for a camera that has not been placed.
    `lenses` are those of `lens_correction`. `drifts` are in radians a second, on each camera's own axes.
    """

    rotations: Array
    centres: Array
    lenses: Array
    offsets_s: Array
    rates: Array
    drifts: Array
    time_s: float = 0.0

    @classmethod
    def unplaced(cls, offsets_s: Sequence[float] | Array, time_s: float = 0.0) -> Self:
        count = len(offsets_s)
        rotations = np.tile(np.eye(3), (count, 1, 1))
        centres = np.full((count, 3), np.nan)
        lenses = np.zeros((count, LENS_SIZE))
        return cls(
            rotations, centres, lenses, np.array(offsets_s, float), np.zeros(count), np.zeros((count, 3)), time_s
        )

    @classmethod
    def from_rig(cls, rig: Rig, assumed: Sequence[Intrinsics], time_s: float = 0.0) -> Self:
        return replace(
            cls.unplaced([camera.offset_s for camera in rig], time_s),
            rotations=np.array([camera.rotation for camera in rig]),
            centres=np.array([camera.centre for camera in rig]),
            lenses=np.array([correction_between(*each) for each in zip(assumed, (c.lens for c in rig), strict=True)]),
        )

    def rig(self, assumed: Sequence[Intrinsics] | None = None) -> Rig:
        """With the corrected intrinsics in pixels, or else for points that are already undistorted."""
        lenses = list(map(corrected, assumed, self.lenses)) if assumed else [UNIT_INTRINSICS] * len(self)
        translations = -np.vecdot(self.rotations, self.centres[:, None])
        return tuple(map(Camera, lenses, self.rotations, translations, self.offsets_s.tolist()))

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, cameras: Mask | Indices | list[int]) -> Self:
        return replace(self, **{name: getattr(self, name)[cameras] for name in _ARRAYS})

    @property
    def placed(self) -> Mask:
        return is_known(self.centres)

    def with_cameras(self, cameras: Mask | Indices | list[int], others: Self) -> Self:
        """With `others` in the place of those cameras."""
        result = copy.deepcopy(self.at(others.time_s))
        for name in _ARRAYS:
            getattr(result, name)[cameras] = getattr(others, name)
        return result

    def without(self, cameras: Mask) -> Self:
        """With those cameras no longer placed."""
        return replace(self, centres=np.where(cameras[:, None], np.nan, self.centres))

    def at(self, time_s: float) -> Self:
        elapsed_s = time_s - self.time_s
        rotations = rotation_matrices(elapsed_s * self.drifts) @ self.rotations if self.drifts.any() else self.rotations
        return replace(self, rotations=rotations, offsets_s=self.offsets_s + elapsed_s * self.rates, time_s=time_s)

    def transformed(self, new_from_world: Similarity) -> Self:
        return replace(self, rotations=self.rotations @ new_from_world.rotation.T, centres=new_from_world(self.centres))

    def stepped(self, step: Array, pivot: Array | None = None) -> Self:
        """With a `pivot` (xyz), a long step orbits about that point, and scales the distance from it.

        The step is the same to first order. But what the person hardly tells of a rig then lies on straight lines.
        """
        rotations = rotation_matrices(step[:, ROTATION]) @ self.rotations
        centres = self.centres + step[:, PLACE]
        if pivot is not None:
            seen = np.vecdot(self.rotations, (pivot - self.centres)[:, None])
            shift = cross(step[:, ROTATION], seen) - np.vecdot(self.rotations, step[:, None, PLACE])
            growth = (np.vecdot(shift, seen) / np.vecdot(seen, seen))[:, None]
            depth = np.exp(growth) / (1 + growth).clip(0.1)
            centres = pivot - np.vecdot(rotations.mT, ((seen + shift) * depth)[:, None])
        return type(self)(
            rotations,
            centres,
            self.lenses + step[:, LENS],
            self.offsets_s + step[:, OFFSET],
            self.rates + step[:, RATE],
            self.drifts + step[:, DRIFT],
            self.time_s,
        )

    def step_to(self, other: Self) -> Array:
        """The inverse of `stepped`, for a geometry at the same time. Zero for a camera that either has not placed."""
        rotations = Rotation.from_matrix(other.rotations @ self.rotations.mT).as_rotvec()
        step = np.column_stack([rotations, *(getattr(other, name) - getattr(self, name) for name in _ARRAYS[1:])])
        return np.where(is_known(step)[:, None], step, 0.0)

    def gauge_steps(self) -> Array:
        """(7, camera, step): what a small rotation, shift and scaling of the world do to the cameras."""
        arms = nan_to_zero(self.centres - self.centres[self.placed].mean(0))
        steps = np.zeros((7, len(self), STEP_SIZE))
        steps[:3, :, ROTATION] = -self.rotations.transpose(2, 0, 1)
        steps[:3, :, PLACE] = cross(np.eye(3)[:, None], arms)
        steps[3:6, :, PLACE] = np.eye(3)[:, None]
        steps[6, :, PLACE] = arms
        return steps * self.placed[:, None]


@dataclass(frozen=True, eq=False)
class RigEstimate:
    """A geometry, and the `covariance` of a flattened step from it."""

    geometry: RigGeometry
    covariance: Array

    def at(self, time_s: float) -> Self:
        """Carried to another time by its rates and drifts."""
        transition = self.transition(time_s - self.geometry.time_s)
        return replace(self, geometry=self.geometry.at(time_s), covariance=transition @ self.covariance @ transition.T)

    def transition(self, elapsed_s: float) -> Array:
        """What becomes of a flattened step in that time."""
        columns = step_columns(len(self.geometry))
        matrix = np.eye(columns.size)
        matrix[columns[:, ROTATION], columns[:, DRIFT]] = elapsed_s
        matrix[columns[:, OFFSET], columns[:, RATE]] = elapsed_s
        return matrix

    def transformed(self, new_from_world: Similarity) -> Self:
        places = step_columns(len(self.geometry), PLACE)
        matrix = np.eye(len(self.covariance))
        matrix[places[:, :, None], places[:, None]] = new_from_world.scale * new_from_world.rotation
        geometry = self.geometry.transformed(new_from_world)
        return replace(self, geometry=geometry, covariance=matrix @ self.covariance @ matrix.T)

    def without(self, cameras: Mask) -> "RigEstimate":
        kept = (~cameras).repeat(STEP_SIZE)
        return RigEstimate(self.geometry.without(cameras), self.covariance * np.outer(kept, kept))

    @cached_property
    def uncertainties_deg(self) -> Array:
        """(camera,): bounds on the error of each one's rotation against the first that is placed; NaN if it is not.

        A squared error is a weighted sum of chi-squares. That is close to the scaled chi-square with the same mean and
        variance (Satterthwaite, "An Approximate Distribution of Estimates of Variance Components").
        """
        geometry = self.geometry
        each = np.arange(len(geometry))
        jacobian = np.zeros((len(geometry), 3, len(geometry), STEP_SIZE))
        jacobian[each, :, each, ROTATION] = geometry.rotations.mT
        jacobian = (jacobian - jacobian[geometry.placed.argmax()]).reshape(len(geometry), 3, -1)
        errors = jacobian @ self.covariance @ jacobian.mT + 1e-18 * np.eye(3)
        total = np.trace(errors, axis1=1, axis2=2)
        freedom = total**2 / (errors**2).sum((1, 2))
        bounds_rad = np.sqrt(total * np.interp(freedom, _FREEDOMS, _QUANTILES))
        return np.where(geometry.placed, np.degrees(bounds_rad), np.nan)

    @property
    def uncertainty_deg(self) -> float:
        """That of the least certain camera."""
        return float(np.nanmax(self.uncertainties_deg))


def step_columns(count: int, part: slice | int = slice(None)) -> Indices:
    """(camera, ...): where that part of each camera's step lies in a flattened step."""
    return np.arange(count * STEP_SIZE).reshape(count, STEP_SIZE)[:, part]
