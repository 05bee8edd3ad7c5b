"""Runs the live tracker over files: every frame, as fast as possible, and the same result every time."""

import contextlib
import functools
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from calib.setup import Setup
from capture.detect.detector import load_model
from capture.detect.sideways import SidewaysDetector
from capture.serialisation import Record
from capture.sources.factory import is_keypoints
from capture.take.writer import TakeWriter, check_place
from realtime.files.footage import Footage, KeypointFootage, VideoFootage
from realtime.files.merge import detections
from realtime.files.solve_ahead import SolveAhead
from realtime.files.start_offset import StartOffsetFound, StartOffsetProbe
from realtime.outputs.summary import Tally, summarise
from realtime.outputs.take_log import log_detection, log_end, log_row, status_is_due
from realtime.processes.solver import Solver
from realtime.settings import Settings
from realtime.tracking.tracker import Tracker
from stereomocap_base.errors import Notify, UserError, say_on_stderr

if TYPE_CHECKING:
    from capture.detect.frame_processor import FrameProcessor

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
        footage = _open(list(map(str, sources)), settings, describer, notify)
        infos = [each.info for each in footage]
        setup = settings.setup([each.lens for each in footage], [info.name for info in infos])
        with TakeWriter(out, setup, infos, overwrite) as writer:
            try:
                return _track(footage, setup, solver, writer, notify, progress)
            except StartOffsetFound as found:
                setup = replace(setup, start_offset_s=found.offset_s)
        notify(f"{infos[1].name} began {abs(setup.start_offset_s):.1f} s apart from {infos[0].name}: matching them")
        with TakeWriter(writer.folder, setup, infos, overwrite=True) as writer:
            return _track(footage, setup, solver, writer, notify, progress)


def _open(sources: list[str], settings: Settings, describer: Executor, notify: Notify) -> list[Footage]:
    settings.check_count(len(sources))
    if any("://" in text or text == "phone" or (text.isdecimal() and not Path(text).exists()) for text in sources):
        raise UserError("`track` reads files, not cameras or streams: use `stereomocap live` for those")
    if missing := [text for text in sources if not Path(text).exists()]:
        raise UserError(f"{missing[0]} does not exist: check the path")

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
