"""How far the demo's result is from the performer's true joints and cameras. The tracker never sees these."""

import collections

import numpy as np
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Rig
from capture.serialisation import Record
from capture.sources.demo.cameras import Demo
from realtime.outputs.summary import is_posed
from realtime.state import Pose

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
        """`error_mm` is the mean joint error after one turn, shift and scaling of all the poses together."""
        figures: Record = {"error_mm": None, "scale_pct": None, "rig_deg": None}
        if rig:
            found, true = (b.rotation @ a.rotation.T for a, b in (rig, self._demo.rig))
            figures["rig_deg"] = round(float(np.degrees(Rotation.from_matrix(found @ true.T).magnitude())), 2)
        if len(self._poses) > 1:
            points = np.array([pose.points for pose in self._poses])
            known = np.isfinite(points).all(2)
            truth = self._demo.truth(np.array([pose.time_s for pose in self._poses]))
            found, true = (each[known] - each[known].mean(0) for each in (points, truth))
            found = Rotation.align_vectors(true, found)[0].apply(found)
            scale = (found * true).sum() / (found * found).sum()
            figures["error_mm"] = round(1000 * float(np.linalg.norm(scale * found - true, axis=1).mean()), 1)
            figures["scale_pct"] = round(100 * float(1 / scale - 1), 1)
        return figures


def describe(figures: Record) -> str:
    if figures["error_mm"] is None or figures["rig_deg"] is None:
        return "There was no pose to compare with the truth: give it more --seconds."
    return (
        f"Against the truth: joints are {figures['error_mm']:.0f} mm off, the scale {figures['scale_pct']:+.1f}%, "
        f"and the angle between the cameras {figures['rig_deg']:.1f} degrees."
    )
