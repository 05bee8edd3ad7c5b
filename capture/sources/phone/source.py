"""The source `phone`."""

import ipaddress
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from threading import Event

from capture.image.picture import Orientation, Picture
from capture.sources.frame_queue import FrameQueue
from capture.sources.phone.invitation import lan_address
from capture.sources.phone.server import PhoneOptions, PhoneServer
from capture.sources.source import Frame, Source
from capture.sources.timing import STALL_S
from stereomocap_base.errors import UserError


class Phone(Source):
    """Listens from construction until `close`, on `host` or else the local network. Frames bear their capture times."""

    name = "phone"

    def __init__(
        self,
        orientation: Orientation = Orientation(),  # noqa: B008
        host: str = "",
        options: PhoneOptions | None = None,
    ) -> None:
        self.orientation = orientation
        self._waiting = FrameQueue(self)
        self._server = PhoneServer(_checked(host) if host else lan_address(), self._receive, options)
        self.invitation = self._server.address

    def frames(self, stop: Event) -> Iterator[Frame]:
        """Waits for as long as the user takes to open the page."""
        began_s = time.perf_counter()
        return (frame for frame in self._waiting.drain(stop, math.inf) if frame.time_s > began_s - STALL_S)

    def close(self) -> None:
        self._server.close()

    def _receive(self, time_s: float, picture: Picture, sender: str) -> None:
        self.identity = f"phone {sender}"
        self._waiting.put(Frame(time_s, picture.reoriented(self.orientation)))


def _checked(host: str) -> str:
    with suppress(ValueError):
        if not ipaddress.IPv4Address(host).is_unspecified:
            return host
    raise UserError(f"phone:{host} names no address: give this computer's own, as in phone:192.168.1.20")
