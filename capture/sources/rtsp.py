"""RTSP cameras, through FFmpeg."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

import av
from av.container import InputContainer

from capture.image.picture import LONGEST_SIDE_PX, Orientation, Picture
from capture.sources.address import Address
from capture.sources.frame_queue import relay
from capture.sources.source import Frame, Source, SourceLost
from capture.sources.timing import STALL_S, AdaptiveTimeout, DeviceClock
from capture.sources.video_file import decode
from stereomocap_base.errors import UserError

# TCP, because one lost UDP packet smears the picture until the next key frame. The rest keeps opening short.
OPTIONS = {"rtsp_transport": "tcp", "allowed_media_types": "video", "max_delay": "0", "fpsprobesize": "0"}


class RtspStream(Source):
    def __init__(self, address: Address, orientation: Orientation = Orientation()) -> None:  # noqa: B008
        self._address = address
        self.orientation = orientation
        self.name = self.identity = address.name
        self._timeout = AdaptiveTimeout()
        self._has_worked = False

    def frames(self, stop: Event) -> Iterator[Frame]:
        wait_s = self._timeout.next_wait_s()
        return relay(self._opened(wait_s), stop, self, wait_s + STALL_S)

    @contextmanager
    def _opened(self, wait_s: float) -> Iterator[Iterator[Frame]]:
        """FFmpeg's messages hold the whole address with its password, so none is passed on."""
        began_s = time.perf_counter()
        fault = SourceLost if self._has_worked else UserError
        try:
            container = av.open(self._address.with_login, format="rtsp", options=OPTIONS, timeout=(wait_s, STALL_S))
        except (av.HTTPUnauthorizedError, av.HTTPForbiddenError):
            raise self._address.refusal() from None
        except av.HTTPClientError:
            raise fault(
                f"{self.name} has no stream at that path: look it up in the camera's manual "
                "(IP Webcam: /h264_pcm.sdp, Hikvision: /Streaming/Channels/101)"
            ) from None
        except av.FFmpegError:
            raise SourceLost(
                f"{self.name} cannot be reached: check the address, that RTSP is switched on, and that both are "
                "on one network"
            ) from None
        with container:
            if not container.streams.video:
                raise fault(f"{self.name} has no video: check the path")
            yield self._read(container, began_s)

    def _read(self, container: InputContainer, began_s: float) -> Iterator[Frame]:
        time_base = float(container.streams.video[0].time_base or 0)
        clock = DeviceClock()
        try:
            for count, (frame, coded) in enumerate(decode(container)):
                arrived_s = time.perf_counter()
                if max(frame.width, frame.height) > LONGEST_SIDE_PX:
                    raise UserError(f"{self.name} is over {LONGEST_SIDE_PX} pixels a side: lower its resolution")
                if not count:
                    self._has_worked = True
                    self._timeout.record_success(arrived_s - began_s)
                picture = Picture.from_video(frame).reoriented(self.orientation)
                yield Frame(clock.stamp(coded.pts * time_base, arrived_s), picture, coded)
                if clock.backlogged_s > STALL_S:  # only a new connection empties the network's buffers
                    raise SourceLost(
                        f"{self.name} sends more than this computer or its network can take: lower its resolution"
                    )
        except av.FFmpegError:
            raise SourceLost(f"{self.name} sends no pictures: check that it is awake and connected") from None
