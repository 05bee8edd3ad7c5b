"""Tells apart the people in a keypoint file, from frame to frame."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from body.keypoints import Person
from stereomocap_base.arrays import Array, nan_quantile

# Somebody who reappears this soon, and nearer than this share of their own size, is the same person.
MEMORY_S = 0.5
NEAR_SHARE = 0.3


class IdentityAssigner:
    """Gives each person an identity that lasts, since detectors list people in no steady order."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[float, Array]] = {}
        self._identities = itertools.count()

    def identify(self, time_s: float, found: list[tuple[Array, Array]]) -> tuple[Person, ...]:
        """The people of one frame, the most prominent first, from their points and confidences."""
        found = sorted((each for each in found if each[1].any()), key=lambda each: -_extent(each[0]) * each[1].sum())
        self._last = {identity: last for identity, last in self._last.items() if time_s - last[0] <= MEMORY_S}
        known = list(self._last)
        matched: dict[int, int] = {}
        if found and known:
            now = np.array([points for points, _ in found])
            then = np.array([self._last[each][1] for each in known])
            distances = nan_quantile(np.linalg.norm(now[:, None] - then, axis=-1), axis=-1)
            distances = np.fmin(distances / np.array([_extent(points) for points in now])[:, None], NEAR_SHARE)
            rows, columns = linear_sum_assignment(distances)
            matched = {r: known[c] for r, c in zip(rows, columns, strict=True) if distances[r, c] < NEAR_SHARE}
        people = tuple(
            Person(points, confidence, matched[row] if row in matched else next(self._identities))
            for row, (points, confidence) in enumerate(found)
        )
        self._last |= {person.identity: (time_s, person.points) for person in people}
        return people


def _extent(points: Array) -> float:
    return max(float(np.linalg.norm(np.nanmax(points, 0) - np.nanmin(points, 0))), 1.0)
