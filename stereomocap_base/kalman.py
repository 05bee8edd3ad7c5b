"""The steps of a Kalman filter with many states, in place. filterpy's general form costs five times as much."""

import numpy as np
from scipy.linalg.blas import dgemm, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from stereomocap_base.arrays import Array


def add_acceleration_noise(covariance: Array, density: Array, step_s: float) -> None:
    """Adds the process noise of a white acceleration with the spectral density Q (n, n):

        [[dt³ / 3, dt² / 2], [dt² / 2, dt]] (x) Q

    The state begins with n positions, and ends with their n velocities.
    """
    positions, velocities = slice(0, len(density)), slice(-len(density), None)
    between = step_s**2 / 2 * density
    covariance[positions, positions] += step_s**3 / 3 * density
    covariance[positions, velocities] += between
    covariance[velocities, positions] += between
    covariance[velocities, velocities] += step_s * density


def kalman_update(
    state: Array, covariance: Array, cross_covariance: Array, innovation_covariance: Array, innovation: Array
) -> Array:
    """Updates x and P, given H P, S = H P H' + R and the innovation r. H P and S are overwritten.

    With the Cholesky factor S = L L' and G = P H' L'^-1, the update is x += G L^-1 r and P -= G G'.
    x and r may have several columns. P must be C-contiguous. Returns the whitened innovation L^-1 r.
    """
    factor, failed = dpotrf(innovation_covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the innovation covariance is not positive definite")
    gain = dtrsm(1.0, factor, cross_covariance.T, side=1, lower=True, trans_a=1, overwrite_b=True)
    whitened = (
        dtrsv(factor, innovation, lower=True) if innovation.ndim == 1 else dtrsm(1.0, factor, innovation, lower=True)
    )
    state += gain @ whitened
    dgemm(-1.0, gain, gain, 1.0, covariance.T, trans_b=True, overwrite_c=True)
    return np.asarray(whitened)
