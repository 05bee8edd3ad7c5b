"""Runs a blocking call in a daemon thread, so that the caller can stop waiting for it."""

import threading
from collections.abc import Callable


class DaemonTask:
    """Starts `job` in a thread that, unlike an executor's, does not keep the process from ending."""

    def __init__(self, job: Callable[[], object]) -> None:
        self._job = job
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def is_done(self, within_s: float) -> bool:
        """Waits up to `within_s` for the job, and says whether it has finished. Raises what the job raised."""
        self._thread.join(within_s)
        if self._error:
            raise self._error
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            self._job()
        except Exception as error:
            self._error = error
