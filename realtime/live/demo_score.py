"""How far the demo's result is from the performer's true joints and cameras. The tracker never sees these."""

import collections

import numpy as np

from calib.geometry.camera import Rig
from capture.serialisation import Record
from capture.sources.demo.cameras import Demo
from realtime.outputs.summary import is_posed
from realtime.state import Pose
from stereomocap_base.arrays import is_known
from stereomocap_base.rotations import Similarity, rotation_angle
from stereomocap_base.vectors import length

# A demo may be left running, so only its last half minute is kept and scored.
MOST_POSES = 900


class DemoScore:
    """A `PoseSink`."""

    def __init__(self, demo: Demo) -> None:
        self._demo = demo
        self._poses: collections.deque[Pose] = collections.deque(maxlen=MOST_POSES)

    def send(self, pose: Pose) -> None:
        if is_posed(pose):
            self._poses.append(pose)

    def close(self) -> None:
        pass

    def figures(self, rig: Rig | None) -> Record:
        """`error_mm` is the mean joint error after one similarity transform of all the poses together.

        `rig_deg` is the largest error of a camera's rotation against the first, among those that have a place.
        """
        figures: Record = {"error_mm": None, "scale_pct": None, "rig_deg": None}
        pairs = zip(rig or (), self._demo.rig, strict=False)
        turns = np.array([found.rotation.T @ true.rotation for found, true in pairs if found.is_placed])
        if len(turns) > 1:
            figures["rig_deg"] = round(float(np.degrees(max(rotation_angle(turn @ turns[0].T) for turn in turns))), 2)
        if len(self._poses) > 1:
            points = np.array([pose.points for pose in self._poses])
            known = is_known(points)
            truth = self._demo.truth(np.array([pose.time_s for pose in self._poses]))
            true_from_found = Similarity.fit(points[known], truth[known])
            errors_m = length(true_from_found(points[known]) - truth[known])
            figures["error_mm"] = round(1000 * float(errors_m.mean()), 1)
            figures["scale_pct"] = round(100 * (1 / true_from_found.scale - 1), 1)
        return figures


def describe(figures: Record) -> str:
    if figures["error_mm"] is None or figures["rig_deg"] is None:
        return "There was no pose to compare with the truth: give it more --seconds."
    return (
        f"Against the truth: joints are {figures['error_mm']:.0f} mm off, the scale {figures['scale_pct']:+.1f}%, "
        f"and the angle between the cameras {figures['rig_deg']:.1f} degrees."
    )
