"""How far the demo's result is from the performers' true joints and cameras. The tracker never sees these."""

import collections
import itertools

import numpy as np

from body.people import person_name
from calib.geometry.camera import Rig
from capture.serialisation import Record
from capture.sources.demo.cameras import Demo
from realtime.outputs.summary import is_posed
from realtime.state import Pose
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import Similarity, rotation_angle
from stereomocap_base.vectors import length

# A demo may be left running, so only its last half minute is kept and scored.
MOST_POSES = 900
# In matching performers to numbers, a joint with no pose counts as this far off.
MISSING_M = 1.0


class DemoScore:
    """A `PoseSink`."""

    def __init__(self, demo: Demo) -> None:
        self._demo = demo
        self._poses: collections.deque[Pose] = collections.deque(maxlen=MOST_POSES)

    def send(self, pose: Pose) -> None:
        if any(map(is_posed, pose.people)):
            self._poses.append(pose)

    def close(self) -> None:
        pass

    def figures(self, rig: Rig | None) -> Record:
        """`error_mm` is the mean joint error after one similarity transform of all the poses together.

        `rig_deg` is the largest error of a camera's rotation against the first, among those that have a place.

        With several people, each performer is held against one number throughout, so a swap shows as error.
        `performers` then gives for each that number as `person`, their `error_mm`, and the share of the rows in which
        they have a pose.
        """
        figures: Record = {"error_mm": None, "scale_pct": None, "rig_deg": None}
        pairs = zip(rig or (), self._demo.rig, strict=False)
        turns = np.array([found.rotation.T @ true.rotation for found, true in pairs if found.is_placed])
        if len(turns) > 1:
            figures["rig_deg"] = round(float(np.degrees(max(rotation_angle(turn @ turns[0].T) for turn in turns))), 2)
        if len(self._poses) > 1:
            figures |= self._joint_figures()
        elif self._demo.people > 1:
            figures["performers"] = []
        return figures

    def _joint_figures(self) -> Record:
        truths = self._demo.truths(np.array([pose.time_s for pose in self._poses]))
        found = np.full_like(truths, np.nan)
        for row, pose in enumerate(self._poses):
            for points, person in zip(found, pose.people, strict=False):
                points[row] = person.points
        matches = itertools.permutations(range(len(truths)))
        fits = {numbers: _aligned_errors_m(found[list(numbers)], truths) for numbers in matches}
        numbers = min(fits, key=lambda each: np.nan_to_num(fits[each][0], nan=MISSING_M).mean())
        errors_m, scale = fits[numbers]
        figures: Record = {"error_mm": _mean_mm(errors_m), "scale_pct": round(100 * (1 / scale - 1), 1)}
        if len(truths) > 1:
            figures["performers"] = [
                {"person": number, "error_mm": _mean_mm(own), "posed_pct": _posed_pct(own)}
                for number, own in zip(numbers, errors_m, strict=True)
            ]
        return figures


def describe(figures: Record) -> str:
    if figures["error_mm"] is None or figures["rig_deg"] is None:
        return "There was no pose to compare with the truth: give it more --seconds."
    whole = (
        f"Against the truth: joints are {figures['error_mm']:.0f} mm off, the scale {figures['scale_pct']:+.1f}%, "
        f"and the angle between the cameras {figures['rig_deg']:.1f} degrees."
    )
    performers = sorted(figures.get("performers", ()), key=lambda each: each["person"])
    return "\n".join([whole, *map(_describe_performer, performers)])


def _describe_performer(figures: Record) -> str:
    name = person_name(figures["person"])
    if figures["error_mm"] is None:
        return f"{name} has no pose."
    return f"{name} is {figures['error_mm']:.0f} mm off, and has a pose in {figures['posed_pct']:.0f}% of the rows."


def _aligned_errors_m(found: Array, truths: Array) -> tuple[Array, float]:
    """Of each joint (performer, row, joint), NaN where it has no pose; and the scale that fits them to the truth."""
    known = is_known(found)
    true_from_found = Similarity.fit(found[known], truths[known])
    return length(true_from_found(found) - truths), true_from_found.scale


def _mean_mm(errors_m: Array) -> float | None:
    known = errors_m[np.isfinite(errors_m)]
    return round(1000 * float(known.mean()), 1) if len(known) else None


def _posed_pct(errors_m: Array) -> float:
    return round(100 * float(np.isfinite(errors_m).any(1).mean()), 1)
