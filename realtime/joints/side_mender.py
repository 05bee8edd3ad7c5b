"""Undo a detector's swaps of left and right, frame by frame, against the body filter's prediction."""

from dataclasses import dataclass

import numpy as np

from body.bones import quiet_quantile
from body.sides import SWAPS
from body.skeleton import Indices, Mask
from realtime.joints import seeding
from realtime.joints.body_rows import Sight
from realtime.observation import Observation
from realtime.stage import Stage


@dataclass(frozen=True)
class SideOptions:
    cost: float = 3.0  # in log likelihood, of starting a swap
    miss_m: float = 0.05  # how far a keypoint usually is from its prediction
    # After `doubt_s` a swap is checked against another view, and after `longest_s` it must win that check.
    doubt_s: float = 0.1
    longest_s: float = 0.5


class SideMender:
    def __init__(self, cameras: int, options: SideOptions) -> None:
        self._options = options
        self._swaps, self._swapped_s = np.zeros(cameras, int), np.zeros(cameras)

    def _likeliest(self, view: Observation, sight: Sight, interval_s: float) -> int:
        options, before = self._options, self._swaps[view.camera]
        misses = sight.misses(view.usable[SWAPS])
        misses -= [quiet_quantile(misses[0, :, 0]), quiet_quantile(misses[0, :, 1])]
        costs = np.fmax(np.log1p(np.vecdot(misses, misses) / (options.miss_m + 0.3 * interval_s) ** 2), 0).sum(1)
        costs[1:] += options.cost
        costs[before] -= 0.7 * options.cost * (before > 0)
        return int(costs.argmin())

    def mend(
        self, view: Observation, sight: Sight, others: list[Observation], interval_s: float, stage: Stage
    ) -> tuple[Observation, Mask | None]:
        """The view as it should be; and the joints that the filter has the wrong way round, if it turns out so."""
        camera, swap, wrong = view.camera, self._likeliest(view, sight, interval_s), None
        if swap and others and self._swapped_s[camera] > self._options.doubt_s:
            moved = SWAPS[swap] != SWAPS[0]
            straight, crossed = (
                seeding.credible(stage, [each, *others])[moved].sum() for each in (view, view.reordered(SWAPS[swap]))
            )
            if straight > crossed or (straight == crossed > 0 and self._swapped_s[camera] > self._options.longest_s):
                swap, wrong = 0, moved
        self._swaps[camera] = swap
        self._swapped_s[camera] = self._swapped_s[camera] + interval_s if swap else 0
        return (view.reordered(SWAPS[swap]) if swap else view), wrong

    def outvoted(self, active: Mask, age_s: float) -> Indices | None:
        """If every active camera has seemed swapped for long, the filter is: the order that renames its joints."""
        patience_s = min(self._options.longest_s * 1.2 / max(active.sum(), 1), age_s / 2 + 0.05)
        if not active.any() or self._swapped_s[active].min() <= patience_s:
            return None
        order = SWAPS[self._swaps[active].min()]
        self._swaps[:], self._swapped_s[:] = 0, 0
        return np.asarray(order)
