"""Frames on their way from the camera threads to the session's."""

import contextlib
import socket
from collections import deque

from realtime.live.schedule import Ticket

# The session's thread takes them at once. If it stalls, each camera keeps only its last second or so.
MOST_A_CAMERA = 32


class Inbox:
    """`bell` is readable while there are frames, so one poll waits for them and for the detector."""

    def __init__(self, cameras: int) -> None:
        self._tickets: deque[Ticket] = deque(maxlen=MOST_A_CAMERA * cameras)
        self.bell, self._ringer = socket.socketpair()
        self.bell.setblocking(False)
        self._ringer.setblocking(False)

    @property
    def is_empty(self) -> bool:
        return not self._tickets

    def put(self, ticket: Ticket) -> None:
        """From any thread."""
        self._tickets.append(ticket)
        with contextlib.suppress(OSError):  # it has been rung often enough, or closed
            self._ringer.send(b"!")

    def take(self) -> list[Ticket]:
        with contextlib.suppress(BlockingIOError):
            self.bell.recv(4096)
        return [self._tickets.popleft() for _ in range(len(self._tickets))]

    def close(self) -> None:
        self.bell.close()
        self._ringer.close()
