"""Reads a device whose calls block, in a thread of its own, so that its reader can always stop or give up."""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress

from capture.source import Frame, SourceLost
from capture.timing import POLL_S, STALL_S

MOST_WAITING = 32


def relay(
    device: AbstractContextManager[Iterator[Frame]], stop: threading.Event, name: str, first_wait_s: float
) -> Iterator[Frame]:
    """The device's frames and errors. It stays open until the reader has finished with its last frame."""
    waiting: queue.Queue[Frame | Exception] = queue.Queue(MOST_WAITING)
    done = threading.Event()

    def hand_over(item: Frame | Exception) -> bool:
        while not done.is_set():
            with suppress(queue.Full):
                waiting.put(item, timeout=POLL_S)
                return True
        return False

    def read() -> None:
        try:
            with device as frames:
                try:
                    if all(map(hand_over, frames)):
                        raise SourceLost(f"{name} stopped sending: check that it is still on")
                except Exception as error:
                    hand_over(error)
                done.wait()
        except Exception as error:
            hand_over(error)

    thread = threading.Thread(target=read, name=f"read {name}", daemon=True)
    thread.start()
    try:
        yield from drain(waiting, stop, name, first_wait_s)
    finally:
        done.set()
        thread.join(5 * POLL_S)


def drain(
    waiting: "queue.Queue[Frame | Exception]", stop: threading.Event, name: str, first_wait_s: float
) -> Iterator[Frame]:
    """Frames from another thread, until `stop`. Raises any error that it sends, and SourceLost if it falls silent."""
    deadline_s = time.perf_counter() + first_wait_s
    while not stop.is_set():
        try:
            item = waiting.get(timeout=POLL_S)
        except queue.Empty:
            if time.perf_counter() > deadline_s:
                raise SourceLost(f"{name} sends no pictures: check that it is awake and connected") from None
            continue
        if isinstance(item, Exception):
            raise item
        yield item
        deadline_s = time.perf_counter() + STALL_S
