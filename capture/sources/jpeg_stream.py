"""Cuts a stream of bytes into JPEG files by their own structure.

Cameras get every part of MJPEG's multipart wrapping wrong (boundaries, lengths, types), so none of it is relied on.
"""

import re

from capture.image.picture import BrokenPicture

# An 8K frame at high quality is about 10 MB.
LARGEST_FRAME_MB = 32
# A picture begins after a line of headers or after another picture. One that begins elsewhere is a thumbnail.
_START = re.compile(rb"(?:(?<=\n)|(?<=\xff\xd9))\xff\xd8\xff")
# In coded data, 0xFF is followed by 0 or by a restart marker.
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_START_OF_IMAGE = 0xD8
_END_OF_IMAGE = 0xD9
_START_OF_SCAN = 0xDA


class JpegSplitter:
    """Gives each picture as soon as its last byte has come. `broken` counts those that were cut short."""

    def __init__(self) -> None:
        self.broken = 0
        self._buffer = bytearray(b"\n")
        self._at = 0  # how far the picture at the start of the buffer has been read; 0 if none has begun
        self._in_scan = False

    def feed(self, data: bytes) -> list[bytes]:
        """The pictures that `data` completes. Raises BrokenPicture if one is over the limit."""
        self._buffer += data
        pictures = []
        while (self._at or self._begin()) and (marker := self._next_marker()) is not None:
            if marker == _END_OF_IMAGE:
                pictures.append(bytes(self._buffer[: self._at + 2]))
                del self._buffer[: self._at]
                self._at = 0
            elif marker == _START_OF_IMAGE or marker < 0xC0:
                self.broken += 1
                del self._buffer[:1]
                self._at = 0
            elif self._at + 4 <= len(self._buffer):
                self._at += 2 + int.from_bytes(self._buffer[self._at + 2 : self._at + 4])
                self._in_scan = marker == _START_OF_SCAN
            else:
                break
        if len(self._buffer) > LARGEST_FRAME_MB * 2**20:
            raise BrokenPicture(f"a frame is over the limit of {LARGEST_FRAME_MB} MB")
        return pictures

    def _begin(self) -> bool:
        start = _START.search(self._buffer)
        if start is None:
            del self._buffer[:-4]
            return False
        del self._buffer[: start.start()]
        self._at = 2
        self._in_scan = False
        return True

    def _next_marker(self) -> int | None:
        """Moves to the next marker and gives its code: 0 if there is none where one is due, None if it has not come."""
        buffer = self._buffer
        if self._in_scan:
            found = _MARKER.search(buffer, self._at)
            self._at = found.start() if found else max(self._at, len(buffer) - 1)
        while buffer[self._at : self._at + 2] == b"\xff\xff":
            self._at += 1
        if self._at + 2 > len(buffer):
            return None
        return buffer[self._at + 1] if buffer[self._at] == 0xFF else 0
