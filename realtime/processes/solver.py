"""Runs the tracker's slow solves in a process of their own, so that they never hold up a frame.

As with `ProcessPoolExecutor`, jobs are pickled. They pass only through anonymous pipes to our own child: nothing from
a socket or a file is ever unpickled.
"""

import contextlib
import importlib
import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from realtime.processes import child

T = TypeVar("T")
ATTEMPTS = 3


class Solver(Executor):
    """One job at a time, in order. If the process dies, another takes over its job."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future, bytes] | None] = queue.SimpleQueue()
        self._lock, self._is_shut = threading.Lock(), False
        self._process = child.spawn(__name__)
        self._thread = threading.Thread(target=self._serve, name="solver", daemon=True)
        self._thread.start()

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> "Future[T]":
        future: Future[T] = Future()
        with self._lock:
            if self._is_shut:
                raise RuntimeError("the solver has been shut down")
            self._jobs.put((future, pickle.dumps((fn, args, kwargs))))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Abandons the jobs that are left."""
        with self._lock:
            self._is_shut = True
            self._process.kill()
            self._jobs.put(None)
        self._thread.join()

    def _serve(self) -> None:
        while item := self._jobs.get():
            future, job = item
            if future.set_running_or_notify_cancel():
                result, error = self._solve(job)
                future.set_exception(error) if error else future.set_result(result)
        child.end(self._process)

    def _solve(self, job: bytes) -> tuple[Any, Exception | None]:
        for _ in range(ATTEMPTS):
            assert self._process.stdin and self._process.stdout
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                pickle.dump(job, self._process.stdin)
                self._process.stdin.flush()
                return pickle.load(self._process.stdout)
            with self._lock:
                if self._is_shut:
                    break
                child.end(self._process)
                self._process = child.spawn(__name__)
        return None, RuntimeError("the calibration process has stopped")


def _main() -> None:
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not get among the results
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(child.NICENESS)
    importlib.import_module("calib.self_calibration")  # so that the first job does not wait for it
    while True:
        try:
            function, arguments, keywords = pickle.loads(jobs.get())
            answer = pickle.dumps((function(*arguments, **keywords), None))
        except Exception as error:
            answer = pickle.dumps((None, error))
        results.write(answer)
        results.flush()


if __name__ == "__main__":
    _main()
