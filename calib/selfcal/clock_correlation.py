"""Scores every clock offset between two tracks at once, however long they are and wherever they overlap.

For homogeneous keypoints a and b, the eight-point method's normal matrix at the offset k is

    M(k) = sum over times t and joints of  w_a w_b  (a a')(t + k) ⊗ (b b')(t).

Its entries are cross-correlations of the monomials of a with those of b, so FFTs give them for all k.
They also give N(k), the same sum for the squared gradient of b' F a. The mean squared Sampson error of the best F is
then about the least eigenvalue of M f = e N f (Taubin, "Estimation of Planar Curves, Surfaces, and Nonplanar Space
Curves Defined by Implicit Equations").

Nothing here resists outliers, so it only proposes offsets.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter

from body import bones
from body.keypoints import KEYPOINT_SD_M, KeypointTrack, sigma_scale
from stereomocap_base.arrays import Array, is_known, nan_quantile, nan_to_zero
from stereomocap_base.vectors import homogeneous

STEP_S = 0.15
# An overlap must hold this many joints: about a second and a half of a whole body.
FEWEST_MATCHES = 100
# Over about this time, a moving body comes to a pose that is unlike its last.
DECORRELATION_S = 2.0

_ROWS, _COLUMNS = np.triu_indices(3)
# Where each entry of a a' is among its six distinct monomials. The last is the weight itself.
_MONOMIAL = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_XY = np.diag([1.0, 1.0, 0.0])


class Peak(NamedTuple):
    """`gain` is the log-likelihood by which an offset beats those around it, up to a factor."""

    gain: float
    offset_s: float


def offset_peaks(a: KeypointTrack, b: KeypointTrack, count: int) -> list[Peak]:
    """The best few offsets to add to the second track's times, the best first."""
    first, second = _monomials(a), _monomials(b)
    lags = np.arange(1 - len(second), len(first))
    size = fft.next_fast_len(len(lags), real=True)
    spectra = fft.rfft(first, size, axis=0).mT @ fft.rfft(second, size, axis=0).conj()
    moments = fft.irfft(spectra, size, axis=0)[lags]
    matches = moments[:, -1, -1]
    overlaps = matches > FEWEST_MATCHES
    if not overlaps.any():
        return []
    log_errors = np.log(_squared_errors_m(moments[overlaps]) + (KEYPOINT_SD_M / 2) ** 2)
    # A person who stands still fits any offset. So an offset counts only for what it gains over its neighbours.
    reach = 2 * round(DECORRELATION_S / STEP_S) + 1
    gains = matches[overlaps] * (median_filter(log_errors, reach, mode="mirror") - log_errors)
    offsets_s = a.time_s[0] - b.time_s[0] + STEP_S * lags[overlaps]
    is_peak = gains == maximum_filter1d(gains, 5)
    return sorted(map(Peak, gains[is_peak].tolist(), offsets_s[is_peak].tolist()), reverse=True)[:count]


def _monomials(track: KeypointTrack) -> Array:
    """(step, joint, 6): the weighted monomials of the keypoints, centred and in metres at the person."""
    at_s = np.arange(track.time_s[0], track.time_s[-1] + STEP_S / 2, STEP_S)
    points, confidence = track.interpolated(at_s)
    points = (points - nan_quantile(points.reshape(-1, 2))) / nan_quantile(bones.apparent_scale(points))
    weights = nan_to_zero(is_known(points) / sigma_scale(confidence))
    points = homogeneous(nan_to_zero(points))
    return weights[..., None] * points[..., _ROWS] * points[..., _COLUMNS]


def _squared_errors_m(moments: Array) -> Array:
    """The least eigenvalue at each offset, from the correlations (offset, monomial of a, monomial of b)."""
    moments = moments / moments[:, -1:, -1:]
    normal = moments[:, _MONOMIAL[:, None, :, None], _MONOMIAL[None, :, None, :]].reshape(-1, 9, 9)
    gradient = np.kron(moments[:, _MONOMIAL, -1], _XY) + np.kron(_XY, moments[:, -1, _MONOMIAL])
    # F's constant term has no gradient, and is eliminated.
    centred = normal[:, :8, :8] - normal[:, :8, 8:] * normal[:, 8:, :8]
    whitening = np.linalg.inv(np.linalg.cholesky(gradient[:, :8, :8] + 1e-6 * np.eye(8)))
    return np.linalg.eigvalsh(whitening @ centred @ whitening.mT)[:, 0].clip(0)
