"""Lets `track` go on detecting while a solve runs, and still give the same result every time."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from realtime.state import Pose, State

T = TypeVar("T")
# About what a solve takes when live. Detecting this much footage keeps the other core busy meanwhile.
LAG_S = 0.5


class SolveAhead(Executor):
    """Gives each result after `LAG_S` of footage, however long it really took.

    While there is no good pose the result is needed at once, so the job is run in step.
    """

    def __init__(self, solver: Executor) -> None:
        self._solver = solver
        self._row: Pose | None = None
        self._pending: list[tuple[float, Future, Future]] = []

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> "Future[T]":
        delayed: Future[T] = Future()
        if self._row and self._row.state is State.TRACKING:
            running = self._solver.submit(fn, *args, **kwargs)
            delayed.add_done_callback(lambda _: running.cancel())
            self._pending.append((self._row.time_s + LAG_S, running, delayed))
        else:
            delayed.set_result(fn(*args, **kwargs))
        return delayed

    def reach(self, row: Pose) -> None:
        """Waits for the results that are due by this row."""
        self._row = row
        while self._pending and self._pending[0][0] <= row.time_s:
            _, running, delayed = self._pending.pop(0)
            if delayed.set_running_or_notify_cancel():
                if error := running.exception():
                    delayed.set_exception(error)
                else:
                    delayed.set_result(running.result())

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._solver.shutdown()
