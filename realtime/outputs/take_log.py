"""Puts what goes into the tracker, and what comes out, in a take. Live capture and `track` both write this way."""

from capture.detection import Detection
from capture.serialisation import Record
from capture.take.writer import TakeWriter
from realtime.state import Pose, Status

# The rig filter adjusts the rig about five times a second. A change under this, in radians, metres, seconds and share
# of the focal length, moves no joint by more than about a millimetre, and is not written.
LEAST_RIG_CHANGE = 2e-4


def status_is_due(status: Status, detection: Detection, pose: Pose | None) -> bool:
    """Whether to ask the tracker for its status, which is slow: at each row, and when it may follow somebody else."""
    if pose is not None:
        return True
    return {person.identity for person in detection.people} != set(status.identities(detection.camera))


def log_detection(writer: TakeWriter, detection: Detection, status: Status) -> None:
    writer.add_detection(detection, *status.identities(detection.camera))


def log_row(writer: TakeWriter, pose: Pose, status: Status) -> None:
    writer.set_setup(status.setup)
    writer.add_rig(pose.time_s, status.rig, LEAST_RIG_CHANGE)
    others = [(each.points, each.views, each.state) for each in pose.others]
    writer.add_row(pose.time_s, pose.points, pose.views, pose.state, others, [each.hands for each in pose.people])


def log_end(writer: TakeWriter, time_s: float, status: Status, details: Record) -> None:
    """`time_s` is the last row's, and `details` come from `judge.result_details`."""
    writer.set_setup(status.setup)
    writer.add_rig(time_s, status.rig)
    writer.add_details(details)
