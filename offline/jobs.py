"""Long work on takes in a process of its own, where it cannot slow a live capture and can be cancelled."""

import _thread
import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from body.errors import UserError, explain
from capture import records
from capture.records import Record
from realtime.processes import child

Progress = Callable[[str, float], None]
# A cancelled job has this long to remove what it has half written.
TIDY_S = 1.0
NICENESS = 10


class Job:
    """`kind` is a key of `_KINDS`, and `arguments` are that function's, as plain values."""

    def __init__(self, kind: str, **arguments: object) -> None:
        self._request = records.dumps({"kind": kind, "arguments": arguments})
        self._cancelled = threading.Event()

    def run(self, progress: Progress) -> Record | None:
        """Blocks until the result, or gives None if the job is cancelled."""
        process, finished = child.spawn(__name__), threading.Event()
        assert process.stdin and process.stdout
        threading.Thread(target=self._end_when_cancelled, args=(process, finished), daemon=True).start()
        try:
            with contextlib.suppress(OSError, ValueError):
                process.stdin.write(self._request + b"\n")
                process.stdin.flush()
            for message in map(records.loads, process.stdout):
                if "error" in message:
                    raise UserError(message["error"])
                if "result" in message:
                    return dict(message["result"])
                progress(message["step"], message["share"])
        finally:
            finished.set()
            child.end(process)
        if self._cancelled.is_set():
            return None
        raise UserError("the work stopped by itself, perhaps out of memory: close other programs and try again")

    def cancel(self) -> None:
        self._cancelled.set()

    def _end_when_cancelled(self, process: "subprocess.Popen[bytes]", finished: threading.Event) -> None:
        while not finished.is_set() and not self._cancelled.wait(0.2):
            pass
        with contextlib.suppress(OSError):
            if process.stdin:
                process.stdin.close()
        if not finished.wait(TIDY_S):
            process.kill()


def _track(progress: Progress, sources: list[str], out: str, settings: Record) -> Record:
    from realtime.settings import Settings
    from realtime.track_files import track_files

    def reached(time_s: float, end_s: float | None) -> None:
        progress("Tracking", time_s / end_s if end_s else 0.0)

    values: Record = {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()}
    return track_files(sources, Path(out), Settings(**values), notify=lambda text: None, progress=reached)


def _refine(progress: Progress, take: str) -> Record:
    from offline.refinement import refine
    from offline.verdict import one_line

    return {"verdict": one_line(refine(take, progress=progress)["measures"])}


def _export(progress: Progress, take: str, stage: str, file: str) -> Record:
    from capture.take import Take
    from offline.export.clip import Clip
    from offline.export.formats import export

    export(Clip(Take.open(take), stage), Path(file), overwrite=True)
    return {}


def _report(progress: Progress, take: str, file: str) -> Record:
    from capture.take import Take
    from offline.report.page import write_report

    write_report(Take.open(take), Path(file), overwrite=True)
    return {}


_KINDS: dict[str, Callable[..., Record]] = {"track": _track, "refine": _refine, "export": _export, "report": _report}


def _serve() -> None:
    """Standard output is kept for our messages, whatever a library prints. The end of the input cancels."""
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    request, orders = records.loads(sys.stdin.buffer.readline()), os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # on Windows, a library that loads waits for any read of it to end

    def answer(**message: object) -> None:
        answers.write(records.dumps(message) + b"\n")

    def await_cancel() -> None:
        os.read(orders, 1)
        _thread.interrupt_main()

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=await_cancel, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    try:
        answer(
            result=_KINDS[request["kind"]](lambda step, share: answer(step=step, share=share), **request["arguments"])
        )
    except KeyboardInterrupt:
        pass
    except Exception as error:
        answer(error=explain(error))


if __name__ == "__main__":
    _serve()
