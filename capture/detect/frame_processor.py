"""All that is found in one camera's frames: the people, the room's flow and, off the frames' path, its features."""

import logging
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import cv2
import numpy as np

from body.keypoints import Person
from calib.background.features import ImageFeatures
from capture.detect.background.features import describe
from capture.detect.background.flow import RoomFlow
from capture.detect.detector import Detector
from capture.detect.models.pose_model import PoseModel
from capture.detection import Detail, Detection, Flow, Hint
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array

# Describing a picture takes as long as detecting in about ten pairs of frames.
DESCRIBING_S = 0.3
# Under this the background has not moved, and the flow's noise is better left out.
STILL_PX = 1.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    asked: Detection
    features: Future[ImageFeatures]


class FrameProcessor:
    """Features that a hint asks for come with a later detection: the first after they are ready, or if `repeatable`,
    the first after a fixed time.
    """

    def __init__(self, model: PoseModel, camera: int, describer: Executor, repeatable: bool) -> None:
        self._detector = Detector(model, camera)
        self._flow = RoomFlow()
        self._describer = describer
        self._repeatable = repeatable
        self._job: _Job | None = None

    def anticipate(self, rgb: Pyramid) -> None:
        """See `Detector.anticipate`."""
        self._detector.anticipate(rgb)

    def look(self, rgb: Pyramid, time_s: float, hint: Hint) -> Detection:
        """Raises BrokenPicture."""
        found = self._detector.detect(rgb, time_s, hint)
        detection = replace(found, flow=self._flow.follow(rgb, found.people))
        if (job := self._job) is None:
            if hint.describe:
                self._job = _Job(detection, self._describer.submit(_described, rgb.copy(), found.people, hint.describe))
        elif time_s >= job.asked.time_s + DESCRIBING_S if self._repeatable else job.features.done():
            self._job = None
            features = job.features.result()
            points = carried(features.points, job.asked.flow, detection.flow)
            edges = features.edges
            if edges is not None:
                edges = carried(edges.reshape(-1, 2), job.asked.flow, detection.flow).reshape(-1, 2, 2)
            return replace(detection, features=replace(features, points=points, edges=edges))
        return detection


def _described(rgb: Pyramid, people: tuple[Person, ...], detail: Detail) -> ImageFeatures:
    """Calibration can do without the background, so a failure here gives an empty one."""
    try:
        return describe(rgb, people, detail)
    except Exception:
        log.info("the background could not be described", exc_info=True)
        return ImageFeatures(np.zeros((0, 2)), np.zeros((0, 128), np.uint8))


def carried(points: Array, then: Flow | None, now: Flow | None) -> Array:
    """Background `points` (point, xy) of one frame in a later one, for a camera that has turned a little between."""
    if then is None or now is None or then.key != now.key or len(points) == 0:
        return points
    first, second = np.nonzero((then.then[:, None] == now.then[None]).all(2))
    if len(first) < 4:
        return points
    matrix, _ = cv2.estimateAffinePartial2D(then.now[first], now.now[second], method=cv2.LMEDS)
    moved = points if matrix is None else points @ matrix[:, :2].T + matrix[:, 2]
    return moved if np.abs(moved - points).max() > STILL_PX else points
