"""Runs the tracker's slow solves in a process of their own, so that they never hold up a frame.

As with `ProcessPoolExecutor`, jobs are pickled. They pass only through anonymous pipes to our own child: nothing from
a socket or a file is ever unpickled.

The process keeps the usual priority. A lower one would yield to every other program too, and beside a game the first
calibration would take many seconds.
"""

import _thread
import contextlib
import importlib
import logging
import os
import pickle
import queue
import signal
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import IO, Any, TypeVar

from realtime.processes import child
from realtime.processes.daemon_task import DaemonTask

T = TypeVar("T")
Outcome = tuple[Any, Exception | None]

ATTEMPTS = 3
# A solve takes under a second of a core, so even on a busy machine a process that is silent for this long has hung.
HUNG_S = 60.0
POLL_S = 0.05
CANCEL = b""

log = logging.getLogger(__name__)


class Solver(Executor):
    """One job at a time, in order. If the process dies or hangs, another takes over its job.

    A future can be cancelled until it is done. A job that has begun is then interrupted.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future, bytes] | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._is_shut = False
        self._process = child.spawn(__name__)
        self._thread = threading.Thread(target=self._work, name="solver", daemon=True)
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

    def _work(self) -> None:
        while item := self._jobs.get():
            future, job = item
            try:
                result, error = self._solve(job, future)
            except Exception as failure:  # no process could be started, or its answer cannot be read
                result = None
                error = failure
            if future.set_running_or_notify_cancel():
                if error:
                    future.set_exception(error)
                else:
                    future.set_result(result)
        child.end(self._process)

    def _solve(self, job: bytes, future: Future) -> Outcome:
        for _ in range(ATTEMPTS):
            if future.cancelled():
                break
            with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                return self._ask(job, future)
            with self._lock:
                if self._is_shut:
                    break
                log.info("the solver process stopped, and is being started again")
                child.end(self._process)
                self._process = child.spawn(__name__)
        return None, RuntimeError("the calibration process has stopped")

    def _ask(self, job: bytes, future: Future) -> Outcome:
        orders = self._process.stdin
        answers = self._process.stdout
        assert orders and answers
        _send(job, orders)
        outcomes: list[Outcome] = []
        reading = DaemonTask(lambda: outcomes.append(pickle.load(answers)))
        give_up_s = time.perf_counter() + HUNG_S
        is_interrupted = False
        while not reading.is_done(POLL_S):
            if time.perf_counter() > give_up_s:
                raise TimeoutError
            if future.cancelled() and not is_interrupted:
                _send(CANCEL, orders)
                is_interrupted = True
        return outcomes[0]


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class _Interrupted(BaseException):
    """No `except Exception` in a job can swallow it."""


def serve(orders: IO[bytes], answers: IO[bytes]) -> None:
    """The solver process. Each job gets one answer, also if it is cancelled."""
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    is_cancelled = is_solving = False

    def listen() -> None:
        nonlocal is_cancelled
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                order = pickle.load(orders)
                is_cancelled = order == CANCEL
                if is_cancelled:
                    _thread.interrupt_main()
                else:
                    jobs.put(order)
        os._exit(0)

    def stop_if_cancelled(*_: object) -> None:
        nonlocal is_solving
        if is_solving and is_cancelled:
            is_solving = False
            raise _Interrupted

    signal.signal(signal.SIGINT, stop_if_cancelled)
    threading.Thread(target=listen, daemon=True).start()
    importlib.import_module("calib.selfcal.solve")  # so that the first job does not wait for it
    while True:
        job = jobs.get()
        try:
            is_solving = True
            stop_if_cancelled()
            outcome = _run(job)
            is_solving = False
        except _Interrupted:
            outcome = None, None
        _send(outcome, answers)


def _run(job: bytes) -> Outcome:
    try:
        function, arguments, keywords = pickle.loads(job)
        return function(*arguments, **keywords), None
    except Exception as error:
        error.add_note(traceback.format_exc())  # a traceback is not pickled, but a note is
        return None, error
