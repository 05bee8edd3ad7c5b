"""What a live session knows about one camera."""

import contextlib
import math
import time
from dataclasses import dataclass

from calib.camera import Lens
from capture.detection import Detection
from capture.picture import BrokenPicture, Picture
from capture.sideways import SidewaysWatch
from capture.source import Frame
from realtime.live.feed import Feed
from realtime.live.meters import RateMeter

# A file that is read this far behind its time is not looked at, so that decoding can catch up ...
LATE_S = 0.05
# ... but for one frame this often, in case it never does.
LONGEST_SKIP_S = 0.1


@dataclass(frozen=True, eq=False)
class CameraView:
    """One camera just now. `picture` is the newest frame, and `detection` is in the pixels of `picture.size`.

    `fault` says why no frames come, or is empty. `invitation` is an address to show as a QR code.
    `time_s` is the picture's stamp on `time.perf_counter`.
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
    time_s: float | None = None


class LiveCamera:
    def __init__(self, feed: Feed) -> None:
        self.feed, self.detections = feed, RateMeter()
        self._watch = SidewaysWatch(feed.source.name, feed.source.orientation)
        self._detection: Detection | None = None
        self._latency_s: float | None = None
        self._offered_s = -math.inf

    def lens(self) -> Lens:
        """The remembered lens, or else a guess. There must have been a frame."""
        from calib.lens_memory import recall  # slow to import, and the first picture should not wait

        source, size = self.feed.source, self.feed.size
        assert size
        turned = (source.orientation.quarter_turns, source.orientation.mirror)
        return recall(source.identity, size, turned) or Lens.guess(size, source.focal_px)

    def is_worth_a_look(self, frame: Frame) -> bool:
        now_s = time.perf_counter()
        if self.feed.source.recorded and now_s - frame.time_s > LATE_S and now_s - self._offered_s < LONGEST_SKIP_S:
            return False
        self._offered_s = now_s
        return True

    def note(self, detection: Detection, latency_s: float) -> str | None:
        """Gives advice for the user, if there is any."""
        self._detection, self._latency_s = detection, latency_s
        self.detections.tick()
        return self._watch.see(detection)

    def view(self, under_way: int) -> CameraView:
        """`under_way` frames may still be detected, so they do not count as dropped."""
        feed, frame = self.feed, self.feed.latest
        return CameraView(
            feed.source.name,
            self._fitted(frame.picture) if frame else None,
            None if feed.fault else self._detection,
            feed.meter.rate,
            self.detections.rate,
            self._latency_s,
            feed.meter.count,
            max(feed.meter.count - self.detections.count - under_way, 0),
            feed.fault,
            feed.source.invitation,
            frame.time_s if frame else None,
        )

    def _fitted(self, picture: Picture) -> Picture | None:
        if self.feed.size is None or picture.size == self.feed.size:
            return picture
        with contextlib.suppress(BrokenPicture):
            return Picture.from_rgb(picture.fitted(self.feed.size))
        return None
