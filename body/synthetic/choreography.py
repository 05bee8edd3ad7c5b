"""What the built-in performer does: a table with one row a beat, where a beat is the time of one step."""

from dataclasses import dataclass

import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.rotations import wrap_angle

# Rows before time zero, so that the first frames are blended from a full set of neighbours.
LEAD_IN = 4
FRONT_RAD = -np.pi / 2
AREA_RADIUS_M = 1.0
BEATS_S = (0.52, 0.62)

# Degrees, but for `squat` (share of leg length) and `busy` (0 lets an arm swing with the walk, 1 stops it).
# An arm is raised by `lift` in a plane that is turned `out` from straight ahead, and bent by `bend`.
REST = {"squat": 0.0, "lean": 2.0, "tilt": 0.0, "twist": 0.0, "look": 0.0}
ARM_REST = {"lift": 12.0, "out": 80.0, "bend": 22.0, "wave": 0.0, "busy": 0.0}
REST |= {f"{side}_{name}": value for side in ("left", "right") for name, value in ARM_REST.items()}


@dataclass(frozen=True, eq=False)
class Choreography:
    """Row `k` is reached at `(k - LEAD_IN) * beat_s`, when the left foot (even rows) or the right one lands.

    `place` is (row, xy), the point on the path beside which the foot lands; `heading_rad` and each of `posture`
    (see `REST`) are (row,).
    """

    beat_s: float
    step_width_m: float
    place: Array
    heading_rad: Array
    posture: dict[str, Array]


def straight_walk(duration_s: float, step_length_m: float, step_width_m: float, beat_s: float) -> Choreography:
    """Even steps along +X."""
    steps = np.arange(_rows(duration_s, beat_s)) - LEAD_IN
    level = np.zeros(len(steps))
    place = np.column_stack([steps * step_length_m, level])
    return Choreography(beat_s, step_width_m, place, level, {name: level + value for name, value in REST.items()})


def improvise(duration_s: float, seed: int) -> Choreography:
    """Walks to and fro, with gestures between them. A longer choreography begins with the shorter one."""
    rng = np.random.default_rng(seed)
    beat_s = rng.uniform(*BEATS_S)
    start = np.array([rng.choice([-0.7, 0.7]), rng.uniform(-0.3, 0.3)])
    writer = ChoreographyWriter(rng, beat_s, start, FRONT_RAD + rng.uniform(-0.2, 0.2))
    writer.hold(LEAD_IN, {})
    while not writer.lasts(duration_s):
        for gesture in rng.permutation(len(GESTURES)):
            writer.walk_across()
            writer.hold(4, GESTURES[gesture](rng))
    return writer.choreography()


def _rows(duration_s: float, beat_s: float) -> int:
    return int(duration_s / beat_s) + 3 * LEAD_IN


class ChoreographyWriter:
    """Writes rows one at a time, from where the last one left off."""

    def __init__(self, rng: np.random.Generator, beat_s: float, place: Array, heading: float) -> None:
        self.rng = rng
        self.beat_s = beat_s
        self.place = place
        self.heading = heading
        self.rows: list[tuple[Array, float, dict[str, float]]] = []

    @property
    def end_s(self) -> float:
        """When the last row is reached."""
        return (len(self.rows) - 1 - LEAD_IN) * self.beat_s

    def lasts(self, duration_s: float) -> bool:
        return len(self.rows) >= _rows(duration_s, self.beat_s)

    def choreography(self) -> Choreography:
        place, heading, postures = zip(*self.rows, strict=True)
        posture = {name: np.array([row.get(name, rest) for row in postures]) for name, rest in REST.items()}
        return Choreography(self.beat_s, 0.2, np.array(place), np.array(heading), posture)

    def hold(self, beats: int, posture: dict[str, float]) -> None:
        self.rows += [(self.place, self.heading, posture)] * (beats - 1) + [(self.place, self.heading, {})]

    def walk_across(self) -> None:
        azimuth = np.arctan2(-self.place[1], -self.place[0]) + self.rng.uniform(-1.0, 1.0)
        self.walk_to(AREA_RADIUS_M * self.rng.uniform(0.7, 1.0) * np.array([np.cos(azimuth), np.sin(azimuth)]))

    def walk_to(self, goal: Array) -> None:
        """Or nearly; and then turns to the front."""
        posture = {"look": self.rng.uniform(-20, 20)}
        if self.rng.random() < 0.5:
            posture |= _reach(self.rng) | {"lean": 3.0, "tilt": 0.0}
        pace_m = self.rng.uniform(0.42, 0.52)
        for _ in range(12):
            way = goal - self.place
            if np.linalg.norm(way) < 0.25:
                break
            left_to_turn = self._turn_to(float(np.arctan2(way[1], way[0])))
            length = min(pace_m, float(np.linalg.norm(way))) * max(np.cos(left_to_turn), 0.0)
            self.place = self.place + length * np.array([np.cos(self.heading), np.sin(self.heading)])
            self.rows.append((self.place, self.heading, posture))
        front = FRONT_RAD + self.rng.uniform(-0.6, 0.6)
        while True:
            left_to_turn = self._turn_to(front)
            self.rows.append((self.place, self.heading, {}))
            if abs(left_to_turn) < 1e-9:
                return

    def _turn_to(self, azimuth: float) -> float:
        """Turns as far as one step allows, and returns the angle that is left."""
        angle = float(wrap_angle(np.asarray(azimuth - self.heading)))
        step_rad = float(np.clip(angle, -0.75, 0.75))
        self.heading += step_rad
        return angle - step_rad


def _arm(side: str, **angles: float) -> dict[str, float]:
    return {f"{side}_{name}": value for name, value in {"busy": 1.0, **angles}.items()}


def _arms(**angles: float) -> dict[str, float]:
    return _arm("left", **angles) | _arm("right", **angles)


def _squat(rng: np.random.Generator) -> dict[str, float]:
    return {"squat": rng.uniform(0.25, 0.4), "lean": 28.0} | _arms(lift=100, out=rng.uniform(15, 40), bend=15)


def _reach(rng: np.random.Generator) -> dict[str, float]:
    side, sign = ("left", 1) if rng.random() < 0.5 else ("right", -1)
    trunk = {"lean": rng.uniform(0, 15), "tilt": -sign * rng.uniform(3, 12), "twist": -sign * rng.uniform(0, 15)}
    return trunk | _arm(side, lift=rng.uniform(80, 150), out=rng.uniform(20, 70), bend=rng.uniform(10, 40))


def _wave(rng: np.random.Generator) -> dict[str, float]:
    return _arm("left" if rng.random() < 0.5 else "right", lift=rng.uniform(95, 115), out=65, bend=70, wave=25)


def _stretch(rng: np.random.Generator) -> dict[str, float]:
    return {"twist": rng.uniform(-25, 25)} | _arms(lift=rng.uniform(85, 140), out=75, bend=rng.uniform(10, 35))


GESTURES = (_squat, _reach, _wave, _stretch)
