"""The session thread's work on each frame: to the detector, through the tracker, and out as rows."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from capture.detection import Detection
from realtime.live import messages
from realtime.live.camera import LiveCamera
from realtime.live.detector_link import DetectorLink
from realtime.live.hand_budget import HandBudget
from realtime.live.inbox import Inbox
from realtime.live.load import LoadMonitor
from realtime.live.recorder import Recorder
from realtime.live.schedule import PendingFrame, Schedule
from realtime.outputs.outlets import Outlets
from realtime.outputs.take_log import status_is_due
from realtime.quality.snapshot import SnapshotArchive
from realtime.state import Pose
from stereomocap_base.findings import Finding

if TYPE_CHECKING:
    from realtime.tracking.tracker import Tracker

LOAD_EVERY_S = 0.25
# While a file is decoded this far behind its time, the detector rests this long between rounds to let it catch up.
LATE_S = 0.1
REST_S = 0.1

log = logging.getLogger(__name__)


class FrameLoop:
    """`origin_s` is the session's time 0 on `time.perf_counter`."""

    def __init__(
        self,
        cameras: Sequence[LiveCamera],
        inbox: Inbox,
        link: DetectorLink,
        tracker: "Tracker",
        outlets: Outlets,
        recorder: Recorder,
        origin_s: Callable[[], float],
        notify: Callable[[str], None],
    ) -> None:
        self._cameras = cameras
        self._inbox = inbox
        self._link = link
        self._tracker = tracker
        self._outlets = outlets
        self._recorder = recorder
        self._origin_s = origin_s
        self._notify = notify
        self._schedule = Schedule(len(cameras))
        self.status = tracker.status
        self.snapshots = SnapshotArchive()
        self.load = LoadMonitor()
        self._hand_budget = HandBudget(len(cameras))
        self._said: tuple[Finding, ...] = ()
        self._say_findings()
        self._answered_s = 0.0
        self._load_updated_s = 0.0
        self._shows_anybody = [True] * len(cameras)

    @property
    def is_idle(self) -> bool:
        """Whether the detector has nothing to do."""
        return not self._schedule.in_flight and self._inbox.is_empty

    def step(self, longest_s: float) -> None:
        """Waits up to `longest_s` for a frame, a detection or a row's deadline, and does what follows from it."""
        schedule = self._schedule
        tracker = self._tracker
        answers = self._link.receive(min(longest_s, schedule.wait_s(time.perf_counter())), self._inbox.wakeup)
        schedule.offsets_s = tracker.offsets_s
        for pending in self._inbox.take():
            tracker.note_frame(pending.camera, pending.stamp_s)
            schedule.add(pending)
        for camera, detection in answers:
            for pending in schedule.finish(camera, detection):
                if pending.detection:
                    self._observe(pending, pending.detection)
        now_s = time.perf_counter()
        if answers:
            self._answered_s = now_s
        self._update_load(now_s)
        self._dispatch(now_s)  # before the filters run, so that the detector does not wait for them
        while pose := tracker.next_pose(schedule.horizon_s(now_s)):
            self._emit(pose)

    def flush(self) -> None:
        """Gives the rows that still wait."""
        for pose in self._tracker.flush():
            self._emit(pose)

    def _observe(self, pending: PendingFrame, detection: Detection) -> None:
        self._tracker.observe(detection)
        if status_is_due(self.status, detection, None):
            self.status = self._tracker.status
        self._recorder.add_detection(detection, self.status)
        now_s = time.perf_counter()
        self._shows_anybody[pending.camera] = bool(detection.people)
        if detection.features:
            self.load.described_s = now_s
        latency_s = now_s - self._origin_s() - pending.stamp_s
        if advice := self._cameras[pending.camera].record_detection(detection, pending.picture, latency_s):
            self._notify(advice)

    def _update_load(self, now_s: float) -> None:
        if now_s - self._load_updated_s < LOAD_EVERY_S:
            return
        self._load_updated_s = now_s
        was_skipping = self.load.is_skipping
        rates_hz = [(camera.feed.meter.rate, camera.detections.rate) for camera in self._cameras]
        is_searching = sum(self._shows_anybody) < min(len(self._cameras), 2)
        self.load.update(rates_hz, is_searching, now_s)
        if self.load.is_skipping != was_skipping:
            rates = ", ".join(f"{detections:.0f} of {frames:.0f}" for frames, detections in rates_hz)
            change = "back" if was_skipping else "shed"
            log.debug("optional work is %s: %s frames a second are looked at", change, rates)

    def _dispatch(self, now_s: float) -> None:
        is_resting = now_s < self._answered_s + REST_S and any(each.feed.late_s > LATE_S for each in self._cameras)
        if is_resting or not self._link.is_ready:
            return
        batch = self._schedule.dispatch()
        for pending in batch:
            self._hand_budget.note_sent(pending.camera, self._cameras[pending.camera].feed.meter.rate, now_s)
        for pending in batch:
            hint = self._tracker.hint(pending.camera, pending.stamp_s, self._hand_budget.most_hands(now_s))
            hint = self.load.shed(hint, self.status.rig is not None, now_s)
            size = self._cameras[pending.camera].feed.size
            assert size
            self._link.send(pending.camera, messages.Request(pending.stamp_s, pending.picture, size, hint))

    def _emit(self, pose: Pose) -> None:
        self._outlets.send(pose, self._origin_s())
        self.status = self._tracker.status
        self.snapshots.add(self.status.snapshot)
        self._recorder.add_row(pose, self.status)
        self._say_findings()

    def _say_findings(self) -> None:
        """The guesses and repairs that are new."""
        findings = self.status.setup.findings if self.status.setup else ()
        for finding in findings:
            if finding not in self._said:
                self._notify(finding.message)
        self._said = findings
