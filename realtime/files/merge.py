"""Several files' frames, processed side by side and given to the tracker in order of time."""

import collections
import contextlib
import heapq
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from capture.detection import Detection, Hint
from realtime.files.footage import Footage, FrameTask


def detections(footage: list[Footage], offsets_s: Sequence[float], hint: Callable[[int], Hint]) -> Iterator[Detection]:
    """Every file's detections, in order of time. `offsets_s` are added to the files' own times.

    Each frame gets the hint that follows from its own camera's previous detection, so the threads' timing cannot
    change the result.
    """

    def timed(camera: int) -> Iterator[tuple[float, int, FrameTask]]:
        for task in footage[camera].frames():
            yield round(task.time_s + offsets_s[camera], 6), -camera, task

    running: collections.OrderedDict[int, Future[Detection]] = collections.OrderedDict()
    with contextlib.ExitStack() as closing:
        threads = [closing.enter_context(ThreadPoolExecutor(1, "detect")) for _ in footage]
        for _, rank, task in heapq.merge(*map(timed, range(len(footage))), key=lambda item: item[:2]):
            camera = -rank  # of frames with the same time, the first camera's comes last
            threads[camera].submit(task.precompute)  # a fault here comes again in `detect`
            while camera in running:
                _, oldest = running.popitem(last=False)
                yield oldest.result()
            running[camera] = threads[camera].submit(task.detect, hint(camera) if task.needs_hint else Hint())
        yield from (future.result() for future in running.values())
