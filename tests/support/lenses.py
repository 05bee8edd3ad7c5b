"""Wide lenses of each of OpenCV's models, with a ray for every pixel."""

from dataclasses import replace

import numpy as np

from calib.geometry.camera import Intrinsics

SIZE = (1280, 720)


def lens_with(focal_px, distortions, fisheye=False):
    return replace(
        Intrinsics.guess(SIZE, focal_px), distortions=np.array(distortions, float), focal_sd=0.0, fisheye=fisheye
    )


_RATIONAL = [0.9, 0.12, 1e-3, -2e-3, 0.002, 1.2, 0.32, 0.015]
_PRISM = [1e-3, -2e-4, -1e-3, 1e-4]
LENSES = {
    "barrel": lens_with(600, [-0.33, 0.07, 1e-3, -1e-3, 0]),
    "fisheye": lens_with(500, [0.03, -0.01, 0.004, -0.001], fisheye=True),
    "rational": lens_with(620, _RATIONAL),
    "thin prism": lens_with(620, _RATIONAL + _PRISM),
    "tilted": lens_with(620, [*_RATIONAL, *_PRISM, 0.02, -0.015]),
}
