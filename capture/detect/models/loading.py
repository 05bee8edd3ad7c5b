"""From a choice of model to the pose model itself. Each is imported only when chosen, since OpenVINO is slow to."""

from capture.detect.models.pose_model import PoseModel
from capture.detect.models.weights import LANDMARKS, ModelChoice, locate
from stereomocap_base.errors import Notify, say_on_stderr


def load_model(choice: ModelChoice, notify: Notify = say_on_stderr) -> PoseModel:
    if choice.name not in LANDMARKS:
        from capture.detect.models.rtmpose import RTMPose

        return RTMPose(locate(choice, notify))
    from capture.detect.models.blazepose import BlazePose

    return BlazePose(locate(choice, notify))
