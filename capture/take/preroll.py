"""A camera's latest frames, kept so that a recording can begin at the key frame before its start."""

import collections
from dataclasses import dataclass
from typing import Self

import av

from capture.image.picture import Orientation, Picture
from capture.sources.source import Coded, Frame

# Over ten seconds of any MJPEG stream, and several key frame intervals of any other.
LARGEST_PREROLL_BYTES = 64_000_000


@dataclass(frozen=True, eq=False)
class BufferedFrame:
    """As much of a frame as recording needs: its packets if it has them, and else its picture."""

    time_s: float
    size: tuple[int, int]
    orientation: Orientation
    picture: Picture | None
    coded: Coded | None

    @classmethod
    def of(cls, frame: Frame) -> Self:
        picture = frame.picture
        return cls(
            frame.time_s, picture.stored_size, picture.orientation, None if frame.coded else picture, frame.coded
        )

    @property
    def byte_count(self) -> int:
        return self.picture.byte_count if self.picture else sum(packet.size for packet in self.packets)

    @property
    def stream(self) -> object:
        return self.coded and self.coded.stream

    @property
    def packets(self) -> tuple[av.Packet, ...]:
        return self.coded.packets if self.coded else ()


class PreRoll:
    """The frames that a recording would have to begin with: those since the last key frame, or all that fit."""

    def __init__(self) -> None:
        self._frames: collections.deque[BufferedFrame] = collections.deque()
        self._byte_count = 0
        self._key: tuple[BufferedFrame, int] | None = None

    def add(self, frame: Frame, keep_all: bool) -> None:
        buffered = BufferedFrame.of(frame)
        # A stream that has been closed can no longer describe its packets.
        if self._frames and self._frames[-1].stream is not buffered.stream:
            self._frames.clear()
            self._byte_count = 0
            self._key = None
        self._frames.append(buffered)
        self._byte_count += buffered.byte_count
        for packet in buffered.packets:
            if packet.is_keyframe:
                self._key = (buffered, packet.pts or 0)
        if not keep_all and buffered.coded is None:
            self._drop_before(buffered)
        elif not keep_all and self._key and buffered.coded and buffered.coded.pts >= self._key[1]:
            self._drop_before(self._key[0])
            self._key = None
        while self._byte_count > LARGEST_PREROLL_BYTES and len(self._frames) > 1:
            self._drop_before(self._frames[1])

    def frames(self) -> list[BufferedFrame]:
        return list(self._frames)

    def _drop_before(self, buffered: BufferedFrame) -> None:
        while len(self._frames) > 1 and self._frames[0] is not buffered:
            self._byte_count -= self._frames.popleft().byte_count
