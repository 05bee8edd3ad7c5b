"""Signals that ask the process to end."""

import contextlib
import signal
from collections.abc import Iterator


@contextlib.contextmanager
def signals_noted() -> Iterator[list[int]]:
    """Ctrl-C, `kill` and a closed terminal are added to a list instead of cutting a take short."""
    noted: list[int] = []
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    # `nohup` asks that a closed terminal be ignored.
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda number, _: noted.append(number)) for number in numbers}
    try:
        yield noted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
