"""A take of several people whose poses are known exactly."""

from dataclasses import dataclass

import numpy as np

from body.keypoints import Person
from body.motion import Motion
from body.synthetic.performer import perform
from calib.setup import Setup
from capture.detection import Detection
from capture.take.reader import SourceInfo, StoredTake
from capture.take.writer import TakeWriter
from tests.support.scenes import make_rig

HEIGHTS_M = (1.9, 1.5, 1.7)
PLACES_M = ([0, 0, 0], [1.2, 0.3, 0], [-1.2, 0.5, 0])
# Person 0 comes late, person 1 is away for a while, and only the refined stage has person 2.
AWAY = (slice(0, 10), slice(30, 45), slice(0, 0))
LIVE_PEOPLE = 2


@dataclass
class Group:
    """`truth` is (person, frame, joint, xyz), NaN while they are away."""

    take: StoredTake
    truth: np.ndarray
    rig: tuple

    @property
    def is_present(self):
        return np.isfinite(self.truth).all((2, 3))


def group_take(folder, frames=60):
    """The live stage follows person 1 under the detector's name for person 2, and the refined stage mends that."""
    time_s = np.arange(frames) / 30
    rig = make_rig(np.random.default_rng(3), distance_m=5.5)
    truth = np.array([perform(time_s + 2 + 3 * k, k, HEIGHTS_M[k]) + PLACES_M[k] for k in range(len(HEIGHTS_M))])
    for points, away in zip(truth, AWAY, strict=True):
        points[away] = np.nan
    views = 2 * np.isfinite(truth[..., 0])
    setup = Setup(tuple(camera.lens for camera in rig), HEIGHTS_M[0], people=LIVE_PEOPLE)
    sources = [SourceInfo(name, camera.lens.size) for name, camera in zip("ab", rig, strict=True)]
    with TakeWriter(folder, setup, sources) as writer:
        writer.add_rig(0.0, rig)
        for frame, at_s in enumerate(time_s.tolist()):
            poses = truth[:, frame]
            for index, camera in enumerate(rig):
                seen = [Person(camera.project(each), np.ones(len(each)), k) for k, each in enumerate(poses)]
                people = tuple(each for each in seen if np.isfinite(each.points).any())
                writer.add_detection(Detection(index, at_s, people), 0, 2)
            writer.add_row(at_s, poses[0], views[0, frame], others=[(poses[1], views[1, frame], "tracking")])
    first, *others = (Motion(time_s, *own) for own in zip(truth, views, strict=True))
    identities = {(k, camera): [(0.0, k)] for k in range(len(truth)) for camera in range(len(rig))}
    details = {"method": "adjust", "verdict": "good", "warnings": [], "notices": []}
    StoredTake.open(folder).save_refined(first, [(0.0, rig)], details, others, identities)
    return Group(StoredTake.open(folder), truth, rig)
