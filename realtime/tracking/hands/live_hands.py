"""The tracker's part in fingers: it says where to look for them, and adds them to everybody's rows."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from body.hands.skeleton import Hands
from body.skeleton import SIDES
from calib.geometry.camera import Camera
from capture.detection import ArmsTarget, Detection
from realtime.state import Pose
from realtime.tracking.hands.hand_tracker import HandTracker, Sighting, by_owner
from realtime.tracking.hands.tally import HandTally
from realtime.tracking.hands.targets import arms_target
from realtime.tracking.output_clock import SIMULTANEOUS_S
from realtime.tracking.people.member import Member
from stereomocap_base.arrays import Array, Mask

STALE_S = 0.4  # a hand or a pose from this long before a row is of no more use
FEWEST_POSES = 120  # before the user is told, as the capture goes on, why no fingers are seen


class LiveHands:
    def __init__(self, notify: Callable[[str], None]) -> None:
        self.tally = HandTally()
        self._notify = notify
        self._said: set[str] = set()
        self._trackers: WeakKeyDictionary[Member, HandTracker] = WeakKeyDictionary()
        self._latest: dict[int, tuple[float, Array, Member]] = {}  # by number: the last row that had a pose
        self._turns: dict[tuple[int, int, int], int] = {}  # by camera, person and side: when it was last chosen
        self._counter = itertools.count()
        self._waiting: list[Sighting] = []

    def targets(self, index: int, camera: Camera, most: int | None) -> tuple[ArmsTarget, ...]:
        """From the latest rows, whose arms the hands have mended. `camera` is the one at that index, in pixels.

        Of more hands than `most`, those that have waited longest are chosen.
        """
        if self._latest:
            self.tally.add_frame(had_time=most is None)
        found = (
            arms_target(camera, points, self._trackers[owner].lengths_m(points), number, owner.identities[index])
            for number, (_, points, owner) in self._latest.items()
            if most != 0
        )
        targets = list(filter(None, found))
        wanted = [(index, each.person, side) for each in targets for side in np.flatnonzero(each.lengths_px).tolist()]
        chosen = sorted(wanted, key=lambda hand: self._turns.get(hand, -1))[:most]
        self._turns |= dict.fromkeys(chosen, next(self._counter))
        for each in targets:
            each.lengths_px[[(index, each.person, side) not in chosen for side in range(len(SIDES))]] = 0
        return tuple(each for each in targets if each.lengths_px.any())

    def observe(self, detection: Detection, offset_s: float) -> None:
        self._waiting += [Sighting(detection.camera, detection.time_s + offset_s, each) for each in detection.hands]

    def added_to(self, poses: Sequence[Pose], owners: Sequence[Member | None], is_used: Mask) -> list[Pose]:
        """`poses` are one row, by number. `is_used` (camera,) says which cameras agree."""
        time_s, rig = poses[0].time_s, poses[0].rig
        due = [each for each in self._waiting if time_s - STALE_S < each.time_s <= time_s + SIMULTANEOUS_S]
        self._waiting = [each for each in self._waiting if each.time_s > time_s + SIMULTANEOUS_S]
        due = [each for each in due if rig and is_used[each.camera]]
        self._latest = {number: each for number, each in self._latest.items() if time_s - each[0] <= STALE_S}
        results = []
        for pose, owner, own in zip(poses, owners, by_owner(due, [each.points for each in poses], rig), strict=True):
            if owner is None or np.isnan(pose.points).all():
                results.append(replace(pose, hands=Hands.unknown()))
                continue
            tracker = self._trackers.get(owner) or self._trackers.setdefault(owner, HandTracker())
            points, hands = tracker.posed(pose.points, tracker.estimates(time_s, pose.points, rig, own))
            self._latest[owner.label] = time_s, points, owner
            self.tally.add(rig, points, tracker.lengths_m(points), hands)
            results.append(replace(pose, points=points, hands=hands))
        if self.tally.poses >= FEWEST_POSES and (cause := self.tally.cause()) and cause.code not in self._said:
            self._said.add(cause.code)
            self._notify(cause.message)
        return results
