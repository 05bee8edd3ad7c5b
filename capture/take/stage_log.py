"""The lines of one stage's file, `live.jsonl` or `refined.jsonl`."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from body.hands.skeleton import Hands, finger_motion
from body.motion import Motion
from body.skeleton import BODY, Skeleton
from calib.geometry.camera import RigHistory
from calib.setup import MOST_PEOPLE
from capture import serialisation
from capture.serialisation import Record
from capture.take.following import Identities
from stereomocap_base.arrays import Array

ABSENT = "searching"


class _Pose(NamedTuple):
    points: Array
    views: np.ndarray
    state: str
    hands: Hands | None = None


class StageLog:
    """What has been read of the file. Its rows hold the joints of `skeleton`."""

    def __init__(self, skeleton: Skeleton, cameras: int) -> None:
        self._skeleton = skeleton
        self._cameras = cameras
        self._time_s: list[float] = []
        self._rows: list[dict[int, _Pose]] = []
        self.people = 1
        self.has_hands = False
        self.rigs: RigHistory = []
        self.details: Record = {}
        self.identities: Identities = {}

    def add(self, record: Record) -> None:
        """Raises one of `serialisation.MALFORMED`."""
        if "points" in record:
            self._add_row(record)
        elif "rig" in record:
            rig = serialisation.read_rig(record["rig"])
            if len(rig) != self._cameras:
                raise ValueError("the rig does not match the sources")
            self.rigs.append((serialisation.number(record["time"]), rig))
        elif "details" in record:
            self.details |= record["details"]
        elif "identities" in record:
            changes = [
                (serialisation.number(at_s), each if each is None else int(each)) for at_s, each in record["identities"]
            ]
            self.identities[int(record["person"]), int(record["camera"])] = sorted(changes, key=lambda each: each[0])
        elif "joints" in record:
            if self._rows:
                raise ValueError("the joints are named after the first row")
            self._skeleton = serialisation.read_skeleton(record["joints"])

    def _add_row(self, record: Record) -> None:
        others = record.get("others", [])
        if not isinstance(others, list) or len(others) >= MOST_PEOPLE:
            raise ValueError(f"a row holds up to {MOST_PEOPLE} people")
        time_s = serialisation.number(record["time"])
        row = {
            number: _Pose(
                *serialisation.read_pose(own, self._skeleton), str(own.get("state", "")), serialisation.read_hands(own)
            )
            for number, own in enumerate([record, *others])
            if own is not None
        }
        self._time_s.append(time_s)
        self._rows.append(row)
        self.people = max(self.people, max(row) + 1)
        self.has_hands |= row[0].hands is not None

    def _poses(self, person: int) -> list[_Pose]:
        absent = _Pose(np.full((len(self._skeleton), 3), np.nan), np.zeros(len(self._skeleton), int), ABSENT)
        return [row.get(person, absent) for row in self._rows]

    def motion(self, person: int) -> Motion:
        if not self._rows:
            return Motion(np.zeros(0), np.zeros((0, len(BODY), 3)), np.zeros((0, len(BODY)), int))
        points, views = map(np.array, zip(*(pose[:2] for pose in self._poses(person)), strict=True))
        return Motion(np.array(self._time_s), points, views, self._skeleton).on(BODY)

    def fingers(self, person: int) -> Motion | None:
        if not self.has_hands:
            return None
        rows = [pose.hands or Hands.unknown() for pose in self._poses(person)]
        return finger_motion(np.array(self._time_s), rows)

    def states(self, person: int) -> list[str]:
        return [pose.state for pose in self._poses(person)]

    def details_of(self, person: int) -> Record:
        """For a further person, their own entry in "others" takes the place of what is said of the first."""
        if person == 0:
            return dict(self.details)
        others = self.details.get("others")
        own = others[person - 1] if isinstance(others, list) and person <= len(others) else None
        of_rig = {key: value for key, value in self.details.items() if key not in OF_PERSON}
        return of_rig | (own if isinstance(own, dict) else {})


# The details that are of one person. The rest are of the rig and the whole take.
OF_PERSON = ("height_m", "measures", "detected_again")


def refined_lines(
    motions: Sequence[Motion],
    rigs: RigHistory,
    details: Record,
    identities: Identities,
    skeleton: Skeleton,
    fingers: Sequence[Motion] = (),
) -> Iterator[Record]:
    """`motions` are everybody's, at the same times, as are any `fingers`. `skeleton` names the take's own joints."""
    first = motions[0]
    if first.skeleton != skeleton:
        yield {"joints": first.skeleton.names}
    yield {"details": details}
    for (person, camera), changes in identities.items():
        yield {"person": person, "camera": camera, "identities": changes}
    for time_s, rig in rigs:
        yield {"time": time_s, "rig": serialisation.of_rig(rig)}
    for row, time_s in enumerate(first.time_s.tolist()):
        hands = (Hands.of_row(each, row) for each in fingers)
        own, *others = (
            serialisation.of_pose(each.points[row], each.views[row], held)
            for each, held in itertools.zip_longest(motions, hands)
        )
        yield {"time": time_s} | own | serialisation.of_others(others)
