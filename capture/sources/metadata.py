"""The focal length that a phone writes into its videos and photos."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

FOCAL_KEY = b"com.apple.quicktime.camera.focal_length.35mm_equivalent"
# The 35 mm frame's diagonal, and the long side of a 4:3 sensor with that diagonal.
DIAGONAL_MM = 43.27
LONG_SIDE_MM = 34.6
# From an action camera to a long zoom. Zero means unknown.
PLAUSIBLE_MM = (8, 1200)
MOST_BOXES = 1000
LARGEST_VALUE = 256
_TEXT = 1
_FLOATS = {4: ">f", 8: ">d"}

Span = tuple[int, int]


def focal_px(equivalent_mm: float, size: tuple[int, int]) -> float | None:
    """From the 35 mm equivalent. A picture wider than 3:2, or square, is taken to be cut from a 4:3 sensor."""
    if not PLAUSIBLE_MM[0] <= equivalent_mm <= PLAUSIBLE_MM[1]:
        return None
    long = max(size)
    short = min(size)
    if long > 1.55 * short:
        return equivalent_mm * long / LONG_SIDE_MM
    return equivalent_mm * float((short**2 + max(long, 4 * short / 3) ** 2) ** 0.5) / DIAGONAL_MM


def movie_focal_mm(path: Path) -> float | None:
    """The 35 mm equivalent in a QuickTime or MP4 file. iPhones put it in the track's metadata, which FFmpeg skips."""
    with path.open("rb") as file:
        movies = _find(file, [(0, path.stat().st_size)], b"moov")
        owners = [*_find(file, movies, b"trak"), *movies, *_find(file, movies, b"udta")]
        for start, end in _find(file, owners, b"meta"):
            # MP4's box has a version before its children, and QuickTime's has none.
            has_version = _read(file, (start, start + 4)) == bytes(4)
            meta = [(start + 4 if has_version else start, end)]
            keys = [key for at, stop in _find(file, meta, b"keys") for _, key in _boxes(file, (at + 8, stop))]
            for number, key in enumerate(keys, 1):
                if _read(file, key) == FOCAL_KEY:
                    for data in _find(file, _find(file, _find(file, meta, b"ilst"), number.to_bytes(4)), b"data"):
                        return _number(_read(file, data))
    return None


def _boxes(file: BinaryIO, span: Span) -> Iterator[tuple[bytes, Span]]:
    """The kind and the contents' span of each box in a span."""
    at, end = span
    for _ in range(MOST_BOXES):
        header = _read(file, (at, min(at + 16, end)))
        size = int.from_bytes(header[:4]) or end - at
        length = 8
        if size == 1:
            size = int.from_bytes(header[8:])
            length = 16
        if not length <= size <= end - at:
            return
        yield header[4:8], (at + length, at + size)
        at += size


def _find(file: BinaryIO, spans: list[Span], kind: bytes) -> list[Span]:
    return [inner for span in spans[:16] for found, inner in _boxes(file, span) if found == kind][:16]


def _read(file: BinaryIO, span: Span) -> bytes:
    file.seek(span[0])
    return file.read(max(min(span[1] - span[0], LARGEST_VALUE), 0))


def _number(data: bytes) -> float | None:
    """A value is its type, its locale and then text, a float (types 23 and 24) or an integer."""
    kind = int.from_bytes(data[:4])
    value = data[8:]
    with suppress(ValueError, KeyError):
        if kind == _TEXT:
            return float(value.lower().removesuffix(b"mm"))
        return float(struct.unpack(_FLOATS[len(value)], value)[0] if kind in (23, 24) else int.from_bytes(value[:8]))
    return None
