"""Undoes a detector's swaps of left and right, frame by frame, against the body filter's prediction.

Each usual swap is scored by the Cauchy loss of its keypoints' residuals, after their median is taken out.
"""

from dataclasses import dataclass

import numpy as np

from body.keypoints import GROSS_ERROR_S, INLIER_M
from body.sides import SWAPS
from realtime.tracking.joints.measurements import ProjectionModel
from realtime.tracking.observation import Observation
from stereomocap_base.arrays import Indices, Mask, nan_quantile
from stereomocap_base.losses import CauchyLoss


@dataclass(frozen=True)
class LeftRightOptions:
    swap_cost: float = 3.0  # the negative log prior of any swap


class LeftRightCorrector:
    def __init__(self, cameras: int, options: LeftRightOptions) -> None:
        self._options = options
        self._swaps = np.zeros(cameras, int)
        self._swapped_for_s = np.zeros(cameras)

    def correct(self, view: Observation, model: ProjectionModel, interval_s: float) -> Observation:
        residuals = model.residuals(view.usable.take(SWAPS, 0))
        residuals -= [nan_quantile(residuals[0, :, 0]), nan_quantile(residuals[0, :, 1])]
        costs = np.fmax(CauchyLoss(1.0).cost(np.vecdot(residuals, residuals) / INLIER_M**2), 0).sum(1)
        costs[1:] += self._options.swap_cost
        swap = self._swaps[view.camera] = int(costs.argmin())
        self._swapped_for_s[view.camera] = self._swapped_for_s[view.camera] + interval_s if swap else 0
        return view.reordered(SWAPS[swap]) if swap else view

    @property
    def has_swaps(self) -> bool:
        return bool(self._swaps.any())

    def filter_swap(self, active: Mask) -> Indices | None:
        """If all the `active` cameras have seemed swapped for long, the filter is: the order that corrects it.

        Between them, they must have seemed so for longer than a gross error lasts.
        """
        if not active.any() or self._swapped_for_s[active].min() * active.sum() <= GROSS_ERROR_S:
            return None
        order = SWAPS[self._swaps[active].min()]
        self._swaps[:] = 0
        self._swapped_for_s[:] = 0
        return np.asarray(order)
