"""Undo a detector's swaps of left and right, frame by frame, against the body filter's prediction."""

from dataclasses import dataclass

import numpy as np

from body.sides import SWAPS
from realtime.tracking.joints import triangulation
from realtime.tracking.joints.inlier_history import InlierHistory
from realtime.tracking.joints.projection_model import ProjectionModel
from realtime.tracking.observation import Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Indices, Mask, nan_quantile


@dataclass(frozen=True)
class SideOptions:
    cost: float = 3.0  # in log likelihood, of starting a swap
    kept_discount: float = 0.7  # the share of that which going on with a swap is spared
    # A keypoint is usually this far from its prediction, and as far again as this speed takes it in a frame.
    miss_m: float = 0.05
    miss_m_s: float = 0.3
    # After `doubt_s` a swap is checked against another view, and after `longest_s` it must win that check.
    doubt_s: float = 0.1
    longest_s: float = 0.5
    # The filter itself is swapped once the cameras believed within `active_s` have between them said so for
    # `outvoted_s`. A young filter gives in after half its age, and `soonest_s`.
    active_s: float = 0.2
    outvoted_s: float = 0.6
    soonest_s: float = 0.05


class LeftRightCorrector:
    def __init__(self, cameras: int, options: SideOptions) -> None:
        self._options = options
        self._swaps, self._swapped_s = np.zeros(cameras, int), np.zeros(cameras)

    def _likeliest(self, view: Observation, sight: ProjectionModel, interval_s: float) -> int:
        options, before = self._options, self._swaps[view.camera]
        misses = sight.misses(view.usable.take(SWAPS, 0))
        misses -= [nan_quantile(misses[0, :, 0]), nan_quantile(misses[0, :, 1])]
        usual_m = options.miss_m + options.miss_m_s * interval_s
        costs = np.fmax(np.log1p(np.vecdot(misses, misses) / usual_m**2), 0).sum(1)
        costs[1:] += options.cost
        costs[before] -= options.kept_discount * options.cost * (before > 0)
        return int(costs.argmin())

    def mend(
        self, view: Observation, sight: ProjectionModel, others: list[Observation], interval_s: float, scene: SceneModel
    ) -> tuple[Observation, Mask | None]:
        """The view as it should be; and the joints that the filter has the wrong way round, if it turns out so."""
        camera, swap, wrong = view.camera, self._likeliest(view, sight, interval_s), None
        if swap and others and self._swapped_s[camera] > self._options.doubt_s:
            moved = SWAPS[swap] != SWAPS[0]
            straight, crossed = (
                triangulation.credible(scene, [each, *others])[moved].sum()
                for each in (view, view.reordered(SWAPS[swap]))
            )
            if straight > crossed or (straight == crossed > 0 and self._swapped_s[camera] > self._options.longest_s):
                swap, wrong = 0, moved
        self._swaps[camera] = swap
        self._swapped_s[camera] = self._swapped_s[camera] + interval_s if swap else 0
        return (view.reordered(SWAPS[swap]) if swap else view), wrong

    def outvoted(self, credence: InlierHistory, time_s: float, age_s: float) -> Indices | None:
        """If every active camera has seemed swapped for long, the filter is: the order that renames its joints."""
        if not self._swaps.any():
            return None
        options = self._options
        active = credence.seeing(time_s, options.active_s).any(1)
        patience_s = min(options.outvoted_s / max(active.sum(), 1), age_s / 2 + options.soonest_s)
        if not active.any() or self._swapped_s[active].min() <= patience_s:
            return None
        order = SWAPS[self._swaps[active].min()]
        self._swaps[:], self._swapped_s[:] = 0, 0
        return np.asarray(order)
