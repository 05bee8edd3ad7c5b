"""The studio's footage in the forms that the speed benchmarks need."""

from collections.abc import Callable, Sequence
from pathlib import Path

import av
import cv2

from benchmarks.studio import loops
from benchmarks.studio.fetch import fetch_studio

VIEWS = ("cam03.mp4", "cam04.mp4")
WEBCAM_QUALITY = 80


def videos_720p30(views: Sequence[str] = VIEWS) -> list[Path]:
    return _loops("loop_720p30", views, loops.write_720p30)


def videos_1080p60() -> list[Path]:
    return _loops("loop_1080p60", VIEWS, loops.write_1080p60)


def _loops(folder: str, views: Sequence[str], write: Callable[[Path, Path], None]) -> list[Path]:
    """Made when they are first needed, and kept in the cache."""
    studio = fetch_studio()
    videos = [studio / folder / name for name in views]
    for video in videos:
        if not video.exists():
            video.parent.mkdir(exist_ok=True)
            unfinished = video.with_stem("unfinished")
            write(studio / "one_person" / video.name, unfinished)
            unfinished.replace(video)
    return videos


def jpegs(video: Path, shrink: int = 1) -> list[bytes]:
    """Every frame as a phone app would send it, with each side divided by `shrink`."""
    pictures = []
    with av.open(str(video)) as container:
        for frame in container.decode(video=0):
            bgr = frame.to_ndarray(width=frame.width // shrink, height=frame.height // shrink, format="bgr24")
            pictures.append(cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, WEBCAM_QUALITY))[1].tobytes())
    return pictures
