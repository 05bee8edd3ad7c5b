"""What a live session knows about one camera."""

import contextlib
import time
from dataclasses import dataclass

from capture.detect.sideways import SidewaysDetector
from capture.detection import Detection
from capture.image.picture import BrokenPicture, Picture
from capture.sources.source import Frame
from realtime.live.feed import Feed
from realtime.live.meters import RateMeter

# A detection older than this is not shown, so that the picture goes on while the detector is away.
OLDEST_SHOWN_S = 1.0


@dataclass(frozen=True, eq=False)
class Detected:
    """A detection with the very picture that it was made in. `at_s` is when it came, on `time.perf_counter`."""

    detection: Detection
    picture: Picture
    at_s: float


@dataclass(frozen=True, eq=False)
class CameraView:
    """One camera just now. `picture` is the frame that `detection` was made in, or with no detection the newest.

    `fault` says why no frames come, or is empty. `invitation` is an address to show as a QR code.
    `has_ended` says that none will come again.
    """

    name: str
    picture: Picture | None = None
    detection: Detection | None = None
    frame_rate: float = 0.0
    detection_rate: float = 0.0
    latency_s: float | None = None
    frames: int = 0
    dropped: int = 0
    fault: str = ""
    invitation: str | None = None
    has_ended: bool = False


class LiveCamera:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.detections = RateMeter()
        self._sideways = SidewaysDetector(feed.source.name, feed.source.orientation)
        self._detected: Detected | None = None
        self._latency_s: float | None = None

    def record_detection(self, detection: Detection, picture: Picture, latency_s: float) -> str | None:
        """Gives advice for the user, if there is any."""
        self._detected = Detected(detection, picture, time.perf_counter())
        self._latency_s = latency_s
        self.detections.tick()
        return self._sideways.observe(detection)

    def view(self, in_flight: int) -> CameraView:
        """`in_flight` frames may still be detected, so they do not count as dropped."""
        feed = self.feed
        frame = self.feed.latest
        detected = self._detected
        if detected and (feed.fault or time.perf_counter() - detected.at_s > OLDEST_SHOWN_S):
            detected = None
        shown = detected or frame
        return CameraView(
            feed.source.name,
            self._fitted(shown.picture) if shown else None,
            detected.detection if detected else None,
            feed.meter.rate,
            self.detections.rate,
            self._latency_s,
            feed.meter.count,
            max(feed.meter.count - self.detections.count - in_flight, 0),
            feed.fault,
            feed.source.invitation,
            feed.is_over,
        )

    def newest(self) -> Frame | None:
        """The latest frame, detected in or not, at the camera's first size."""
        frame = self.feed.latest
        picture = frame and self._fitted(frame.picture)
        return Frame(frame.time_s, picture) if frame and picture else None

    def _fitted(self, picture: Picture) -> Picture | None:
        if self.feed.size is None or picture.size == self.feed.size:
            return picture
        with contextlib.suppress(BrokenPicture):
            return Picture.from_rgb(picture.fitted(self.feed.size))
        return None
