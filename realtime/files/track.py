"""Runs the live tracker over files: every frame, as fast as possible, and the same result every time."""

import contextlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from calib.selfcal.clock_offset import LIVE_REACH_S
from capture.detect.sideways import SidewaysDetector
from capture.serialisation import Record
from capture.sources.factory import is_keypoints
from capture.take.writer import TakeWriter, check_place
from realtime.files.clocks import Start, resynchronised
from realtime.files.footage import Footage, open_footage
from realtime.files.merge import detections
from realtime.files.solve_ahead import SolveAhead
from realtime.outputs.summary import Tally, summarise
from realtime.outputs.take_log import log_detection, log_end, log_row, status_is_due
from realtime.processes.solver import Solver
from realtime.quality.judge import result_details
from realtime.quality.snapshot import SnapshotArchive
from realtime.settings import Settings
from realtime.tracking.tracker import Tracker
from stereomocap_base.errors import Notify, say_on_stderr

# The clocks are checked after this many frames of each file, then after ever more, and at the end.
FIRST_CHECK_FRAMES = 1200
CHECK_GROWTH = 4
# Enough to repair two files' clocks twice, the cameras' order and their unit. Each further file adds one.
MOST_ATTEMPTS = 5

# The time reached, and the time at which the footage ends if that is known.
Progress = Callable[[float, float | None], None]


def track_files(
    sources: Sequence[str | Path],
    out: Path | None = None,
    settings: Settings | None = None,
    overwrite: bool = False,
    notify: Notify = say_on_stderr,
    progress: Progress = lambda *_: None,
) -> Record:
    """Writes a take from videos or keypoint files, and gives a summary whose "take" is its folder."""
    settings = settings or Settings()
    if out:
        check_place(out, overwrite, [Path(source) for source in sources])
    with contextlib.ExitStack() as closing:
        closing.enter_context(threadpool_limits(1, "blas"))  # threads make small matrices several times slower
        # With keypoints alone there is no detecting to do while a solve runs.
        solver = None if all(is_keypoints(str(source)) for source in sources) else closing.enter_context(Solver())
        describer = closing.enter_context(ThreadPoolExecutor(2, "describe"))
        footage = open_footage(list(map(str, sources)), settings, describer, notify)
        names = [each.info.name for each in footage]
        findings = [finding for each in footage for finding in each.findings]
        setup = settings.setup([each.lens for each in footage], names, findings)
        start = Start(setup.with_start_offsets(settings.start_offsets_s(len(footage))), (1.0,) * len(footage))
        most_attempts = MOST_ATTEMPTS + max(len(footage) - 2, 0)
        attempts = 0
        while True:
            attempts += 1
            timed = [each if rate == 1 else each.retimed(rate) for each, rate in zip(footage, start.rates, strict=True)]
            with TakeWriter(out, start.setup, [each.info for each in timed], overwrite) as writer:
                outcome = _track(timed, start, attempts < most_attempts, solver, writer, notify, progress)
            if not isinstance(outcome, Start):
                return outcome
            for name, now_s, was_s in zip(
                names, outcome.setup.start_offsets_s, start.setup.start_offsets_s, strict=True
            ):
                if (apart_s := abs(now_s - was_s)) > LIVE_REACH_S:
                    notify(f"{name} began {apart_s:.1f} s apart from {names[0]}: matching them")
            start = outcome
            out = writer.folder
            overwrite = True


def _track(
    footage: list[Footage],
    start: Start,
    may_start_again: bool,
    solver: Solver | None,
    writer: TakeWriter,
    notify: Notify,
    progress: Progress,
) -> Record | Start:
    """The summary; or a better start, as soon as the rig or the clocks prove to need repair."""
    setup = start.setup
    ahead = solver and SolveAhead(solver)
    tracker = Tracker(setup, ahead, notify=notify)
    tally = Tally()
    snapshots = SnapshotArchive()
    began_s = time.perf_counter()
    sideways = [SidewaysDetector(each.info.name, each.info.orientation) for each in footage]
    frames = [0] * len(footage)
    check_at = FIRST_CHECK_FRAMES
    status = tracker.status
    end_s = _end_s(footage, setup.start_offsets_s)
    for detection in detections(footage, setup.start_offsets_s, tracker.hint):
        pose = tracker.feed(detection)
        if may_start_again and tracker.setup is not setup:
            return replace(start, setup=tracker.setup.with_start_offsets(setup.start_offsets_s))
        status = tracker.status if status_is_due(status, detection, pose) else status
        log_detection(writer, detection, status)
        frames[detection.camera] += 1
        if footage[detection.camera].info.video and (advice := sideways[detection.camera].observe(detection)):
            notify(advice)
        if pose:
            tally.add(pose)
            snapshots.add(status.snapshot)
            log_row(writer, pose, status)
            progress(pose.time_s, end_s)
            if ahead:
                ahead.reach(pose)
        if may_start_again and min(frames) >= check_at:
            check_at *= CHECK_GROWTH
            if better := resynchronised(writer.folder, start):
                return better
    if may_start_again and (better := resynchronised(writer.folder, start)):
        return better
    for pose in tracker.finish():
        tally.add(pose)
        log_row(writer, pose, status)
    status = tracker.status
    details = result_details(status, snapshots.kept)
    log_end(writer, tally.last_row_s, status, details)
    return summarise(tally, details) | {
        "take": writer.folder,
        "frames": frames,
        "start_offset_s": [*setup.start_offsets_s, 0.0][1],
        "start_offsets_s": list(setup.start_offsets_s),
        "tracking_s": round(time.perf_counter() - began_s, 3),
    }


def _end_s(footage: list[Footage], offsets_s: Sequence[float]) -> float | None:
    """When the last file ends, of those that tell."""
    ends_s = (each.end_s + at_s for each, at_s in zip(footage, offsets_s, strict=True) if each.end_s is not None)
    return max(ends_s, default=None)
