"""Tells a hand-held camera from a fixed one, from keypoints alone.

A joint has the same angle about the baseline in both views. Let u_0 and u_1 be the changes of that angle over a
short time, as heights at the person. With the joint's true motion m and each camera's shake k_i,

    u_0 = m + k_0,    u_1 = m + k_1.

So d = u_0 - u_1 tells how much the cameras shake, but not which does. The sum u_0 + u_1 = 2 m + k_0 + k_1 is regressed
on d, over the quietest joints, such as planted feet, where m is small. The slope is 1 if only the first camera
shakes, and -1 if only the second does.
"""

from dataclasses import dataclass

import numpy as np

from body.keypoints import KeypointTrack
from calib.geometry.stereo import BASELINE
from calib.selfcal.correspondences import FEWEST_SAMPLES, Correspondences
from calib.selfcal.stereo_refinement import StereoFit
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.vectors import length


@dataclass(frozen=True)
class ShakeOptions:
    lag_s: float = 0.2  # a hand moves a camera clearly in this time, and a planted foot stays
    samples: int = 100
    least_shake_m: float = 0.012  # less than this, at the person, is the detector's own jitter
    quiet_m: float = 0.03  # a joint that moves less than this in `lag_s` has its full weight


def shake_rad(a: KeypointTrack, b: KeypointTrack, fit: StereoFit, options: ShakeOptions | None = None) -> Array:
    """(camera,): the standard deviation of each camera's aim, about each axis. The tracks are on the plane z = 1."""
    options = options or ShakeOptions()
    if fit.shake_m < options.least_shake_m:
        return np.zeros(2)
    newest_first_s = np.arange(a.time_s[-1], a.time_s[0], -options.lag_s / 2)[: options.samples]
    samples = Correspondences.at(a, b, fit.stereo.offset_s, newest_first_s[::-1])
    if len(samples) <= FEWEST_SAMPLES:
        return np.zeros(2)
    ray_pairs = samples.ray_pairs(fit.stereo)
    about_baseline = np.array([ray[0, 1] + 1j * ray[0, 2] for ray in ray_pairs.rays])
    angles = np.angle(about_baseline / about_baseline[0].mean()).reshape(2, *samples.both.shape)
    points = ray_pairs.triangulate()[0].T[samples.both.ravel()] * fit.baseline_m
    heights_m = np.where(samples.both, angles, np.nan) * np.median(length(points[:, 1:]))

    changes_m = heights_m[:, 2:] - heights_m[:, :-2]
    difference_m = nan_quantile(changes_m[0] - changes_m[1], axis=1)[:, None]
    weights = CauchyLoss(options.quiet_m).weight((changes_m**2).sum(0))
    slope = np.nansum(weights * difference_m * changes_m.sum(0)) / max(np.nansum(weights * difference_m**2), 1e-15)
    # The weights shrink the slope, and usually only one camera shakes, so it is exaggerated.
    first_share = float(np.clip(0.5 + 2 * slope, 0, 1))
    # An epipolar error that does not change is a poor fit, not a shake.
    shake_m = min(fit.shake_m, 4 * float(np.nan_to_num(nan_quantile(np.abs(difference_m[:, 0])))))
    distances_m = np.array([np.median(length(points - index * fit.baseline_m * BASELINE)) for index in range(2)])
    return np.sqrt(2 * np.array([first_share, 1 - first_share])) * shake_m / distances_m
