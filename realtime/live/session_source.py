"""A running session's camera as a source for other work, such as finding a board in it."""

from collections.abc import Iterator
from threading import Event

from capture.sources.source import Frame, Source
from realtime.session import Session

POLL_S = 0.005


class SessionFrameSource(Source):
    """Gives the newest frames until `finished` is set or the session ends."""

    def __init__(self, session: Session, camera: int, finished: Event) -> None:
        self._session = session
        self._camera = camera
        self._finished = finished
        self.name = session.sources[camera].name

    def frames(self, stop: Event) -> Iterator[Frame]:
        latest_s = None
        while self._session.running and not self._finished.is_set() and not stop.wait(POLL_S):
            frame = self._session.newest_frame(self._camera)
            if frame and frame.time_s != latest_s:
                latest_s = frame.time_s
                yield frame
