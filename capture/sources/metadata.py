"""What a phone writes into its videos and photos: the focal length, and the rate at which it filmed."""

import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

FOCAL_KEY = b"com.apple.quicktime.camera.focal_length.35mm_equivalent"
# The 35 mm frame's diagonal, and the long side of a 4:3 sensor with that diagonal.
DIAGONAL_MM = 43.27
LONG_SIDE_MM = 34.6
# From an action camera to a long zoom. Zero means unknown.
PLAUSIBLE_MM = (8, 1200)
ANDROID_RATE_KEY = "com.android.capture.fps"
# From a picture an hour to the fastest phone. Anything else is a broken tag.
PLAUSIBLE_FPS = (1 / 3600, 8000)
# Samsung's recording modes for slow motion: two with a fixed rate, and one that states it.
_SAMSUNG_FPS = {12: 240.0, 13: 120.0}
_SAMSUNG_STATED = 21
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


def tagged_fps(path: Path, tags: Mapping[str, str]) -> float | None:
    """The rate that the camera was set to, if the video says. `tags` are those that FFmpeg found in it."""
    fps = _samsung_fps(path)
    with suppress(KeyError, ValueError):
        fps = fps or float({key.lower(): value for key, value in tags.items()}[ANDROID_RATE_KEY])
    return fps if fps and PLAUSIBLE_FPS[0] <= fps <= PLAUSIBLE_FPS[1] else None


def _samsung_fps(path: Path) -> float | None:
    """From moov/udta/smta, as AndroidX Media3 reads it (`SmtaAtomUtil`).

    Its box `saut` holds four bytes, and then pairs of a key and a value, a byte each. Key 0 is the recording mode.
    Its box `srfr` holds a rate in 16.16 fixed point.
    """
    with path.open("rb") as file:
        user_data = _find(file, _find(file, [(0, path.stat().st_size)], b"moov"), b"udta")
        children = [(start + 4, end) for start, end in _find(file, user_data, b"smta")]
        for start, end in _find(file, children, b"saut"):
            pairs = _read(file, (start + 4, min(start + 8, end)))
            mode = dict(zip(pairs[::2], pairs[1::2], strict=False)).get(0, 0)
            for rate in _find(file, children, b"srfr") if mode == _SAMSUNG_STATED else ():
                return int.from_bytes(_read(file, rate)[:4]) / 2**16
            return _SAMSUNG_FPS.get(mode)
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
