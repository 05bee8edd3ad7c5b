"""Tell a hand-held camera from a fixed one, from keypoints alone.

When a camera wobbles, every joint leaves its epipolar line together. That says how much, but not which camera. The
culprit is the one in whose picture the quietest joints, such as planted feet, move in step with the disagreement.
"""

from dataclasses import dataclass

import numpy as np

from body.keypoints import KeypointTrack
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.stereo_refinement import StereoFit
from stereomocap_base.arrays import Array, nan_quantile


@dataclass(frozen=True)
class ShakeOptions:
    lag_s: float = 0.2  # a hand moves a camera clearly in this time, and a planted foot stays
    moments: int = 100
    least_shake_m: float = 0.012  # less than this, at the person, is the detector's own jitter
    quiet_m: float = 0.03  # a joint that moves less than this in `lag_s` has a full say


def shake_rad(a: KeypointTrack, b: KeypointTrack, fit: StereoFit, options: ShakeOptions | None = None) -> Array:
    """(camera,): the deviation of each camera's aim, about each axis. The tracks are on the plane z = 1."""
    options = options or ShakeOptions()
    if fit.shake_m < options.least_shake_m:
        return np.zeros(2)
    at_s = np.arange(a.time_s[-1], a.time_s[0], -options.lag_s / 2)[: options.moments][::-1]
    pairs = Correspondences.of(a, b, fit.stereo.offset_s, at_s)
    if len(pairs) < 6:
        return np.zeros(2)
    sight = pairs.sight(fit.stereo)
    # A joint's angle about the baseline is the same from both cameras.
    rays = np.stack([sight.a[0], sight.b[0]])
    turn = np.angle((rays[:, 1] + 1j * rays[:, 2]) / (rays[0, 1] + 1j * rays[0, 2]).mean())
    points = sight.points()[0][:, pairs.both.ravel()] * fit.baseline_m
    height_m = np.where(pairs.both, turn.reshape(2, *pairs.both.shape), np.nan) * np.median(np.hypot(*points[1:]))
    moves = height_m[:, 2:] - height_m[:, :-2]
    shared = nan_quantile(moves[0] - moves[1], axis=1)[:, None]
    weight = (options.quiet_m**2 + (moves**2).sum(0)) ** -1.0
    lean = np.nansum(weight * shared * moves.sum(0)) / max(np.nansum(weight * shared**2), 1e-12)
    # A lasting disagreement is a poor fit, not a wobble.
    shake_m = min(fit.shake_m, 4 * float(np.nan_to_num(nan_quantile(np.abs(shared[:, 0])))))
    share = float(np.clip(0.5 + 2 * lean, 0, 1))
    distance_m = np.array([np.median(np.linalg.norm(points.T - [x * fit.baseline_m, 0, 0], axis=1)) for x in (0, 1)])
    return np.sqrt(2 * np.array([share, 1 - share])) * shake_m / distance_m
