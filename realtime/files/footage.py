"""A file given to `track`, as timed detections: read from keypoints, or found in a video's frames."""

import collections
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from body.errors import UserError
from calib.camera import Lens
from capture.detection import Detection, Hint
from capture.keypoint_files import read_keypoints
from capture.picture import Orientation
from capture.take import SourceInfo

if TYPE_CHECKING:
    from realtime.lookout import Lookout

# Decoding runs this many frames ahead, to fill the time that one camera spends waiting for another.
FRAMES_AHEAD = 6

# Looks at one frame. One camera's frames are looked at in order, one at a time.
Look = Callable[[Hint], Detection]


class Footage(Protocol):
    info: SourceInfo
    lens: Lens
    end_s: float | None

    def frames(self) -> Iterator[tuple[float, Look]]:
        """Each frame's time, and the way to look at it. Every call starts from the beginning."""


class KeypointFootage:
    def __init__(self, path: Path, camera: int, size: tuple[int, int], fps: float | None, layout: str | None) -> None:
        self._detections = read_keypoints(path, camera, fps, layout)
        if not self._detections:
            raise UserError(f"{path} holds no frames: give a file with keypoints in it")
        self.info, self.lens = SourceInfo(path.name, size), Lens.guess(size)
        self.end_s: float | None = self._detections[-1].time_s

    def frames(self) -> Iterator[tuple[float, Look]]:
        def known(detection: Detection) -> Look:
            return lambda _: detection

        return ((detection.time_s, known(detection)) for detection in self._detections)


class VideoFootage:
    def __init__(self, path: Path, orientation: Orientation, lookout: "Callable[[], Lookout]") -> None:
        from capture.video_file import VideoFile

        self._video = VideoFile(path, orientation)
        self._lookout = lookout
        size = next(self._video.frames()).picture.size
        self.info = SourceInfo(path.name, size, path, orientation)
        self.lens, self.end_s = Lens.guess(size, self._video.focal_px), self._video.duration_s

    def frames(self) -> Iterator[tuple[float, Look]]:
        frames = self._video.frames()
        lookout = self._lookout()

        def read() -> tuple[float, Look] | None:
            if (frame := next(frames, None)) is None:
                return None
            return frame.time_s, functools.partial(lookout.look, frame.picture, self.info.size, frame.time_s)

        with ThreadPoolExecutor(1, "decode") as decoding:
            ahead = collections.deque(decoding.submit(read) for _ in range(FRAMES_AHEAD))
            while item := ahead.popleft().result():
                ahead.append(decoding.submit(read))
                yield item
