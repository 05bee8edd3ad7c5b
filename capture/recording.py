"""A camera's frames in a take."""

from collections.abc import Iterator
from pathlib import Path

from capture.source import Frame


def recorded_frames(folder: Path, camera: int, size: tuple[int, int]) -> Iterator[Frame]:
    yield from ()
