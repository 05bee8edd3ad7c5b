"""MJPEG over HTTP, as phone apps and IP cameras serve it."""

import asyncio
import base64
import contextlib
import math
import time
from collections.abc import Coroutine, Generator, Iterator
from threading import Event
from typing import Any, TypeVar

import aiohttp

from capture.image.picture import BrokenPicture, Orientation, Picture
from capture.sources.address import Address
from capture.sources.frame_queue import relay
from capture.sources.jpeg_stream import JpegSplitter
from capture.sources.source import Frame, Source, SourceLost
from capture.sources.timing import LEAST_STEP_S, POLL_S, STALL_S, AdaptiveTimeout
from stereomocap_base.errors import UserError

T = TypeVar("T")
# Tried when only a host and port are given: IP Webcam and DroidCam, older DroidCam, iPCamera, ESP32, mjpg-streamer.
USUAL_PATHS = ("/video", "/", "/mjpegfeed", "/live", "/stream", "/?action=stream")
LARGEST_PAGE = 2**16


class _Stopped(Exception):
    pass


class MjpegStream(Source):
    def __init__(self, address: Address, orientation: Orientation = Orientation()) -> None:  # noqa: B008
        self._address = address
        self.orientation = orientation
        self.name = self.identity = address.name
        self._paths = USUAL_PATHS if address.path in ("", "/") else (address.path,)
        self._timeout = AdaptiveTimeout()
        self._has_worked = False

    def frames(self, stop: Event) -> Iterator[Frame]:
        """They are read in another thread, so that a slow reader leaves none to age in the network's buffers."""
        return relay(contextlib.closing(self._received(stop)), stop, self, math.inf)

    def _received(self, stop: Event) -> Generator[Frame, None, None]:
        loop = asyncio.new_event_loop()
        session = loop.run_until_complete(_new_session())
        try:
            yield from self._read(_StepRunner(loop, stop), session)
        except _Stopped:
            return
        except aiohttp.ClientConnectorCertificateError:
            raise UserError(
                f"{self.name} has a certificate that is not trusted: use http://, or name its file in SSL_CERT_FILE"
            ) from None
        except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError):
            raise SourceLost(
                f"{self.name} cannot be reached: check the address, that its server is started, and that both are "
                "on one network"
            ) from None
        except TimeoutError:
            raise SourceLost(f"{self.name} sends no pictures: check that it is awake and connected") from None
        except (aiohttp.ClientResponseError, aiohttp.InvalidURL):
            raise self._fault("does not speak HTTP: check the port, or try rtsp:// or https://") from None
        except (aiohttp.ClientError, OSError):
            raise SourceLost(f"{self.name} broke the connection: check that it is still on") from None
        except BrokenPicture as error:
            raise self._fault(f"cannot be used, as {error}: lower its resolution") from None
        finally:
            loop.run_until_complete(session.close())
            loop.close()

    def _read(self, runner: "_StepRunner", session: aiohttp.ClientSession) -> Iterator[Frame]:
        began_s = time.perf_counter()
        deadline_s = began_s + self._timeout.next_wait_s()
        response = runner.wait(self._connect(session), deadline_s)
        splitter = JpegSplitter()
        count = 0
        stamp_s = 0.0
        has_warned = False
        unreadable: BrokenPicture | None = None
        while data := runner.wait(response.content.readany(), deadline_s):
            arrived_s = time.perf_counter()
            for jpeg in splitter.feed(data):
                try:
                    picture = Picture.from_jpeg(jpeg)
                except BrokenPicture as error:
                    if unreadable and not count:
                        raise
                    unreadable = error
                    continue
                if not count:
                    self._timeout.record_success(arrived_s - began_s)
                count += 1
                self._has_worked |= count > 1
                stamp_s = max(arrived_s, stamp_s + LEAST_STEP_S)
                yield Frame(stamp_s, picture.reoriented(self.orientation))
                deadline_s = time.perf_counter() + STALL_S
            if (splitter.broken or unreadable) and not has_warned:
                has_warned = True
                self.notify(f"{self.name} sent a broken picture, which was left out")
        if count == 1 and response.content_type.startswith("image/"):
            raise self._fault("is a single photo: give the address of the video, which often ends in /video")
        raise SourceLost(f"{self.name} stopped sending: check that it is still on")

    async def _connect(self, session: aiohttp.ClientSession) -> aiohttp.ClientResponse:
        for path in self._paths:
            response = await self._get(session, path)
            kind = response.content_type
            if response.status == 200 and not (kind.startswith("text/") or kind.endswith("json")):
                if kind.startswith("video/") and "jpeg" not in kind:
                    raise self._fault("is not MJPEG: give the camera's MJPEG or rtsp:// address, or download the file")
                self._paths = (path,)
                return response
            page = await _start_of(response) if response.status == 200 else b""
            response.close()
            if response.status in (401, 403):
                raise self._address.refusal()
            if b"is busy" in page.lower():
                raise SourceLost(f"{self.name} is busy with another viewer: close the browser tab or client showing it")
            if response.status >= 500 or response.status == 429:
                raise SourceLost(
                    f"{self.name} answers with error {response.status}: close other viewers, or restart it"
                )
        answer = "a web page" if response.status == 200 else f"status {response.status}"
        raise self._fault(
            f"gives {answer}, not video: give the address of its MJPEG stream, which often ends in /video"
        )

    async def _get(self, session: aiohttp.ClientSession, path: str) -> aiohttp.ClientResponse:
        """The password goes only where it is asked for, and redirects, which could lead anywhere, are not followed."""
        url = f"{self._address.scheme}://{self._address.place}{path}"
        login = self._address.login
        response = await session.get(url, allow_redirects=False)
        if response.status not in (401, 403) or not login:
            return response
        response.close()
        if response.headers.get("WWW-Authenticate", "").lower().startswith("digest"):
            return await session.get(url, allow_redirects=False, middlewares=(aiohttp.DigestAuthMiddleware(*login),))
        basic = base64.b64encode(":".join(login).encode()).decode()
        return await session.get(url, allow_redirects=False, headers={"Authorization": f"Basic {basic}"})

    def _fault(self, what: str) -> UserError:
        """The error to raise. A camera that has worked before may only be restarting, so it is tried again."""
        kind = SourceLost if self._has_worked else UserError
        return kind(f"{self.name} {what}")


async def _new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=None, sock_connect=STALL_S), auto_decompress=False)


async def _start_of(response: aiohttp.ClientResponse) -> bytes:
    page = b""
    while len(page) < LARGEST_PAGE and (data := await response.content.readany()):
        page += data
    return page


class _StepRunner:
    """Runs one step of the connection in this thread, and gives up at a deadline or when asked to stop."""

    def __init__(self, loop: asyncio.AbstractEventLoop, stop: Event) -> None:
        self._loop = loop
        self._stop = stop

    def wait(self, step: Coroutine[Any, Any, T], deadline_s: float) -> T:
        task = self._loop.create_task(step)
        try:
            while not task.done():
                if self._stop.is_set():
                    raise _Stopped
                if time.perf_counter() > deadline_s:
                    raise TimeoutError
                self._loop.run_until_complete(asyncio.wait([task], timeout=POLL_S))
        finally:
            if task.cancel():
                self._loop.run_until_complete(asyncio.gather(task, return_exceptions=True))
        return task.result()
