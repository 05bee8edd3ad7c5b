"""Undoes a detector's swaps of left and right, frame by frame, against the body filter's prediction.

Each usual swap is scored by the Cauchy loss of its keypoints' residuals, after their median is taken out.
The filter itself may be the one that is swapped, above all if it started during a swap. Two tests catch that: a swap
that lasts must also triangulate better with another view, and the cameras must not all seem swapped at once.
Neither is needed where two views show that the person's back is turned: a detector may then swap all sides for long.
"""

from dataclasses import dataclass

import numpy as np

from body.keypoints import ERROR_MEMORY_S, GROSS_ERROR_S, INLIER_M
from body.sides import SWAPS, shows_back
from realtime.tracking.joints.measurements import ProjectionModel
from realtime.tracking.joints.reinitialiser import plausibility, triangulate_views
from realtime.tracking.observation import Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Indices, Mask, nan_quantile
from stereomocap_base.losses import CauchyLoss


@dataclass(frozen=True)
class LeftRightOptions:
    # The negative log priors of a new swap, and of the one in the frame before.
    starting_cost: float = 3.0
    continuing_cost: float = 0.9


class LeftRightCorrector:
    def __init__(self, cameras: int, options: LeftRightOptions) -> None:
        self._options = options
        self._swaps = np.zeros(cameras, int)
        self._swapped_for_s = np.zeros(cameras)

    def correct(
        self, view: Observation, others: list[Observation], model: ProjectionModel, interval_s: float, scene: SceneModel
    ) -> tuple[Indices | None, Mask | None]:
        """The order that corrects the view, if any. If the filter has joints the wrong way round, also those."""
        camera = view.camera
        swap = self._likeliest_swap(view, model)
        wrong = None
        if swap == len(SWAPS) - 1 and others and shows_back(model.points, scene.geometry.centres[camera]):
            self._swapped_for_s[camera] = -interval_s
        if swap and others and self._swapped_for_s[camera] > ERROR_MEMORY_S:
            moved = SWAPS[swap] != SWAPS[0]
            straight, crossed = (
                np.nansum(plausibility(triangulate_views(scene.cameras, [each, *others]), scene.bone_lengths)[moved])
                for each in (view, view.reordered(SWAPS[swap]))
            )
            if straight > crossed or (straight == crossed > 0 and self._swapped_for_s[camera] > GROSS_ERROR_S):
                swap = 0
                wrong = moved
        self._swaps[camera] = swap
        self._swapped_for_s[camera] = self._swapped_for_s[camera] + interval_s if swap else 0
        return (SWAPS[swap] if swap else None), wrong

    def _likeliest_swap(self, view: Observation, model: ProjectionModel) -> int:
        residuals = model.residuals(view.usable.take(SWAPS, 0))
        residuals -= [nan_quantile(residuals[0, :, 0]), nan_quantile(residuals[0, :, 1])]
        costs = np.fmax(CauchyLoss(1.0).cost(np.vecdot(residuals, residuals) / INLIER_M**2), 0).sum(1)
        priors = np.full(len(SWAPS), self._options.starting_cost)
        priors[self._swaps[view.camera]] = self._options.continuing_cost
        priors[0] = 0
        return int((costs + priors).argmin())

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
