"""A live session: cameras in, poses out. The command line and the window both drive it.

camera threads (feed) -> detector process (detector_link) -> this session's thread (tracker) -> sinks and recorder
"""

import collections
import contextlib
import functools
import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from threadpoolctl import threadpool_limits

from body.errors import UserError
from calib.camera import Rig
from calib.setup import Setup
from capture.detection import Detection
from capture.models import locate
from capture.records import Record
from capture.source import Frame, Source
from capture.sources import open_source
from capture.take import SourceInfo
from capture.timing import FIRST_FRAME_S
from realtime.live.camera import CameraView, LiveCamera
from realtime.live.detector_link import DetectorLink
from realtime.live.feed import Feed, Start
from realtime.live.meters import DelayMeter, RateMeter
from realtime.live.recorder import Recorder
from realtime.live.turns import Turns
from realtime.processes.errand import Errand
from realtime.processes.solver import Solver
from realtime.settings import Settings
from realtime.state import Pose, Status
from realtime.summary import Tally, is_posed, summarise
from realtime.take_log import status_is_due

if TYPE_CHECKING:
    from realtime.tracker import Tracker

__all__ = ["CameraView", "PoseSink", "Session"]

# With nothing to do, the session's thread looks this often at commands, faults and the stop signal.
POLL_S = 0.03
# The parts of a stop, which must take under 2 s in all: the last frames, the camera threads and a last solve.
LAST_FRAMES_S, CAMERAS_STOP_S, LAST_SOLVE_S = 0.2, 0.6, 0.8
# The first frames set the clock, so they get this long to arrive before a slow import can delay their stamps.
FIRST_PICTURES_S = 0.3
MOST_NOTICES = 100


class PoseSink(Protocol):
    def send(self, pose: Pose) -> None:
        """Must never block."""

    def close(self) -> None: ...


class Session:
    """Every method may be called from any thread. Only `stop` and `wait` block. A session runs once.

    `seconds` count from when tracking begins. Sinks are closed when they are detached, and at the end.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        settings: Settings | None = None,
        seconds: float | None = None,
        notify: Callable[[str], None] | None = None,
    ) -> None:
        if seconds is not None and not seconds > 0:
            raise UserError(f"--seconds {seconds:g} is no length of time: give a number over 0")
        self.sources, self.settings, self.seconds = tuple(sources), settings or Settings(), seconds
        self.settings.check_count(len(sources))
        self.setup: Setup | None = None  # None until every camera has given a frame
        self.pose: Pose | None = None
        self.status = Status()
        self.error: Exception | None = None  # why it stopped by itself; None at the end of a file
        self.sinks: tuple[PoseSink, ...] = ()

        self._listener = notify
        self._notices: collections.deque[str] = collections.deque(maxlen=MOST_NOTICES)
        self._commands: queue.SimpleQueue[Callable[[Tracker], None]] = queue.SimpleQueue()
        self._stopping, self._done, self._sink_lock = threading.Event(), threading.Event(), threading.RLock()
        self._start, self._origin_s = Start(), 0.0
        self._link: DetectorLink | None = None
        self._tally, self._poses, self._delays = Tally(), RateMeter(), DelayMeter()
        files = [path for source in sources if (path := getattr(source, "path", None))]
        self._recorder = Recorder(len(sources), self._notify, files)
        self._cameras = []
        for index, source in enumerate(sources):
            source.notify = self._notify
            feed = Feed(source, functools.partial(self._deliver, index), self._start, self._notify)
            self._cameras.append(LiveCamera(feed))
        self._thread = threading.Thread(target=self._run, name="session", daemon=True)

    @classmethod
    def open(
        cls,
        sources: Sequence[str],
        settings: Settings | None = None,
        seconds: float | None = None,
        notify: Callable[[str], None] | None = None,
    ) -> "Session":
        """From sources as the user types them."""
        settings, count = settings or Settings(), len(sources)
        with contextlib.ExitStack() as on_failure:
            opened = [
                on_failure.enter_context(contextlib.closing(open_source(text, orientation, size, settings.fps)))
                for text, orientation, size in zip(
                    sources, settings.orientations(count), settings.given_sizes(count), strict=True
                )
            ]
            session = cls(opened, settings, seconds, notify)
            on_failure.pop_all()
        return session

    @property
    def running(self) -> bool:
        return self._thread.ident is not None and not self._done.is_set()

    @property
    def pose_rate(self) -> float:
        """Poses a second with a fresh detection from every camera, lately."""
        return self._poses.rate

    @property
    def recording(self) -> Path | None:
        return self._recorder.folder

    @property
    def recorded_s(self) -> float:
        return self._recorder.recorded_s

    @property
    def last_take(self) -> Path | None:
        return self._recorder.last_take

    @property
    def recording_error(self) -> UserError | None:
        """What cut the latest recording short, if anything did."""
        return self._recorder.failure

    def start(self) -> None:
        if self._thread.ident is None and not self._stopping.is_set():
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.ident is None:
            self._release()
        elif threading.current_thread() is not self._thread:
            self._done.wait()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the session has ended."""
        return self._done.wait(timeout_s)

    def cameras(self) -> tuple[CameraView, ...]:
        return tuple(camera.view(under_way=int(self.running)) for camera in self._cameras)

    def summary(self) -> Record:
        return summarise(self._tally, self.status) | {
            "take": self.recording or self.last_take,
            "frames": [camera.feed.meter.count for camera in self._cameras],
            "detections": [camera.detections.count for camera in self._cameras],
            "latency_ms": {"median": self._delays.percentile_ms(50), "p95": self._delays.percentile_ms(95)},
        }

    def take_notices(self) -> list[str]:
        """What has happened since the last call, a line each."""
        notices = []
        with contextlib.suppress(IndexError):
            while True:
                notices.append(self._notices.popleft())
        return notices

    def start_recording(self, folder: Path | None = None, overwrite: bool = False) -> Path:
        if self._stopping.is_set():
            raise UserError("the capture has ended: start another to record")
        return self._recorder.start(folder, overwrite)

    def stop_recording(self) -> None:
        self._recorder.stop()

    def attach(self, sink: PoseSink) -> None:
        with self._sink_lock:
            self.sinks = (*self.sinks, sink)

    def detach(self, sink: PoseSink) -> None:
        with self._sink_lock:
            if sink in self.sinks:
                self.sinks = tuple(each for each in self.sinks if each is not sink)
                sink.close()

    def recalibrate(self) -> None:
        self._commands.put(lambda tracker: tracker.recalibrate())

    def lock(self, locked: bool) -> None:
        self._commands.put(lambda tracker: tracker.lock(locked))

    def set_floor(self) -> None:
        self._commands.put(lambda tracker: tracker.set_floor())

    def follow(self, camera: int, pixel_xy: tuple[float, float]) -> None:
        self._commands.put(lambda tracker: tracker.follow(camera, pixel_xy))

    def load(self, rig: Rig) -> None:
        self._commands.put(lambda tracker: tracker.load(rig))

    def _notify(self, text: str) -> None:
        self._notices.append(text)
        if self._listener:
            self._listener(text)

    def _deliver(self, index: int, frame: Frame) -> None:
        """In that camera's thread."""
        if self._link and self.setup:
            time_s = round(frame.time_s - self._origin_s, 6)
            if time_s >= 0 and self._cameras[index].is_worth_a_look(frame):
                self._link.offer(index, time_s, frame.picture, self.setup.lenses[index].size)
        self._recorder.add_frame(index, frame)

    def _run(self) -> None:
        try:
            with contextlib.ExitStack() as closing:
                closing.callback(self._release)
                for camera in self._cameras:
                    camera.feed.start()
                if self._fetch_model():
                    link = DetectorLink(self.settings.model, [source.name for source in self.sources], self._notify)
                    self._link = closing.enter_context(contextlib.closing(link))
                    self._track(link, closing.enter_context(Solver()))
        except Exception as error:
            self.error = error
        finally:
            self._stopping.set()
            self._done.set()

    def _fetch_model(self) -> bool:
        """The first download may take minutes, and must not keep the session from stopping."""
        fetch = Errand(lambda: locate(self.settings.model, self._notify))
        while not fetch.is_done(POLL_S):
            if self._stopping.is_set():
                return False
        return True

    def _track(self, link: DetectorLink, solver: Solver) -> None:
        until_s = time.monotonic() + FIRST_PICTURES_S
        while time.monotonic() < until_s and any(camera.feed.size is None for camera in self._cameras):
            time.sleep(POLL_S)
        from realtime.tracker import Tracker  # slow to import, so that is done while the detector starts

        if self._await_cameras(link):
            setup = self.settings.setup([each.lens() for each in self._cameras], [each.name for each in self.sources])
            tracker = Tracker(setup, solver)
            with threadpool_limits(1, "blas"):
                self._follow(link, tracker, self._begin(setup) + (self.seconds or math.inf))
                self._finish(tracker)

    def _follow(self, link: DetectorLink, tracker: "Tracker", until_s: float) -> None:
        turns, end_s = Turns(), math.inf
        while (now_s := time.monotonic()) < end_s:
            if end_s == math.inf and (self._stopping.is_set() or now_s >= until_s or self._has_run_out()):
                self._stop_cameras()
                end_s = now_s + LAST_FRAMES_S
            if all(camera.feed.is_over for camera in self._cameras) and not link.times_out():
                break
            self._obey(tracker)
            arrived = link.receive(min(POLL_S, turns.wait_s(now_s)))
            for detection in turns.due(arrived, link.times_out(), time.monotonic()):
                self._step(tracker, detection)
                link.release(detection.camera, tracker.hint(detection.camera))

    def _has_run_out(self) -> bool:
        """Whether a source has ended, and every other file has been read as far."""
        feeds = [camera.feed for camera in self._cameras]
        ended_s = min((feed.reached_s for feed in feeds if feed.is_over), default=None)
        return ended_s is not None and not any(f.source.recorded and f.reached_s < ended_s for f in feeds)

    def _finish(self, tracker: "Tracker") -> None:
        for pose in tracker.flush():
            self._send(pose)
            self._recorder.add_row(pose, self.status)
        self._raise_camera_error()
        # A clip too short to have calibrated gets one last solve. A later one would change no pose.
        if self.recording and self.status.rig is None and Errand(tracker.finish).is_done(LAST_SOLVE_S):
            self.status = tracker.status

    def _await_cameras(self, link: DetectorLink) -> bool:
        """Whether every camera gave a frame, and the detector became ready, before a stop."""
        give_up_s = time.monotonic() + max(self.seconds or math.inf, FIRST_FRAME_S)
        while not self._stopping.is_set():
            self._raise_camera_error()
            silent = [camera.feed.source.name for camera in self._cameras if camera.feed.size is None]
            if link.is_ready and not silent:
                return True
            if silent and time.monotonic() > give_up_s:
                raise UserError(f"{silent[0]} gave no picture in time: connect it sooner, or leave out --seconds")
            link.receive(POLL_S)
        return False

    def _begin(self, setup: Setup) -> float:
        now_s = time.monotonic()
        self._origin_s = self._cameras[0].feed.began_s or now_s  # a file has not begun yet
        sources = [SourceInfo(source.name, lens.size) for source, lens in zip(self.sources, setup.lenses, strict=True)]
        self._recorder.begin(setup, sources, self._origin_s)
        self.setup = setup
        self._start.give(now_s)
        return now_s

    def _obey(self, tracker: "Tracker") -> None:
        while not self._commands.empty():
            try:
                self._commands.get()(tracker)
            except UserError as error:
                self._notify(str(error))
            self.status = tracker.status

    def _step(self, tracker: "Tracker", detection: Detection) -> None:
        if pose := tracker.feed(detection):
            self._send(pose)
        latency_s = time.monotonic() - self._origin_s - detection.time_s
        if status_is_due(self.status, detection, pose):
            self.status = tracker.status
        self._recorder.add_detection(detection, self.status)
        if pose:
            self._recorder.add_row(pose, self.status)
        if advice := self._cameras[detection.camera].note(detection, latency_s):
            self._notify(advice)

    def _send(self, pose: Pose) -> None:
        with self._sink_lock:
            for sink in self.sinks:
                try:
                    sink.send(pose)
                except Exception as error:
                    self._notify(f"Poses no longer go to {type(sink).__name__}, which failed: {error}")
                    self.detach(sink)
        self.pose = pose
        self._tally.add(pose)
        self._delays.add(time.monotonic() - self._origin_s - pose.time_s)
        if pose.fresh and is_posed(pose):
            self._poses.tick()

    def _raise_camera_error(self) -> None:
        for camera in self._cameras:
            if camera.feed.error:
                raise camera.feed.error

    def _stop_cameras(self) -> None:
        for camera in self._cameras:
            camera.feed.stop()

    def _release(self) -> None:
        self._stop_cameras()
        until_s = time.monotonic() + CAMERAS_STOP_S
        for camera in self._cameras:
            camera.feed.join(until_s - time.monotonic())
        self._recorder.stop(self.status)
        for sink in self.sinks:
            self.detach(sink)
        for source in self.sources:
            source.close()
        if self._thread.ident is None:
            self._done.set()
