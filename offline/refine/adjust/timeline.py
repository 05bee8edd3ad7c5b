"""Evenly spaced knots over the stretches of a take in which somebody is seen."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from stereomocap_base.arrays import Array, Indices, Mask

FEWEST_KNOTS = 3


@dataclass(frozen=True, eq=False)
class Sampling:
    """How some times read the knots: a parabola through knots `first`, `first + 1` and `first + 2`.

    `weights` and `rate_weights` (per second) are (time, 3). Both are zero at times that are not `inside` the timeline.
    """

    knots: int
    first: Indices
    weights: Array
    rate_weights: Array
    inside: Mask

    def _matrix(self, weights: Array) -> csr_array:
        count, width = weights.shape
        columns = (self.first[:, None] + np.arange(width)).ravel()
        return csr_array((weights.ravel(), columns, width * np.arange(count + 1)), shape=(count, self.knots))

    def read(self, values: Array) -> Array:
        """(knot, ...) to (time, ...)."""
        return (self._matrix(self.weights) @ values.reshape(self.knots, -1)).reshape(len(self.first), *values.shape[1:])

    def rate(self, values: Array) -> Array:
        return (self._matrix(self.rate_weights) @ values.reshape(self.knots, -1)).reshape(-1, *values.shape[1:])

    def spread(self, values: Array, lag: int | None = None) -> Array:
        """(time, ...) summed onto the knots: by each knot's weight, times that of the knot `lag` later if given."""
        weights = self.weights if lag is None else self.weights[:, : 3 - lag] * self.weights[:, lag:]
        return (self._matrix(weights).T @ values.reshape(len(values), -1)).reshape(self.knots, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Timeline:
    """Knots at `origin_s + ticks * step_s`. Consecutive ticks make a stretch; stretches know nothing of each other."""

    origin_s: float
    step_s: float
    ticks: Indices

    @classmethod
    def covering(cls, seen_s: Array, origin_s: float, step_s: float, longest_gap_s: float) -> Self:
        """Stretches over the times `seen_s`, broken at longer gaps."""
        ticks = np.unique(np.rint((seen_s - origin_s) / step_s).astype(np.intp))
        runs = np.split(ticks, np.flatnonzero(np.diff(ticks) > max(longest_gap_s / step_s, FEWEST_KNOTS + 2)) + 1)
        return cls(origin_s, step_s, np.concatenate([np.arange(run[0] - 1, run[-1] + 2) for run in runs]))

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def time_s(self) -> Array:
        return self.origin_s + self.ticks * self.step_s

    @cached_property
    def stretches(self) -> list[slice]:
        ends = [0, *(np.flatnonzero(np.diff(self.ticks) > 1) + 1), len(self)]
        return [slice(int(start), int(end)) for start, end in pairwise(ends)]

    def unbroken(self, order: int) -> Mask:
        """(knot - order,): whether a knot and the `order` after it are in one stretch."""
        return np.asarray(self.ticks[order:] - self.ticks[: len(self) - order] == order)

    def only(self, chosen: Mask) -> Self:
        """The chosen knots, less any left in a stretch too short to interpolate."""
        ticks = self.ticks[chosen]
        runs = np.split(ticks, np.flatnonzero(np.diff(ticks) > 1) + 1)
        kept = [run for run in runs if len(run) >= FEWEST_KNOTS]
        return type(self)(self.origin_s, self.step_s, np.concatenate([ticks[:0], *kept]))

    def sample(self, time_s: Array) -> Sampling:
        place = (time_s - self.origin_s) / self.step_s
        starts = np.flatnonzero(self.unbroken(2))
        middles = self.ticks[starts + 1]
        nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, place)
        u = place - middles[nearest]
        inside = np.abs(u) <= 1 + 1e-6
        weights = np.stack([u * (u - 1) / 2, 1 - u * u, u * (u + 1) / 2], -1) * inside[:, None]
        rate_weights = np.stack([u - 0.5, -2 * u, u + 0.5], -1) * inside[:, None] / self.step_s
        return Sampling(len(self), starts[nearest], weights, rate_weights, inside)
