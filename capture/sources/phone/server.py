"""Serves the phone's page, and takes in its frames.

Frames come by HTTPS POST, since iOS refuses a WebSocket to a server whose certificate was only accepted by hand.
"""

import asyncio
import errno
import hmac
import logging
import math
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources

from aiohttp import web

from capture.image.picture import BrokenPicture, Picture
from capture.sources.phone.invitation import self_signed
from capture.sources.timing import STALL_S
from stereomocap_base.errors import UserError

FILES = {"": ("page.html", "text/html"), **{name: (name, "text/javascript") for name in ("page.js", "encoder.js")}}
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; frame-ancestors 'none'",
}


@dataclass(frozen=True)
class PhoneOptions:
    # The same few ports each time, so that one firewall rule serves; then any.
    ports: tuple[int, ...] = (8443, 8444, 8445, 8446, 8447, 8448, 0)
    # The page sends 720p frames of about 0.1 MB, at up to 60 a second.
    largest_frame_mb: int = 8
    most_frames_a_second: int = 120
    # A capture time older than this, or in the future, shows a wrong clock or a frame too late to use.
    oldest_s: float = 2.0


class PhoneServer:
    """Listens on `host` from construction until `close`. `receive(time_s, picture, sender)` runs in its thread."""

    def __init__(
        self, host: str, receive: Callable[[float, Picture, str], None], options: PhoneOptions | None = None
    ) -> None:
        self._receive = receive
        self._options = options or PhoneOptions()
        self._token = secrets.token_urlsafe(16)
        self._sender = ""
        self._heard_s = -math.inf
        self._latest_s = -math.inf
        self._frames_allowed = 0.0
        self._refilled_s = -math.inf
        listener = _listen(host, self._options.ports)
        self.address = f"https://{host}:{listener.getsockname()[1]}/{self._token}/"

        app = web.Application(client_max_size=self._options.largest_frame_mb * 2**20)
        app.router.add_route("*", "/{token}/{name:.*}", self._answer)
        # A phone that leaves in mid-request is no news, and the log would show the token.
        silent = logging.Logger("phone", logging.CRITICAL)
        self._runner = web.AppRunner(app, access_log=None, logger=silent, shutdown_timeout=0.1, auto_decompress=False)
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda loop, context: None)
        self._thread = threading.Thread(target=self._loop.run_forever, name="phone server", daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(listener, host), self._loop).result()

    def close(self) -> None:
        if not self._loop.is_closed():
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _start(self, listener: socket.socket, host: str) -> None:
        await self._runner.setup()
        await web.SockSite(self._runner, listener, ssl_context=self_signed(host)).start()

    async def _stop(self) -> None:
        for connection in self._runner.server.connections if self._runner.server else ():
            if connection.transport:
                connection.transport.abort()  # an orderly close would wait for a phone that may be asleep
        await self._runner.cleanup()

    async def _answer(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if not hmac.compare_digest(request.match_info["token"].encode(errors="replace"), self._token.encode()):
            raise web.HTTPNotFound
        if request.method == "POST" and name == "frame":
            return await self._take_frame(request)
        if request.method == "GET" and name == "clock":
            return web.json_response(time.perf_counter(), headers=HEADERS)
        if request.method == "GET" and name in FILES:
            file, kind = FILES[name]
            text = resources.files(__package__).joinpath(file).read_text(encoding="utf-8")
            return web.Response(text=text, content_type=kind, headers=HEADERS)
        raise web.HTTPNotFound

    async def _take_frame(self, request: web.Request) -> web.Response:
        options = self._options
        sender = request.query.get("sender", "")
        if (request.content_length or 0) > request.client_max_size:
            raise web.HTTPRequestEntityTooLarge(request.client_max_size, request.content_length or 0)
        if not self._is_within_rate():
            raise web.HTTPTooManyRequests
        try:
            time_s = float(request.query.get("time", ""))
            picture = Picture.from_jpeg(await asyncio.wait_for(request.read(), options.oldest_s))
        except (ValueError, BrokenPicture, TimeoutError):
            raise web.HTTPBadRequest from None
        now_s = time.perf_counter()
        if not re.fullmatch(r"[a-z0-9-]{1,64}", sender):
            raise web.HTTPBadRequest
        if sender != self._sender and now_s - self._heard_s < STALL_S:
            raise web.HTTPConflict
        if not abs(now_s - time_s) < options.oldest_s:
            raise web.HTTPPreconditionFailed
        self._sender = sender
        self._heard_s = now_s
        time_s = min(time_s, now_s)
        if time_s > self._latest_s:  # uploads overlap, and one may overtake another
            self._latest_s = time_s
            self._receive(time_s, picture, sender)
        return web.Response(status=204, headers=HEADERS)

    def _is_within_rate(self) -> bool:
        """A token bucket, which holds one second's frames."""
        now_s = time.perf_counter()
        rate = self._options.most_frames_a_second
        self._frames_allowed = min(self._frames_allowed + rate * (now_s - self._refilled_s), rate)
        self._refilled_s = now_s
        if self._frames_allowed < 1:
            return False
        self._frames_allowed -= 1
        return True


def _listen(host: str, ports: tuple[int, ...]) -> socket.socket:
    for port in ports:
        try:
            return socket.create_server((host, port))
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                break
    raise UserError(f"cannot listen for the phone on {host}: give this computer's Wi-Fi address as phone:ADDRESS")
