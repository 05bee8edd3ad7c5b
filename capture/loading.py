"""From a choice of model to the pose model itself. Each is imported only when chosen, since OpenVINO is slow to."""

from capture.models import LANDMARKS, ModelChoice, Notify, locate, say_on_stderr
from capture.pose_model import PoseModel


def load_model(choice: ModelChoice, notify: Notify = say_on_stderr) -> PoseModel:
    if choice.name not in LANDMARKS:
        from capture.rtmpose import RTMPose

        return RTMPose(locate(choice, notify))
    from capture.blazepose import BlazePose

    return BlazePose(locate(choice, notify))
