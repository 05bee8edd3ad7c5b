"""Puts what goes into the tracker, and what comes out, in a take. Live capture and `track` both write this way."""

from capture.detection import Detection
from capture.take_writer import TakeWriter
from realtime.state import Pose, Status
from realtime.summary import calibration_details


def log_step(writer: TakeWriter, detection: Detection, pose: Pose | None, status: Status) -> None:
    followed = status.followed[detection.camera] if detection.camera < len(status.followed) else None
    writer.add_detection(detection, followed)
    if pose:
        writer.add_rig(pose.time_s, status.rig)
        writer.add_row(pose.time_s, pose.points, pose.views, pose.state)


def log_end(writer: TakeWriter, time_s: float, status: Status) -> None:
    """`time_s` is the last row's."""
    writer.add_rig(time_s, status.rig)
    writer.add_details(calibration_details(status))
