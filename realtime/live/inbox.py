"""Frames on their way from the camera threads to the session's."""

import contextlib
import socket
from collections import deque

from realtime.live.schedule import PendingFrame

# The session's thread takes them at once. If it stalls, each camera keeps only its last second or so.
MOST_A_CAMERA = 32


class Inbox:
    """`wakeup` is readable while there are frames, so one poll waits for them and for the detector."""

    def __init__(self, cameras: int) -> None:
        self._pending: deque[PendingFrame] = deque(maxlen=MOST_A_CAMERA * cameras)
        self.wakeup, self._waker = socket.socketpair()
        self.wakeup.setblocking(False)
        self._waker.setblocking(False)

    @property
    def is_empty(self) -> bool:
        return not self._pending

    def put(self, pending: PendingFrame) -> None:
        """From any thread."""
        self._pending.append(pending)
        with contextlib.suppress(OSError):  # its buffer is full, so it is readable already; or it is closed
            self._waker.send(b"!")

    def take(self) -> list[PendingFrame]:
        with contextlib.suppress(BlockingIOError):
            self.wakeup.recv(4096)
        return [self._pending.popleft() for _ in range(len(self._pending))]

    def close(self) -> None:
        self.wakeup.close()
        self._waker.close()
