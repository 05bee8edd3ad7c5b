"""OpenCV's models of lens distortion, as maps of the plane z = 1 to itself, and their inverses.

The pinhole model has the coefficients (k1, k2, p1, p2, k3[, k4, k5, k6[, s1, s2, s3, s4[, tau_x, tau_y]]]).
With r² = x² + y², and before the sensor's tilt by the angles tau:

    g  = (1 + k1 r² + k2 r⁴ + k3 r⁶) / (1 + k4 r² + k5 r⁴ + k6 r⁶)
    x' = g x + 2 p1 x y + p2 (r² + 2 x²) + s1 r² + s2 r⁴
    y' = g y + p1 (r² + 2 y²) + 2 p2 x y + s3 r² + s4 r⁴

The fisheye model of `cv2.fisheye` has (k1, k2, k3, k4). With the angle t = atan r from the axis:

    (x', y') = (x, y) t (1 + k1 t² + k2 t⁴ + k3 t⁶ + k4 t⁸) / r

A fitted polynomial turns back at some angle, the fold. Beyond it the model says nothing about the lens.
"""

from functools import cached_property, lru_cache

import cv2
import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import homogeneous, length

# How many coefficients a model has: the ordinary one, then with rational, thin-prism and tilt terms.
ORDINARY_COUNT = 5
PINHOLE_COUNTS = (ORDINARY_COUNT, 8, 12, 14)
FISHEYE_COUNT = 4
# On the plane z = 1: a thousandth of a pixel at a focal length of 1000.
TOLERANCE = 1e-6
NEWTON_STEPS = 12
_ANGLES_RAD = np.radians(np.linspace(0, 89.9, 360))
# A rational fit often has a pole that a zero all but cancels. The kink there is under this many angles wide.
_KINK_ANGLES = 15
_OPENCV_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, TOLERANCE / 5)
_IDENTITY = np.eye(3)


class Distortion:
    """One lens's model. `distortion_model` makes them, and keeps their tables."""

    def __init__(self, coefficients: tuple[float, ...], fisheye: bool) -> None:
        self._coefficients = coefficients
        self._as_array = np.array(coefficients)
        self._fisheye = fisheye
        self._is_ordinary = len(coefficients) == ORDINARY_COUNT

    def apply(self, points: Array) -> Array:
        """Points (..., xy) to distorted points. Beyond the fold they are NaN, except in the ordinary model."""
        if self._is_ordinary:
            return self._formula(points)
        return self._formula(np.where(length(points)[..., None] <= self._fold_radius, points, np.nan))

    def undo(self, distorted: Array) -> Array:
        """Distorted points (point, xy) to the points inside the fold that give them; NaN where there is none."""
        if self._fisheye:
            return self._by_newton(distorted)
        points = self._by_opencv(distorted)
        is_far = np.vecdot(distorted, distorted) > self._opencv_radius**2
        if np.count_nonzero(is_far):
            points[is_far] = self._by_newton(distorted[is_far])
        return points

    def angle_rad(self, distorted_radius: Array) -> Array:
        """The angle from the axis of the rays that land this far from the centre, by the radial terms alone."""
        angles_rad, radii = self._profile
        return np.interp(distorted_radius, radii, angles_rad)

    def radial_gain(self, r2: Array) -> Array:
        """The factor by which the radial terms move a point at the squared radius `r2`."""
        if self._fisheye:
            k1, k2, k3, k4 = self._coefficients
            r = np.sqrt(np.maximum(r2, 1e-24))
            angle = np.arctan(r)
            t2 = angle * angle
            return angle / r * (1 + t2 * (k1 + t2 * (k2 + t2 * (k3 + t2 * k4))))
        k1, k2, _, _, k3 = self._coefficients[:5]
        gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        if self._is_ordinary:
            return gain
        k4, k5, k6 = self._coefficients[5:8]
        with np.errstate(divide="ignore", invalid="ignore"):
            return gain / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))

    def _formula(self, points: Array) -> Array:
        x, y = points[..., 0], points[..., 1]
        r2 = x * x + y * y
        gain = self.radial_gain(r2)
        if self._fisheye:
            return points * gain[..., None]
        p1, p2 = self._coefficients[2:4]
        distorted_x = x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
        distorted_y = y * gain + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
        distorted = np.stack([distorted_x, distorted_y], -1)
        if prism := self._coefficients[8:12]:
            s1, s2, s3, s4 = prism
            distorted += np.stack([r2 * (s1 + r2 * s2), r2 * (s3 + r2 * s4)], -1)
        if self._coefficients[12:]:
            tilted = homogeneous(distorted) @ self._tilt.T
            return tilted[..., :2] / tilted[..., 2:]
        return distorted

    @cached_property
    def _tilt(self) -> Array:
        """The homography (3, 3) onto the tilted sensor, which leaves the axis where it was."""
        tau_x, tau_y = self._coefficients[12:]
        rotation = rotation_matrices(np.array([0, -tau_y, 0])) @ rotation_matrices(np.array([-tau_x, 0, 0]))
        x, y, z = rotation[:, 2]
        return np.array([[z, 0, -x], [0, z, -y], [0, 0, 1]]) @ rotation

    @cached_property
    def _profile(self) -> tuple[Array, Array]:
        """Angles from the axis up to the fold, and the distorted radius of each."""
        tangents = np.tan(_ANGLES_RAD)
        radii = np.pad(tangents * self.radial_gain(tangents**2), _KINK_ANGLES // 2, "edge")
        radii = np.median(np.lib.stride_tricks.sliding_window_view(radii, _KINK_ANGLES), 1)
        falls = np.flatnonzero(~(np.diff(radii) >= 0))
        end = falls[0] + 1 if len(falls) else len(radii)
        # The median flattens the top, and the fold is in the middle of that.
        tops = np.flatnonzero(radii[:end] >= radii[end - 1])
        end = int(tops.mean()) + 1 if len(tops) else 1
        return _ANGLES_RAD[:end], radii[:end]

    @cached_property
    def _fold_radius(self) -> float:
        return float(np.tan(self._profile[0][-1]))

    def _by_opencv(self, distorted: Array) -> Array:
        """Fast, but its fixed-point iteration ends on a wrong point where the distortion is strong."""
        points = cv2.undistortPoints(distorted[:, None], _IDENTITY, self._as_array, criteria=_OPENCV_CRITERIA)
        return np.asarray(points, float).reshape(-1, 2)

    @cached_property
    def _opencv_radius(self) -> float:
        """The distorted radius within which OpenCV's inverse is right in every direction. A kink may lie anywhere."""
        if not self._is_ordinary:
            return 0.0
        radii = self._profile[1]
        bearings_rad = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        rings = radii[:, None, None] * np.stack([np.cos(bearings_rad), np.sin(bearings_rad)], -1)
        with np.errstate(all="ignore"):
            errors = length(self._formula(self._by_opencv(rings.reshape(-1, 2)).reshape(rings.shape)) - rings)
        return float(radii[np.logical_and.accumulate(errors.max(1) < TOLERANCE)].max(initial=0))

    def _by_newton(self, distorted: Array) -> Array:
        """Newton's method from the inverse of the radial terms, with the Jacobian [[a, b], [c, d]] by differences."""
        with np.errstate(all="ignore"):
            radii = np.maximum(length(distorted), 1e-12)
            points = distorted * (np.tan(self.angle_rad(radii)) / radii)[:, None]
            step = 1e-7
            probes = np.array([[0, 0], [step, 0], [0, step]])[:, None]
            for _ in range(NEWTON_STEPS):
                values = self._formula(points + probes)
                error_x, error_y = (values[0] - distorted).T
                (a, b), (c, d) = (values[1:] - values[0]).transpose(2, 0, 1) / step
                points -= (np.array([d * error_x - b * error_y, a * error_y - c * error_x]) / (a * d - b * c)).T
                if not (np.hypot(error_x, error_y) > TOLERANCE).any():
                    break
            is_right = (length(self._formula(points) - distorted) < TOLERANCE) & (length(points) <= self._fold_radius)
        return np.where(is_right[:, None], points, np.nan)


@lru_cache(maxsize=64)
def distortion_model(coefficients: tuple[float, ...], fisheye: bool) -> Distortion | None:
    """None for a lens without distortion."""
    return Distortion(coefficients, fisheye) if fisheye or any(coefficients) else None
