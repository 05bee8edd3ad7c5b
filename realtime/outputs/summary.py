"""The summary that the user reads when a capture ends."""

from dataclasses import dataclass

import numpy as np

from capture.serialisation import Record
from realtime.quality.verdict import Verdict
from realtime.state import Pose


@dataclass
class Tally:
    """Counts rows as they go by. `fresh` are the posed rows with a new detection from every camera.

    Those are person 0's. `people` is one more than the highest number of anybody who has had a pose.
    """

    rows: int = 0
    posed: int = 0
    fresh: int = 0
    first_pose_s: float | None = None
    last_row_s: float = 0.0
    people: int = 0

    def add(self, pose: Pose) -> None:
        self.rows += 1
        self.last_row_s = pose.time_s
        self.people = max([self.people, *(number + 1 for number, each in enumerate(pose.people) if is_posed(each))])
        if is_posed(pose):
            self.posed += 1
            if pose.fresh:
                self.fresh += 1
            if self.first_pose_s is None:
                self.first_pose_s = pose.time_s

    @property
    def pose_rate(self) -> float:
        """Fresh poses a second of the footage, from the first pose on."""
        if self.first_pose_s is None or self.last_row_s <= self.first_pose_s:
            return 0.0
        return max(self.fresh - 1, 0) / (self.last_row_s - self.first_pose_s)


def is_posed(pose: Pose) -> bool:
    return bool(np.isfinite(pose.points).any())


def summarise(tally: Tally, details: Record) -> Record:
    return {
        "rows": tally.rows,
        "posed_rows": tally.posed,
        "first_pose_s": tally.first_pose_s,
        "pose_rate": round(tally.pose_rate, 2),
        "people": tally.people,
        **details,
    }


def describe(summary: Record) -> str:
    """A summary in a few lines of prose."""
    verdict = Verdict.from_record(summary)
    lines = [f"{summary['posed_rows']} of {summary['rows']} frames have a pose."]
    if summary["first_pose_s"] is not None:
        lines[0] += f" The first is at {summary['first_pose_s']:.1f} s, and then {summary['pose_rate']:.1f} a second"
        lines[0] += " are fresh." if summary.get("computer_limited") else "."
    if summary["people"] > 1:
        lines[0] = f"{summary['people']} people were captured. Of person 0, {lines[0]}"
    if not summary["calibrated"]:
        lines.append("The cameras were not calibrated.")
    elif summary["uncertainty_deg"] and not verdict.is_poor:
        lines.append(f"The angle between the cameras is known to {summary['uncertainty_deg']:.1f} degrees.")
    lines += verdict.lines()
    if summary["advice"] and not verdict.worst:
        lines.append(f"Advice: {summary['advice']}")
    if summary.get("computer_limited"):
        detected = sum(summary["detections"])
        frames = sum(summary["frames"])
        lines.append(f"The computer was the limit: it looked at {detected} of the cameras' {frames} frames.")
    if summary.get("take"):
        lines.append(f"The take is in {summary['take']}")
    return "\n".join(lines)
