"""What self-calibration estimates of a lens: how its picture differs from that of the intrinsics first assumed.

A correction is (log f, k, c_x, c_y). A point u on the plane z = 1 of those intrinsics lies on the ray

    (v, f (1 + k |v|²)),   where v = u - c.

f is the focal scale and c the principal point's shift. k is radial distortion in the division model (Fitzgibbon,
"Simultaneous Linear Estimation of Multiple View Geometry and Lens Distortion"). It is negative for barrel distortion.
That one parameter reaches from a pinhole to a fisheye, and the model has an inverse in closed form.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from calib.geometry.camera import Intrinsics
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.vectors import length

LENS_SIZE = 4
FOCAL = 0
RADIAL = 1
PRINCIPAL_POINT = slice(2, 4)
# A ray is taken to be no further from the axis than the arctangent of 1 / this: 84 degrees.
LEAST_DEPTH = 0.1
# OpenCV's ordinary model stands for a correction if it is this close all over the picture, as a share of the diagonal.
ORDINARY_TOLERANCE = 0.0015
RADIAL_STEP = 0.004
_RADII = np.linspace(0.05, 1, 20)


def undistort(points: Array, correction: Array) -> Array:
    """Points (..., xy) as the assumed intrinsics give them, to the true plane z = 1. `correction` is (..., 4)."""
    centred = points - correction[..., PRINCIPAL_POINT]
    depth = np.exp(correction[..., FOCAL]) * (1 + correction[..., RADIAL] * np.vecdot(centred, centred))
    return centred / np.maximum(depth, LEAST_DEPTH * length(centred) + 1e-9)[..., None]


def distort(points: Array, correction: Array) -> Array:
    """The inverse of `undistort`."""
    pinhole = points * np.exp(correction[..., FOCAL, None])
    gain, _ = radial_gain(correction[..., RADIAL] * np.vecdot(pinhole, pinhole))
    return pinhole * gain[..., None] + correction[..., PRINCIPAL_POINT]


def radial_gain(bend: Array) -> tuple[Array, Array]:
    """The factor g by which distortion moves a pinhole's point p, and its derivative by `bend` = k |p|².

    g = 1 + bend g², so g = 2 / (1 + sqrt(1 - 4 bend)). Pincushion distortion has a fold, where g is held.
    """
    root = np.sqrt(np.maximum(1 - 4 * bend, 0.1))
    gain = 2 / (1 + root)
    return gain, gain**2 / root


def corrected(lens: Intrinsics, correction: Array) -> Intrinsics:
    """The intrinsics in OpenCV's terms: an ordinary lens if its polynomial can follow the correction, else a fisheye.

    Only a lens that was assumed to have no distortion may be given any.
    """
    if not correction.any():
        return lens
    focal_scale = float(np.exp(correction[FOCAL]))
    change = np.diag([focal_scale, focal_scale, 1.0])
    change[:2, 2] = correction[PRINCIPAL_POINT]
    result = replace(lens, matrix=lens.matrix @ change)
    if not correction[RADIAL]:
        return result
    corner = float(np.hypot(*lens.size)) / 2 / result.focal_px
    # Each set of coefficients needs tables for its inverse, so they change in steps of about a pixel at the corner.
    radial = round(float(correction[RADIAL]) * focal_scale**2 / RADIAL_STEP) * RADIAL_STEP
    distortions, is_fisheye = _opencv_distortions(radial, round(corner, 1))
    return replace(result, distortions=distortions, fisheye=is_fisheye)


@lru_cache(maxsize=64)
def _opencv_distortions(radial: float, corner: float) -> tuple[Array, bool]:
    """The least-squares coefficients for the division model on the true plane z = 1, up to the radius `corner`."""
    distorted = corner * _RADII
    angles = np.arctan2(distorted, 1 + radial * distorted**2)
    distorted, angles = distorted[angles < np.arctan(1 / LEAST_DEPTH)], angles[angles < np.arctan(1 / LEAST_DEPTH)]

    def polynomial(radii: Array, count: int) -> tuple[Array, float]:
        powers = radii[:, None] ** (3 + 2 * np.arange(count))
        coefficients = np.asarray(np.linalg.lstsq(powers, distorted - radii)[0], float)
        return coefficients, float(np.abs(radii + powers @ coefficients - distorted).max())

    (k1, k2, k3), error = polynomial(np.tan(angles), 3)
    if error < 2 * corner * ORDINARY_TOLERANCE:
        return np.array([k1, k2, 0, 0, k3]), False
    return polynomial(angles, 4)[0], True


def correction_between(assumed: Intrinsics, lens: Intrinsics) -> Array:
    """The correction that best turns `assumed` into `lens`: the inverse of `corrected`. Zero if it is calibrated."""
    if not assumed.focal_sd:
        return np.zeros(LENS_SIZE)
    centre = lens.matrix[:2, 2]
    pixels = centre * (1 - 0.9 * _RADII[:, None])
    shift = assumed.normalise(centre)
    distorted = length(assumed.normalise(pixels) - shift)
    rays = lens.normalise(pixels)
    has_ray = is_known(rays)
    design = length(rays)[:, None] * np.column_stack([np.ones(len(rays)), distorted**2])
    focal_scale, bend = np.linalg.lstsq(design[has_ray], distorted[has_ray])[0]
    return np.array([np.log(focal_scale), bend / focal_scale, *shift])
