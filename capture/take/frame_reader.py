"""Reads a take's frames: those that `capture.take.frame_writer` wrote, or those of the input that it refers to."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import av

from capture import serialisation
from capture.image.picture import Orientation, Picture
from capture.serialisation import Record
from capture.sources.photo import HEIF_SUFFIXES, read_photo
from capture.sources.picture_folder import PictureFolder
from capture.sources.source import Frame
from capture.sources.video_file import LOCAL_ONLY, VideoFile, decode
from capture.take import take_files
from capture.take.frame_writer import MILLISECOND


@dataclass(frozen=True)
class _Line:
    time_s: float
    video: str
    stamp_ms: float
    size: tuple[int, int]
    orientation: Orientation

    @classmethod
    def read(cls, record: Record) -> Self:
        if not take_files.VIDEO_NAME.fullmatch(record["video"]):
            raise ValueError("a video outside the take")
        time_s = serialisation.number(record["time"])
        stamp_ms = serialisation.number(record["pts_ms"])
        size = serialisation.read_size(record["size"])
        orientation = serialisation.read_orientation(record["orientation"])
        return cls(time_s, record["video"], stamp_ms, size, orientation)


def referenced_frames(path: Path, orientation: Orientation, time_scale: float, start_s: float) -> Iterator[Frame]:
    """Every frame from `start_s` on, at exactly `time_scale`, whatever the file's tags say."""
    if path.is_dir():
        return PictureFolder(path, orientation, time_scale).frames(start_s=start_s)
    if path.suffix.lower() in HEIF_SUFFIXES:
        return iter([Frame(0.0, read_photo(path, orientation).picture)])
    return VideoFile(path, orientation, time_scale).frames(start_s=start_s)


def recorded_frames(folder: Path, camera: int, size: tuple[int, int], start_s: float = 0.0) -> Iterator[Frame]:
    """Every frame from `start_s` on that can be decoded, upright and at `size`."""
    lines = take_files.read_log(folder / take_files.frames_name(camera), _Line.read)
    wanted = (line for line in lines if line.time_s >= start_s - 1e-6)
    for name, group in itertools.groupby(wanted, lambda line: line.video):
        by_stamp = {line.stamp_ms: line for line in group}
        for frame, stamp_ms in _decoded(folder / name, min(by_stamp) if start_s > 0 else 0):
            if line := by_stamp.get(stamp_ms):
                if (frame.width, frame.height) != line.size:
                    frame = frame.reformat(*line.size)
                picture = replace(Picture.from_video(frame), orientation=line.orientation)
                yield Frame(line.time_s, picture if picture.size == size else Picture.from_rgb(picture.fitted(size)))


def _decoded(path: Path, from_ms: float) -> Iterator[tuple[av.VideoFrame, int]]:
    """Nothing, if a crash came before the file's first frame was written."""
    if not path.is_file():
        return
    with contextlib.suppress(av.FFmpegError), av.open(f"file:{path}", format="matroska", options=LOCAL_ONLY) as video:
        if video.streams.video and video.streams.video[0].codec_context:
            if from_ms > 0:
                with contextlib.suppress(av.FFmpegError, OverflowError):  # then it is read from its start
                    video.seek(int(from_ms * MILLISECOND * av.time_base))
            for frame, coded in decode(video):
                yield frame, round(coded.pts * (coded.stream.time_base or 0) / MILLISECOND)
