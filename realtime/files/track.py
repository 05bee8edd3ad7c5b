"""Runs the live tracker over files: every frame, as fast as possible, and the same result every time."""

import contextlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from calib.setup import Setup
from capture.detect.sideways import SidewaysDetector
from capture.serialisation import Record
from capture.sources.factory import is_keypoints
from capture.take.writer import TakeWriter, check_place
from realtime.files.footage import Footage, open_footage
from realtime.files.merge import detections
from realtime.files.solve_ahead import SolveAhead
from realtime.files.start_offset import StartOffsetFound, StartOffsetProbe
from realtime.outputs.summary import Tally, summarise
from realtime.outputs.take_log import log_detection, log_end, log_row, status_is_due
from realtime.processes.solver import Solver
from realtime.settings import Settings
from realtime.tracking.tracker import Tracker
from stereomocap_base.errors import Notify, say_on_stderr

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
        infos = [each.info for each in footage]
        setup = settings.setup(
            [each.lens for each in footage],
            [info.name for info in infos],
            [finding for each in footage for finding in each.findings],
        )
        for finding in setup.findings:
            notify(finding.message)
        with TakeWriter(out, setup, infos, overwrite) as writer:
            try:
                return _track(footage, setup, solver, writer, notify, progress)
            except StartOffsetFound as found:
                setup = replace(setup, start_offset_s=found.offset_s)
        notify(f"{infos[1].name} began {abs(setup.start_offset_s):.1f} s apart from {infos[0].name}: matching them")
        with TakeWriter(writer.folder, setup, infos, overwrite=True) as writer:
            return _track(footage, setup, solver, writer, notify, progress)


def _track(
    footage: list[Footage],
    setup: Setup,
    solver: Solver | None,
    writer: TakeWriter,
    notify: Notify,
    progress: Progress,
) -> Record:
    ahead = solver and SolveAhead(solver)
    tracker = Tracker(setup, ahead, notify=notify)
    tally = Tally()
    offset_probe = StartOffsetProbe(setup)
    began_s = time.perf_counter()
    sideways = [SidewaysDetector(each.info.name, each.info.orientation) for each in footage]
    frames = [0] * len(footage)
    status = tracker.status
    for detection in detections(footage, setup.start_offset_s, tracker.hint):
        pose = tracker.feed(detection)
        status = tracker.status if status_is_due(status, detection, pose) else status
        log_detection(writer, detection, status)
        frames[detection.camera] += 1
        offset_probe.add(detection)
        if footage[detection.camera].info.video and (advice := sideways[detection.camera].observe(detection)):
            notify(advice)
        if pose:
            tally.add(pose)
            log_row(writer, pose, status)
            progress(pose.time_s, footage[0].end_s)
            if ahead:
                ahead.reach(pose)
    offset_probe.check()
    for pose in tracker.finish():
        tally.add(pose)
        log_row(writer, pose, status)
    log_end(writer, tally.last_row_s, tracker.status)
    return summarise(tally, tracker.status) | {
        "take": writer.folder,
        "frames": frames,
        "start_offset_s": setup.start_offset_s,
        "tracking_s": round(time.perf_counter() - began_s, 3),
    }
