"""Keeps the computer and its screen awake, since a performer touches no key for minutes."""

import contextlib
import logging
import threading
from collections.abc import Iterator

RELEASE_S = 0.2

log = logging.getLogger(__name__)


@contextlib.contextmanager
def kept_awake() -> Iterator[None]:
    """The request is made in a thread of its own, as a desktop may take seconds to answer. It ends with the process."""
    done = threading.Event()
    thread = threading.Thread(target=_hold, args=(done,), name="awake", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(RELEASE_S)


def _hold(done: threading.Event) -> None:
    try:
        from wakepy import keep

        with keep.presenting(on_fail="pass") as mode:
            log.info("the computer is %s", f"kept awake by {mode.method}" if mode.active else "not kept awake")
            done.wait()
    except Exception:
        log.info("the computer cannot be kept awake", exc_info=True)
