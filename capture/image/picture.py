"""A picture in whatever form it arrived. It is decoded only if somebody looks at it."""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Literal, Self

import cv2
import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import av

Image = NDArray[np.uint8]
Encoding = Literal["rgb", "i420", "jpeg"]

# 8K video is 7680 wide. A header that claims more would have the decoder allocate gigabytes.
LONGEST_SIDE_PX = 8192
_CLOCKWISE = {1: cv2.ROTATE_90_CLOCKWISE, 2: cv2.ROTATE_180, 3: cv2.ROTATE_90_COUNTERCLOCKWISE}
_REDUCED = {8: cv2.IMREAD_REDUCED_GRAYSCALE_8, 4: cv2.IMREAD_REDUCED_GRAYSCALE_4, 2: cv2.IMREAD_REDUCED_GRAYSCALE_2}
_START_OF_FRAME = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


class BrokenPicture(ValueError):
    """The bytes are no picture that can be shown."""


@dataclass(frozen=True)
class Orientation:
    """Rotate clockwise by `quarter_turns`, then mirror left and right."""

    quarter_turns: int = 0
    mirror: bool = False

    def then(self, other: "Orientation") -> "Orientation":
        """This orientation followed by `other`."""
        quarter_turns = self.quarter_turns + (-other.quarter_turns if self.mirror else other.quarter_turns)
        return Orientation(quarter_turns % 4, self.mirror != other.mirror)

    def apply(self, image: np.ndarray) -> Image:
        if self.quarter_turns % 4:
            image = cv2.rotate(image, _CLOCKWISE[self.quarter_turns % 4])
        return np.asarray(cv2.flip(image, 1) if self.mirror else image)


@dataclass(frozen=True, eq=False)
class Picture:
    """`content` is the `data`, or a function that makes it: a frame that is skipped then costs next to nothing."""

    encoding: Encoding
    content: Image | Callable[[], Image]
    stored_size: tuple[int, int]
    orientation: Orientation = Orientation()

    @classmethod
    def from_rgb(cls, rgb: Image) -> Self:
        return cls("rgb", rgb, (rgb.shape[1], rgb.shape[0]))

    @classmethod
    def from_jpeg(cls, jpeg: bytes) -> Self:
        return cls("jpeg", np.frombuffer(jpeg, np.uint8), jpeg_size(jpeg))

    @classmethod
    def from_video(cls, frame: "av.VideoFrame") -> Self:
        """A decoded frame, rotated as its rotation tag says."""
        size = (frame.width, frame.height)
        orientation = Orientation(-round(frame.rotation / 90) % 4)
        is_full_range = frame.color_range == 2
        if frame.format.name == "yuv420p" and not is_full_range and size[0] % 2 == size[1] % 2 == 0:
            return cls("i420", cache(lambda: _packed_planes(frame)), size, orientation)
        return cls("rgb", np.ascontiguousarray(frame.to_ndarray(format="rgb24"), np.uint8), size, orientation)

    @property
    def data(self) -> Image:
        """(row, column, rgb), (row * 3/2, column) planar YUV, or a JPEG file's bytes, all as stored."""
        return self.content() if callable(self.content) else self.content

    @property
    def byte_count(self) -> int:
        """The size of `data`; if that is made on demand, the most that it can be."""
        return 3 * math.prod(self.stored_size) if callable(self.content) else self.content.nbytes

    def materialised(self) -> Self:
        """The same picture, with its `data` made now."""
        return replace(self, content=self.data)

    @property
    def size(self) -> tuple[int, int]:
        """(width, height) once upright."""
        width, height = self.stored_size
        return (height, width) if self.orientation.quarter_turns % 2 else (width, height)

    def reoriented(self, orientation: Orientation) -> Self:
        return replace(self, orientation=self.orientation.then(orientation))

    def rgb(self, long_side: int | None = None) -> Image:
        """The upright picture (row, column, rgb), shrunk to `long_side` if it is larger. Raises BrokenPicture."""
        shrink = max(self.stored_size) / long_side if long_side else 1.0
        image: np.ndarray | None = self.data
        if self.encoding == "i420":
            image = cv2.cvtColor(self.data, cv2.COLOR_YUV2RGB_I420)
        elif self.encoding == "jpeg":
            reduced = next((flag for factor, flag in _REDUCED.items() if factor <= shrink), 0)
            image = cv2.imdecode(self.data, cv2.IMREAD_COLOR_RGB | cv2.IMREAD_IGNORE_ORIENTATION | reduced)
        if image is None:
            raise BrokenPicture("the JPEG cannot be decoded")
        return self.orientation.apply(shrunk(image, shrink, self.stored_size) if shrink > 1 else image)

    def fitted(self, size: tuple[int, int]) -> Image:
        """The upright picture at `size`, so that a source that changes its resolution keeps one set of pixels.

        One of another shape is taken to be the middle of the same view, as long as before on its long side.
        """
        if self.size == size:
            return self.rgb()
        image = self.rgb(max(size))
        scale = max(size) / max(image.shape[:2])
        shift = (np.array(size) - 1 - scale * (np.array(image.shape[1::-1]) - 1)) / 2
        return np.asarray(cv2.warpAffine(image, np.column_stack([scale * np.eye(2), shift]), size))


def _packed_planes(frame: "av.VideoFrame") -> Image:
    """The Y, U and V planes without their padding, in one copy. `to_ndarray` makes two of a padded frame."""
    packed = np.empty(frame.width * frame.height * 3 // 2, np.uint8)
    at = 0
    for plane in frame.planes:
        rows = np.frombuffer(plane, np.uint8)  # type: ignore[call-overload]
        rows = rows.reshape(plane.height, -1)[:, : plane.width]
        rows = rows if plane.line_size > 0 else rows[::-1]  # some decoders store a picture from the bottom up
        packed[at : at + rows.size].reshape(rows.shape)[:] = rows
        at += rows.size
    return packed.reshape(-1, frame.width)


def halve(image: np.ndarray) -> Image:
    """The mean of each 2x2 block; an odd last row or column is left out."""
    rows, columns = image.shape[0] // 2, image.shape[1] // 2
    return np.asarray(cv2.resize(image[: 2 * rows, : 2 * columns], (columns, rows), interpolation=cv2.INTER_AREA))


def brightened(image: Image, gain: float) -> Image:
    """Every level times `gain`, up to white."""
    return image if gain == 1 else np.asarray(cv2.convertScaleAbs(image, alpha=gain))


def shrunk(image: np.ndarray, shrink: float, whole: Sequence[int]) -> Image:
    """`shrink` times smaller than the `whole` (width, height), of which `image` may be a reduced copy already."""
    width, height = (max(round(side / shrink), 1) for side in whole)
    while image.shape[1] >= 2 * width and image.shape[0] >= 2 * height:
        image = halve(image)
    return np.asarray(cv2.resize(image, (width, height), interpolation=cv2.INTER_LINEAR))


def jpeg_size(jpeg: bytes) -> tuple[int, int]:
    """(width, height) from a JPEG's own header, stepping over any thumbnail. Raises BrokenPicture."""
    at = 2
    while jpeg.startswith(b"\xff\xd8") and at + 9 <= len(jpeg) and jpeg[at] == 0xFF:
        marker = jpeg[at + 1]
        if marker in _START_OF_FRAME:
            height, width = struct.unpack_from(">HH", jpeg, at + 5)
            if min(width, height) < 1 or max(width, height) > LONGEST_SIDE_PX:
                raise BrokenPicture(f"it is {width}x{height}, and the limit is {LONGEST_SIDE_PX} a side")
            return width, height
        at += 1 if marker == 0xFF else 2 + int.from_bytes(jpeg[at + 2 : at + 4])
    raise BrokenPicture("it is not a JPEG")
