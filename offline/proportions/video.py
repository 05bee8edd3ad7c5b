"""From a video or a keypoint file to the proportions of its most prominent person."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from body.keypoints import Person
from calib.geometry.camera import Intrinsics
from capture.detect.detector import Detector, load_model
from capture.detection import Detection, Hint
from capture.keypoint_io import read_keypoints
from capture.keypoint_io.formats import refuse_unread_format
from capture.sources.factory import is_keypoints
from capture.sources.video_file import VideoFile
from capture.take.reader import track_of
from offline.proportions.skeleton import Proportions, estimate
from realtime.settings import Settings
from stereomocap_base.errors import Notify, UserError, say_on_stderr


def measure(path: Path, settings: Settings | None = None, notify: Notify = say_on_stderr) -> Proportions:
    settings = settings or Settings()
    followed: int | None = None
    guess, detections = _open(path, settings, lambda: Hint(followed), notify)
    (lens,) = settings.setup([guess], [path.name]).lenses
    times_s = []
    people: list[Person | None] = []
    for detection in detections:
        person = min(detection.people, key=lambda each: each.identity != followed, default=None)
        followed = person.identity if person else None
        times_s.append(detection.time_s)
        people.append(person)
    if not any(people):
        raise UserError(f"nobody was found in {path}: give a video that shows a whole person")
    return estimate(track_of(np.array(times_s), people), lens)


def _open(
    path: Path, settings: Settings, hint: Callable[[], Hint], notify: Notify
) -> tuple[Intrinsics, Iterator[Detection]]:
    if is_keypoints(str(path)):
        refuse_unread_format(path)  # before --size is asked for
        (size,) = settings.keypoint_sizes([path.name])
        detections = read_keypoints(path, 0, settings.fps, settings.layout, size, lambda found: notify(found.message))
        return Intrinsics.guess(size), iter(detections)
    video = VideoFile(path, settings.orientations(1)[0])
    size = next(video.frames()).picture.size
    detector = Detector(load_model(settings.model, notify))
    found = (detector.detect(frame.picture.fitted(size), frame.time_s, hint()) for frame in video.frames())
    return Intrinsics.guess(size, video.focal_px), found
