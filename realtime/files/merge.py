"""Several files' frames, looked at side by side and given to the tracker in order of time."""

import collections
import contextlib
import heapq
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from capture.detection import Detection, Hint
from realtime.files.footage import Footage, Look


def detections(footage: list[Footage], offset_s: float, hint: Callable[[int], Hint]) -> Iterator[Detection]:
    """Each frame gets the hint that follows from its own camera's previous detection, so the threads' timing cannot
    change the result. `offset_s` is added to the second file's times.
    """

    def timed(camera: int) -> Iterator[tuple[float, int, Look]]:
        for look in footage[camera].frames():
            yield round(look.time_s + (offset_s if camera == 1 else 0), 6), -camera, look

    looking: collections.OrderedDict[int, Future[Detection]] = collections.OrderedDict()
    with contextlib.ExitStack() as closing:
        threads = [closing.enter_context(ThreadPoolExecutor(1, "detect")) for _ in footage]
        for _, rank, look in heapq.merge(*map(timed, range(len(footage))), key=lambda item: item[:2]):
            camera = -rank
            threads[camera].submit(look.begin)  # a fault here comes again in `finish`
            while camera in looking:
                yield looking.popitem(last=False)[1].result()
            looking[camera] = threads[camera].submit(look.finish, hint(camera))
        yield from (future.result() for future in looking.values())
