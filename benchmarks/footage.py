"""The studio's footage in the forms that the speed benchmarks need."""

import time
from pathlib import Path

import av
import cv2

from capture.detect.models.weights import cache_folder
from capture.sources.video_file import VideoFile

SHARED = Path(__file__).resolve().parents[2] / "shared"
STUDIO = SHARED / "data/studio"
LOOPS = [STUDIO / "loop_720p30" / name for name in ("cam03.mp4", "cam04.mp4")]
WEBCAM_QUALITY = 80


def jpegs(path, size=None):
    """Every frame, as a phone app would send it."""
    pictures = (cv2.cvtColor(frame.picture.rgb(size), cv2.COLOR_RGB2BGR) for frame in VideoFile(path).frames())
    return [cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, WEBCAM_QUALITY))[1].tobytes() for bgr in pictures]


class Timed(list):
    """Pictures for an `MjpegServer`, which note when each is sent."""

    def __init__(self, pictures):
        super().__init__(pictures)
        self.sent_s = []

    def __getitem__(self, index):
        self.sent_s.append(time.perf_counter())
        return super().__getitem__(index)


class Clocked(list):
    """Pictures for an `MjpegServer` that follow the clock, as a camera's do: after a fault it shows the present."""

    def __getitem__(self, _):
        return super().__getitem__(int(time.perf_counter() * 30) % len(self))


def full_hd_60(name):
    """A view of the original take, played to and fro for 16.5 s. Made once, and kept in the cache."""
    path = cache_folder() / "benchmarks" / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with av.open(str(STUDIO / "one_person" / name)) as source:
            frames = [frame.to_ndarray() for frame in source.decode(video=0)]
        scratch = path.with_stem("unfinished")
        with av.open(str(scratch), "w") as container:
            stream = container.add_stream("libx264", 60, options={"preset": "superfast", "crf": "23"})
            stream.height, stream.width = frames[0].shape[0] * 2 // 3, frames[0].shape[1]
            for planes in 5 * (frames + frames[-2:0:-1]):
                container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
            container.mux(stream.encode())
        scratch.replace(path)
    return path
