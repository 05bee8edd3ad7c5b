"""filterpy's Kalman update, for evidence that comes as a quadratic cost."""

import numpy as np
from filterpy.kalman import update

from stereomocap_base.arrays import Array


def information_update(covariance: Array, information: Array, gradient: Array) -> tuple[Array, Array]:
    """The step x from a filter's state, and its covariance, given the cost x' M x + 2 g' x.

    With M = H' H, that cost is the one of the measurement z = H x + v, where H' z = -g and v ~ N(0, I).
    """
    scales = np.sqrt(covariance.diagonal().clip(0))
    values, vectors = np.linalg.eigh(information * np.outer(scales, scales))
    # In the state's own standard deviations, a direction with this little information changes nothing.
    rows = vectors.T[values > 1e-9]
    if not len(rows):
        return np.zeros(len(gradient)), covariance
    roots = np.sqrt(values[values > 1e-9])
    jacobian = roots[:, None] * rows / np.where(scales > 0, scales, np.inf)
    measured = -rows @ (gradient * scales) / roots
    step, covariance = update(np.zeros(len(gradient)), covariance, measured, np.eye(len(rows)), jacobian)
    return step, covariance
