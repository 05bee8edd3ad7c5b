"""Keeps slow work off the interface's thread, and brings its result back."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from PySide6.QtCore import QObject, Qt, Signal

T = TypeVar("T")


class TaskRunner(QObject):
    """A failure goes to `on_error`, unless the job names its own handler."""

    _posted = Signal(object)

    def __init__(self, on_error: Callable[[Exception], object]) -> None:
        super().__init__()
        self._on_error = on_error
        self._is_closed = False
        self._threads: list[threading.Thread] = []
        self._posted.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def run(
        self,
        job: Callable[[], T],
        then: Callable[[T], object] = lambda _: None,
        failed: Callable[[Exception], object] | None = None,
    ) -> None:
        def work() -> None:
            try:
                result = job()
            except Exception as error:
                self.post(failed or self._on_error, error)
            else:
                self.post(then, result)

        self._threads = [*filter(threading.Thread.is_alive, self._threads), threading.Thread(target=work, daemon=True)]
        self._threads[-1].start()

    def post(self, action: Callable[..., object], *arguments: object) -> None:
        """From any thread: calls `action` in the interface's."""
        if not self._is_closed:
            self._posted.emit(lambda: action(*arguments))

    def close(self, wait_s: float) -> None:
        self._is_closed = True
        until_s = time.perf_counter() + wait_s
        for thread in self._threads:
            thread.join(max(until_s - time.perf_counter(), 0))

    def _deliver(self, action: Callable[[], object]) -> None:
        if not self._is_closed:
            action()
