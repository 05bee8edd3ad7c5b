"""A file given to `track`, as timed detections: read from keypoints, or found in a video's frames."""

import collections
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from calib.geometry.camera import Intrinsics
from capture.detect.detector import load_model
from capture.detection import Detection, Hint
from capture.image.picture import Orientation
from capture.image.pyramid import Pyramid
from capture.keypoint_io import read_keypoints
from capture.keypoint_io.formats import refuse_unread_format
from capture.sources.factory import is_keypoints
from capture.take.reader import SourceInfo
from realtime.settings import Settings
from stereomocap_base.errors import Notify, UserError
from stereomocap_base.findings import Finding

if TYPE_CHECKING:
    from capture.detect.frame_processor import FrameProcessor

# Decoding runs this many frames ahead, to fill the time that one camera spends waiting for another.
FRAMES_AHEAD = 6


class FrameTask(NamedTuple):
    """The work on one frame: `precompute` needs no hint, so it can start early, and `detect` then finishes."""

    time_s: float
    detect: Callable[[Hint], Detection]
    precompute: Callable[[], None] = lambda: None


class Footage(Protocol):
    info: SourceInfo
    lens: Intrinsics
    end_s: float | None
    findings: list[Finding]

    def frames(self) -> Iterator[FrameTask]:
        """Every call starts from the beginning."""


class KeypointFootage:
    def __init__(self, path: Path, camera: int, size: tuple[int, int], fps: float | None, layout: str | None) -> None:
        self.findings: list[Finding] = []
        self._detections = read_keypoints(path, camera, fps, layout, size, self.findings.append)
        if not self._detections:
            raise UserError(f"{path} holds no frames: give a file with keypoints in it")
        self.info = SourceInfo(path.name, size)
        self.lens = Intrinsics.guess(size)
        self.end_s: float | None = self._detections[-1].time_s

    def frames(self) -> Iterator[FrameTask]:
        def known(detection: Detection) -> FrameTask:
            return FrameTask(detection.time_s, lambda _: detection)

        return map(known, self._detections)


class VideoFootage:
    def __init__(self, path: Path, orientation: Orientation, make_processor: "Callable[[], FrameProcessor]") -> None:
        from capture.sources.video_file import VideoFile

        self._video = VideoFile(path, orientation)
        self._make_processor = make_processor
        size = next(self._video.frames()).picture.size
        self.info = SourceInfo(path.name, size, path, orientation)
        self.lens = Intrinsics.guess(size, self._video.focal_px)
        self.end_s = self._video.duration_s
        self.findings = list(self._video.findings)

    def frames(self) -> Iterator[FrameTask]:
        frames = self._video.frames()
        processor = self._make_processor()

        def read() -> FrameTask | None:
            if (frame := next(frames, None)) is None:
                return None
            rgb = Pyramid.fitted(frame.picture.materialised(), self.info.size)
            detect = functools.partial(processor.process, rgb, frame.time_s)
            return FrameTask(frame.time_s, detect, functools.partial(processor.precompute, rgb))

        with ThreadPoolExecutor(1, "decode") as decoding:
            ahead = collections.deque(decoding.submit(read) for _ in range(FRAMES_AHEAD))
            while item := ahead.popleft().result():
                ahead.append(decoding.submit(read))
                yield item


def open_footage(sources: list[str], settings: Settings, describer: Executor, notify: Notify) -> list[Footage]:
    settings.check_count(len(sources))
    if any("://" in text or text == "phone" or (text.isdecimal() and not Path(text).exists()) for text in sources):
        raise UserError("`track` reads files, not cameras or streams: use `stereomocap live` for those")
    if missing := [text for text in sources if not Path(text).exists()]:
        raise UserError(f"{missing[0]} does not exist: check the path")
    for text in filter(is_keypoints, sources):
        refuse_unread_format(Path(text))  # before --size is asked for

    model = functools.cache(lambda: load_model(settings.model, notify))

    def make_processor(camera: int) -> "FrameProcessor":
        from capture.detect.frame_processor import FrameProcessor

        return FrameProcessor(model(), camera, describer, repeatable=True)

    names = [Path(text).name for text in sources]
    sizes = settings.keypoint_sizes(names) if any(map(is_keypoints, sources)) else []
    orientations = settings.orientations(len(sources))
    footage: list[Footage] = [
        KeypointFootage(Path(text), camera, sizes[camera], settings.fps, settings.layout)
        if is_keypoints(text)
        else VideoFootage(Path(text), orientations[camera], functools.partial(make_processor, camera))
        for camera, text in enumerate(sources)
    ]
    if not all(map(is_keypoints, sources)):
        model()  # a model that cannot be had must not leave an empty take behind
    return footage
