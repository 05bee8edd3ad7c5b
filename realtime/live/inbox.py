"""Frames on their way from the camera threads to the session's."""

import contextlib
import socket
from collections import deque

from realtime.live.schedule import Ticket

# The session's thread takes them at once. If it stalls, each camera keeps only its last second or so.
MOST_A_CAMERA = 32


class Inbox:
    """`wakeup` is readable while there are frames, so one poll waits for them and for the detector."""

    def __init__(self, cameras: int) -> None:
        self._tickets: deque[Ticket] = deque(maxlen=MOST_A_CAMERA * cameras)
        self.wakeup, self._waker = socket.socketpair()
        self.wakeup.setblocking(False)
        self._waker.setblocking(False)

    @property
    def is_empty(self) -> bool:
        return not self._tickets

    def put(self, ticket: Ticket) -> None:
        """From any thread."""
        self._tickets.append(ticket)
        with contextlib.suppress(OSError):  # its buffer is full, so it is readable already; or it is closed
            self._waker.send(b"!")

    def take(self) -> list[Ticket]:
        with contextlib.suppress(BlockingIOError):
            self.wakeup.recv(4096)
        return [self._tickets.popleft() for _ in range(len(self._tickets))]

    def close(self) -> None:
        self.wakeup.close()
        self._waker.close()
