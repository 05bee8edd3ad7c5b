"""Tells a hand-held camera from a fixed one, from keypoints alone.

Three cameras outvote the one that sways. Two show only that one of them does, and the body's motion must tell which.
A joint has the same angle about the baseline in both views. Let u_0 and u_1 be the changes of that angle over a
short time, as heights at the person. With the joint's true motion m and each camera's sway k_i,

    u_0 = m + k_0,    u_1 = m + k_1.

So d = u_0 - u_1 tells how much the cameras sway, but not which does. The sum u_0 + u_1 = 2 m + k_0 + k_1 is regressed
on d, over the quietest joints, such as planted feet, where m is small. The slope is 1 if only the first camera
sways, and -1 if only the second does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from body.keypoints import KeypointTrack
from calib.geometry.rig_geometry import RigGeometry
from calib.selfcal.correspondences import FEWEST_SAMPLES, Correspondences
from calib.selfcal.rig_fit import RigFit
from stereomocap_base.arrays import Array, nan_quantile, nan_to_zero
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.rotations import angle_about
from stereomocap_base.vectors import length, perpendicular, unit


@dataclass(frozen=True)
class SwayOptions:
    lag_s: float = 0.2  # a hand moves a camera clearly in this time, and a planted foot stays
    samples: int = 100
    least_sway_m: float = 0.008  # less than this, at the person, is the detector's own jitter
    outvoted_share: float = 0.6  # a fit spreads one camera's sway over the others, up to this share
    quiet_m: float = 0.03  # a joint that moves less than this in `lag_s` has its full weight


def sway_rad(
    tracks: Sequence[KeypointTrack | None], fit: RigFit, centre: Array, options: SwayOptions | None = None
) -> Array:
    """(camera,): the standard deviation of each camera's aim, about each axis.

    The tracks are on the plane z = 1, and `centre` (xyz) is where the person usually is.
    """
    options = options or SwayOptions()
    geometry = fit.geometry
    sway_m = np.where(fit.sway_m > max(options.least_sway_m, options.outvoted_share * fit.sway_m.max()), fit.sway_m, 0)
    pair = [track for track in tracks if track is not None]
    if sway_m.any() and len(pair) == 2:
        cameras = np.array([track is not None for track in tracks])
        sway_m[cameras] = _shared_out_m(pair, geometry[cameras], float(sway_m.max()), centre, fit.person.size, options)
    return nan_to_zero(sway_m * fit.person.size / np.maximum(length(geometry.centres - centre), 1e-9))


def _shared_out_m(
    tracks: list[KeypointTrack], pair: RigGeometry, sway_m: float, centre: Array, size: float, options: SwayOptions
) -> Array:
    """(2,): each camera's sway, if a fit gave both of them `sway_m`."""
    first_s, last_s = tracks[0].time_s[[0, -1]] + pair.offsets_s[0]
    newest_first_s = np.arange(last_s, first_s, -options.lag_s / 2)[: options.samples]
    samples = Correspondences.at(tracks, pair.offsets_s, newest_first_s[::-1])
    if len(samples) <= FEWEST_SAMPLES:
        return np.zeros(2)
    baseline = unit(pair.centres[1] - pair.centres[0])
    outward = perpendicular(centre - pair.centres[0], baseline)
    heights_m = angle_about(baseline, unit(outward), samples.rays(pair)).swapaxes(0, 1) * length(outward) / size

    changes_m = heights_m[:, 2:] - heights_m[:, :-2]
    difference_m = nan_quantile(changes_m[0] - changes_m[1], axis=1)[:, None]
    weights = CauchyLoss(options.quiet_m).weight((changes_m**2).sum(0))
    slope = np.nansum(weights * difference_m * changes_m.sum(0)) / max(np.nansum(weights * difference_m**2), 1e-15)
    # The weights shrink the slope, and usually only one camera sways, so it is exaggerated.
    first_share = float(np.clip(0.5 + 2 * slope, 0, 1))
    # An epipolar error that does not change is a poor fit, not a sway.
    sway_m = min(sway_m, 4 * float(np.nan_to_num(nan_quantile(np.abs(difference_m[:, 0])))))
    return np.sqrt(2 * np.array([first_share, 1 - first_share])) * sway_m
