"""Choreographies for several performers who share a floor.

Whoever is first to run out of rows chooses their next walk. It keeps clear of every place that the others have still to
reach, and of where they will then stand, so nobody is ever in another's way.
"""

import copy
import threading
from collections.abc import Sequence

import numpy as np

from body.synthetic.choreography import BEATS_S, FRONT_RAD, GESTURES, LEAD_IN, Choreography, ChoreographyWriter
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import wrap_angle
from stereomocap_base.vectors import length

# The floor that they share is an ellipse.
STAGE_CENTRE = np.array([0.0, 0.85])
STAGE_RADII_M = np.array([1.7, 1.35])
# By the number of performers: where each starts, and where their first walks lead. The first keeps to the front. In
# the first walk nobody hides another from an onlooker who stands 3.5 m towards -Y and 1.7 m to either side.
OPENINGS = {
    2: [((-0.3, -0.4), (-1.05, -0.1), (1.2, 0.0)), ((1.6, 1.3), (0.7, 1.7), (-1.2, 1.6))],
    3: [((-0.3, -0.4), (-1.0, -0.15)), ((1.6, 1.3), (0.5, 1.6)), ((-0.45, 1.3), (-1.4, 1.6))],
    4: [
        ((-0.8, 0.15), (-0.85, -0.4), (-0.8, 0.15)),
        ((1.7, 1.8), (1.5, 1.1), (1.7, 1.8)),
        ((0.7, 2.2), (0.45, 1.4), (0.6, 2.2)),
        ((-1.3, 2.3), (-1.4, 1.55), (-1.3, 2.3)),
    ],
}
# The least distance between two paths, and between two people who stand and may stretch their arms.
PASSING_M = 1.0
STANDING_M = 1.4
SHORTEST_WALK_M = 0.9
# Seen from an onlooker, two people who stand this far apart do not hide each other.
APART_RAD = 0.17
GOALS_DRAWN = 300
GOALS_TRIED = 6
# A body trails its rows by up to this many.
TRAILING_ROWS = 2


class Troupe:
    """Any thread may call. They pass in front of each other, but try not to stop there, as seen by the `onlookers`."""

    def __init__(self, count: int, seed: int, onlookers: Sequence[Sequence[float]]) -> None:
        """Each onlooker is a place (xy)."""
        self._rng = np.random.default_rng([seed, count])
        self._onlookers = np.array(onlookers, float)
        self._lock = threading.Lock()
        self._writers = [self._opened(*places) for places in np.array(OPENINGS[count])]
        self._written_s = -1.0
        self._choreographies: list[Choreography] = []

    def choreography(self, number: int, duration_s: float) -> Choreography:
        """Of one performer, for at least that long. A longer one begins with the shorter one."""
        with self._lock:
            if duration_s > self._written_s:
                while not all(writer.lasts(duration_s) for writer in self._writers):
                    self._continue(min(self._writers, key=lambda writer: writer.end_s))
                self._choreographies = [writer.choreography() for writer in self._writers]
                self._written_s = duration_s
            return self._choreographies[number]

    def _opened(self, start: Array, *goals: Array) -> ChoreographyWriter:
        writer = ChoreographyWriter(self._rng, self._rng.uniform(*BEATS_S), start, FRONT_RAD)
        writer.hold(LEAD_IN, {})
        for goal in goals:
            writer.walk_to(goal)
            self._gesture(writer)
        return writer

    def _continue(self, writer: ChoreographyWriter) -> None:
        """A walk, if there is room for one, and then a gesture."""
        paths = [_path_from(other, writer.end_s) for other in self._writers if other is not writer]
        taken = np.concatenate(paths)
        standing = np.array([path[-1] for path in paths])
        for goal in self._goals(writer.place, taken, standing)[:GOALS_TRIED]:
            trial = copy.copy(writer)
            trial.rows = []
            trial.walk_to(goal)
            if _nearest_m(np.array([place for place, *_ in trial.rows]), taken).min() >= PASSING_M:
                writer.rows += trial.rows
                writer.place = trial.place
                writer.heading = trial.heading
                break
        self._gesture(writer)

    def _goals(self, start: Array, taken: Array, standing: Array) -> Array:
        """Places (goal, xy) with room to stand and a free line to them.

        Those in clear view come first, and among them those that lead in front of somebody, or behind them.
        Failing that, those come first that leave the others room to do so.
        """
        azimuth = self._rng.uniform(0, 2 * np.pi, GOALS_DRAWN)
        radius = np.sqrt(self._rng.random((GOALS_DRAWN, 1)))
        goals = STAGE_CENTRE + STAGE_RADII_M * radius * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
        is_free = _nearest_m(np.linspace(start, goals, 8), taken).min(0) >= PASSING_M
        has_room = _nearest_m(goals, standing) >= STANDING_M
        goals = goals[is_free & has_room & (length(goals - start) >= SHORTEST_WALK_M)]
        before_rad = wrap_angle(self._bearings(start[None]) - self._bearings(standing))
        after_rad = wrap_angle(self._bearings(goals)[:, None] - self._bearings(standing))
        crosses = (before_rad * after_rad < 0).any((1, 2))
        leaves_lane = np.abs(goals[:, 1:] - standing[:, 1]).min(1) >= STANDING_M
        clearness = np.minimum(np.abs(after_rad).min((1, 2)), APART_RAD)
        return goals[np.lexsort((~leaves_lane, ~crosses, -clearness))]

    def _bearings(self, places: Array) -> Array:
        """Of each place from each onlooker, as (place, onlooker)."""
        ways = places[:, None] - self._onlookers
        return np.arctan2(ways[..., 1], ways[..., 0])

    def _gesture(self, writer: ChoreographyWriter) -> None:
        writer.hold(4, GESTURES[self._rng.integers(len(GESTURES))](self._rng))


def _path_from(writer: ChoreographyWriter, time_s: float) -> Array:
    """The places (row, xy) that a performer has not yet left behind at that time."""
    first = min(int(time_s / writer.beat_s) + LEAD_IN - TRAILING_ROWS, len(writer.rows) - 1)
    return np.array([place for place, *_ in writer.rows[first:]])


def _nearest_m(places: Array, others: Array) -> Array:
    """How far each of `places` (..., xy) is from the nearest of `others` (other, xy)."""
    return length(places[..., None, :] - others).min(-1)
