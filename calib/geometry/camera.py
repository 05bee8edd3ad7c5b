"""Intrinsics, cameras and rigs, in OpenCV's conventions: x right, y down, z forward.

A world point X is seen at the pixel K distort(x / z, y / z), where (x, y, z) = R X + t.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from calib.geometry.distortion import FISHEYE_COUNT, ORDINARY_COUNT, PINHOLE_COUNTS, Distortion, distortion_model
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import Similarity, swing
from stereomocap_base.vectors import homogeneous, unit, unit_rays

# Webcams and phones' main cameras see about 50 to 90 degrees across the long side of the picture.
TYPICAL_FOCAL_PER_LONG_SIDE = 0.75
TYPICAL_FOCAL_SD = 0.28
# A focal length from a file's metadata ignores the crop made by stabilisation.
METADATA_FOCAL_SD = 0.08
# A picture without distortion is too stretched to look at beyond this angle from its axis.
WIDEST_PINHOLE_RAD = np.radians(65)


@dataclass(frozen=True, eq=False)
class Intrinsics:
    """How a lens maps directions to pixels. A value of this type is called `lens`, as in the public interface.

    `size` is (width, height). `distortions` is OpenCV's (k1, k2, p1, p2, k3) for an ordinary lens, its 8, 12 or 14
    values for a rational one, and the four of `cv2.fisheye` for a `fisheye`. `focal_sd` is the relative
    standard deviation of the focal length: 0 for a calibrated lens, which self-calibration leaves alone.
    """

    size: tuple[int, int]
    matrix: Array
    distortions: Array = field(default_factory=lambda: np.zeros(5))
    focal_sd: float = 0.0
    fisheye: bool = False

    def __post_init__(self) -> None:
        counts = (FISHEYE_COUNT,) if self.fisheye else PINHOLE_COUNTS
        if self.matrix.shape != (3, 3) or self.distortions.ndim != 1 or len(self.distortions) not in counts:
            raise ValueError("a lens needs a 3x3 matrix and 5, 8, 12 or 14 distortion values, or 4 if it is a fisheye")

    @classmethod
    def guess(cls, size: tuple[int, int], focal_px: float | None = None) -> Self:
        """An uncalibrated lens, from the focal length in a file's metadata if there is one."""
        focal = focal_px or TYPICAL_FOCAL_PER_LONG_SIDE * max(size)
        matrix = np.array([[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]])
        return cls(size, matrix, focal_sd=METADATA_FOCAL_SD if focal_px else TYPICAL_FOCAL_SD)

    @property
    def focal_px(self) -> float:
        return float(self.matrix[0, 0] + self.matrix[1, 1]) / 2

    @property
    def is_ordinary(self) -> bool:
        """Of the model with five distortion values: neither a fisheye nor rational."""
        return len(self.distortions) == ORDINARY_COUNT

    @cached_property
    def _distortion(self) -> Distortion | None:
        return distortion_model(tuple(self.distortions.tolist()), self.fisheye)

    @property
    def half_view_rad(self) -> Array:
        """(xy,): half the field of view across the picture's width and height, up to a right angle."""
        radii = np.array(self.size) / 2 / self.focal_px
        return self._distortion.angle_rad(radii) if self._distortion else np.arctan(radii)

    def without_distortion(self) -> Self:
        """The pinhole to show its pictures through. That of a fisheye or rational lens keeps the width of its view."""
        pinhole = type(self)(self.size, self.matrix, focal_sd=self.focal_sd)
        if self.is_ordinary:
            return pinhole
        half_rad = min(self.half_view_rad.max(), WIDEST_PINHOLE_RAD)
        return pinhole.with_focal_scale(float(np.tan(pinhole.half_view_rad.max()) / np.tan(half_rad)))

    def with_focal_scale(self, factor: float) -> Self:
        """The same lens with its focal length multiplied by `factor`."""
        matrix = self.matrix * (factor, factor, 1.0)
        return type(self)(self.size, matrix, self.distortions, self.focal_sd, self.fisheye)

    def resized(self, size: tuple[int, int]) -> Self:
        """The same lens for the same picture at another resolution."""
        x, y = size[0] / self.size[0], size[1] / self.size[1]
        return replace(
            self, size=size, matrix=np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]]) @ self.matrix
        )

    def normalise(self, pixels: Array) -> Array:
        """Pixels (..., 2) to undistorted points on the plane z = 1; NaN where no ray in front of the lens lands."""
        distorted = (pixels - self.matrix[:2, 2]) / self.matrix.diagonal()[:2]
        if self._distortion is None or pixels.size == 0:
            return distorted
        return self._distortion.undo(distorted.reshape(-1, 2)).reshape(pixels.shape)

    def normalise_aimed(self, pixels: Array) -> Array:
        """Like `normalise`, but a fisheye or rational lens is first turned to face the points.

        The plane z = 1 is stretched far from the axis, and the turn changes no epipolar geometry.
        """
        points = self.normalise(pixels)
        if self.is_ordinary or not is_known(points).any():
            return points
        middle = unit(unit_rays(points[is_known(points)]).mean(0))
        rays = homogeneous(points) @ swing(np.eye(3), np.array([0, 0, 1.0]), middle).T
        return rays[..., :2] / np.where(rays[..., 2:] > 0, rays[..., 2:], np.nan)

    def to_pixels(self, normalised: Array) -> Array:
        """The inverse of `normalise`."""
        distorted = self._distortion.apply(normalised) if self._distortion else normalised
        return distorted * self.matrix.diagonal()[:2] + self.matrix[:2, 2]

    def metres_per_px(self, local: Array) -> Array:
        """What a pixel covers at points (..., 3) in the camera's frame. Ordinary distortion changes it little."""
        scale = local[..., 2] / self.focal_px
        if self.is_ordinary or self._distortion is None:
            return scale
        return scale / self._distortion.radial_gain((local[..., :2] ** 2).sum(-1) / (local[..., 2] ** 2 + 1e-12))


# For points that are already on the plane z = 1.
UNIT_INTRINSICS = Intrinsics((2, 2), np.eye(3))


@dataclass(frozen=True, eq=False)
class Camera:
    """Intrinsics and a pose: `x_cam = rotation @ x_world + translation`, in metres.

    A frame that this camera stamped `t` was taken at `t + offset_s` on the first camera's clock.
    `translation` is NaN while the camera has not been placed among the others.
    """

    lens: Intrinsics
    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))
    offset_s: float = 0.0

    @classmethod
    def looking_at(cls, lens: Intrinsics, centre: Array, target: Array) -> Self:
        """An upright camera at `centre`, in a world whose Z is up."""
        forward = (target - centre) / np.linalg.norm(target - centre)
        right = np.cross(forward, [0.0, 0.0, 1.0])
        right /= np.linalg.norm(right)
        rotation = np.array([right, np.cross(forward, right), forward])
        return cls(lens, rotation, -rotation @ centre)

    @property
    def is_placed(self) -> bool:
        return math.isfinite(self.translation[0])

    @property
    def centre(self) -> Array:
        return -self.rotation.T @ self.translation

    def rotated(self, new_from_old: Array) -> Self:
        """After a rotation (3, 3) about its centre, on its own axes."""
        return type(self)(self.lens, new_from_old @ self.rotation, new_from_old @ self.translation, self.offset_s)

    def transformed(self, new_from_world: Similarity) -> Self:
        """The same camera in another world: it sees the transformed points as this one sees the originals."""
        rotation = self.rotation @ new_from_world.rotation.T
        return type(self)(self.lens, rotation, -rotation @ new_from_world(self.centre), self.offset_s)

    def from_world(self, points: Array) -> Array:
        """World points (..., 3) in this camera's frame."""
        return points @ self.rotation.T + self.translation

    def to_world(self, points: Array) -> Array:
        """The inverse of `from_world`."""
        return (points - self.translation) @ self.rotation

    def project(self, points: Array) -> Array:
        """World points (..., 3) to pixels (..., 2); NaN for a point behind the camera."""
        local = self.from_world(points)
        depth = np.where(local[..., 2:] > 1e-6, local[..., 2:], np.nan)
        return self.lens.to_pixels(local[..., :2] / depth)


Rig = tuple[Camera, ...]
# A rig from each time on, in order of time.
RigHistory = list[tuple[float, Rig]]


def placed(rig: Rig) -> Rig:
    return tuple(camera for camera in rig if camera.is_placed)


def unplaced(rig: Rig) -> list[int]:
    """The numbers of the cameras that have no place."""
    return [index for index, camera in enumerate(rig) if not camera.is_placed]


def rig_at(rigs: RigHistory, time_s: float) -> Rig:
    """The rig in force at a time; before the first, the first."""
    return rigs[max(bisect_right(rigs, time_s, key=lambda entry: entry[0]) - 1, 0)][1]
