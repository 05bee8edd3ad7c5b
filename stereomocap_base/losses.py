"""Robust losses. Each takes squared residuals s = |r|², and has a scale c at which it starts to doubt them.

A fit lowers sum rho(s). Its gradient is that of least squares with the weights w(s) = rho'(s), which run from 1 to 0.
Zhang, "Parameter Estimation Techniques: A Tutorial with Application to Conic Fitting", has the usual forms.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stereomocap_base.arrays import Array


@dataclass(frozen=True, eq=False)
class RobustLoss(ABC):
    scale: float | Array

    @abstractmethod
    def cost(self, squared: Array) -> Array:
        """rho(s), which is s for a small residual."""

    @abstractmethod
    def weight(self, squared: Array) -> Array:
        """rho'(s)."""

    def robustified(self, residuals: Array) -> Array:
        """Residual vectors (..., n), shortened so that their squared lengths are rho(s): for a plain solver."""
        squared = np.vecdot(residuals, residuals)[..., None] + 1e-12
        return residuals * np.sqrt(self.cost(squared) / squared)


class CauchyLoss(RobustLoss):
    """rho(s) = c² log(1 + s / c²). The weight is a half at |r| = c, and an outlier keeps a little pull."""

    def cost(self, squared: Array) -> Array:
        return self.scale**2 * np.log1p(squared / self.scale**2)

    def weight(self, squared: Array) -> Array:
        return 1 / (1 + squared / self.scale**2)


class GemanMcClureLoss(RobustLoss):
    """rho(s) = s / (1 + s / c²). No outlier costs more than c², so it suits data that are mostly outliers."""

    def cost(self, squared: Array) -> Array:
        return squared / (1 + squared / self.scale**2)

    def weight(self, squared: Array) -> Array:
        return 1 / (1 + squared / self.scale**2) ** 2


class DynamicCovarianceLoss(RobustLoss):
    """Least squares up to |r| = c, and Geman-McClure's tail beyond: a soft gate that leaves inliers their full weight.

    Agarwal et al., "Robust Map Optimization Using Dynamic Covariance Scaling".
    """

    def cost(self, squared: Array) -> Array:
        limit = self.scale**2
        return np.where(squared < limit, squared, 3 * limit - 4 * limit**2 / (limit + squared))

    def weight(self, squared: Array) -> Array:
        return np.minimum(2 / (1 + squared / self.scale**2), 1) ** 2
