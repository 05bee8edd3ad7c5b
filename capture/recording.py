"""A camera's frames in a take: Matroska files of the source's own packets, and a line for each frame.

Matroska needs no index, so a file that a crash cuts short still plays.
"""

import collections
import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Self

import av
import cv2

from capture import records, take_files
from capture.picture import Image, Orientation, Picture
from capture.records import Record
from capture.source import Coded, Frame
from capture.video_file import LOCAL_ONLY, decode

MILLISECOND = Fraction(1, 1000)
# The muxer holds a cluster in memory, so this is the most that a crash can lose.
MUXER_OPTIONS = {"cluster_time_limit": "250", "flush_packets": "1"}
# For sources that give raw pixels. This is finer than what webcams use for their own MJPEG.
JPEG_QUALITY = 92
# Over ten seconds of any MJPEG stream, and several key frame intervals of any other.
LARGEST_BACKLOG_BYTES = 64_000_000


@dataclass(frozen=True, eq=False)
class Shot:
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
        return self.picture.data.nbytes if self.picture else sum(packet.size for packet in self.packets)

    @property
    def packets(self) -> tuple[av.Packet, ...]:
        return self.coded.packets if self.coded else ()


class Backlog:
    """The frames that a recording would have to begin with: those since the last key frame, or all that fit."""

    def __init__(self) -> None:
        self._shots: collections.deque[Shot] = collections.deque()
        self._byte_count = 0
        self._key: tuple[Shot, int] | None = None

    def add(self, frame: Frame, keep_all: bool) -> None:
        shot = Shot.of(frame)
        # A stream that has been closed can no longer describe its packets.
        if self._shots and _stream(self._shots[-1]) is not _stream(shot):
            self._shots.clear()
            self._byte_count, self._key = 0, None
        self._shots.append(shot)
        self._byte_count += shot.byte_count
        for packet in shot.packets:
            if packet.is_keyframe:
                self._key = (shot, packet.pts or 0)
        if not keep_all and shot.coded is None:
            self._drop_before(shot)
        elif not keep_all and self._key and shot.coded and shot.coded.pts >= self._key[1]:
            self._drop_before(self._key[0])
            self._key = None
        while self._byte_count > LARGEST_BACKLOG_BYTES and len(self._shots) > 1:
            self._drop_before(self._shots[1])

    def shots(self) -> list[Shot]:
        return list(self._shots)

    def _drop_before(self, shot: Shot) -> None:
        while len(self._shots) > 1 and self._shots[0] is not shot:
            self._byte_count -= self._shots.popleft().byte_count


def _stream(shot: Shot) -> object:
    return shot.coded and shot.coded.stream


class _Part:
    """One video file. A camera gets another whenever its stream is reopened or changes size."""

    def __init__(self, path: Path, shot: Shot) -> None:
        self.name, self.size, self.source = path.name, shot.size, _stream(shot)
        self._file = path.open("xb", buffering=0)
        self._container = av.open(self._file, "w", format="matroska", options=MUXER_OPTIONS)
        self._first: float | None = None
        self._latest_ms = -1
        self._stream: av.stream.Stream
        try:
            if shot.coded:
                self._stream = self._container.add_stream_from_template(shot.coded.stream, opaque=True)
            else:
                self._stream = self._container.add_mux_stream("mjpeg", width=shot.size[0], height=shot.size[1])
            self._stream.time_base = MILLISECOND
            self._container.start_encoding()
        except Exception:
            self.close()
            path.unlink()
            raise

    def write(self, shot: Shot) -> int | None:
        """The frame's stamp in this file, in milliseconds; None if it comes before the first key frame."""
        if shot.picture:
            self._first = shot.time_s if self._first is None else self._first
            self._latest_ms = max(round(1000 * (shot.time_s - self._first)), self._latest_ms + 1)
            self._mux(_jpeg(shot.picture).tobytes(), self._latest_ms, is_key=True)
            return self._latest_ms
        assert shot.coded
        tick_s = float(shot.coded.stream.time_base or 1)
        for packet in shot.packets:
            if packet.pts is not None and (packet.is_keyframe or self._first is not None):
                self._first = packet.pts * tick_s if self._first is None else self._first
                self._mux(bytes(packet), round(1000 * (packet.pts * tick_s - self._first)), packet.is_keyframe)
        stamp_ms = -1 if self._first is None else round(1000 * (shot.coded.pts * tick_s - self._first))
        return stamp_ms if stamp_ms >= 0 else None

    def close(self) -> None:
        with self._file, contextlib.suppress(av.FFmpegError, OSError):  # on a full disk, it plays without its index
            self._container.close()

    def _mux(self, data: bytes, stamp_ms: int, is_key: bool) -> None:
        if stamp_ms >= 0:
            packet = av.Packet(data)
            # Matroska stores no decoding times, but FFmpeg wants ones that never fall and never pass `pts`.
            packet.stream, packet.time_base, packet.pts, packet.dts = self._stream, MILLISECOND, stamp_ms, 0
            packet.is_keyframe = is_key
            self._container.mux_one(packet)


def compressed(frame: Frame) -> Frame:
    """The frame itself, unless its source gave raw pixels."""
    return (
        frame
        if frame.coded
        else replace(frame, picture=replace(frame.picture, encoding="jpeg", data=_jpeg(frame.picture)))
    )


def _jpeg(picture: Picture) -> Image:
    if picture.encoding == "jpeg":
        return picture.data
    bgr = cv2.cvtColor(picture.data, cv2.COLOR_RGB2BGR if picture.encoding == "rgb" else cv2.COLOR_YUV2BGR_I420)
    return cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY))[1]  # type: ignore[return-value]


class FrameWriter:
    """Records one camera from `origin_s` on, with times counted from there. Raises OSError if the disk does."""

    def __init__(self, folder: Path, camera: int, origin_s: float) -> None:
        self._folder, self._camera, self._origin_s = folder, camera, origin_s
        self._lines = take_files.Log(folder / take_files.frames_name(camera))
        self._part: _Part | None = None
        self._numbers = itertools.count()
        self._can_copy, self.has_begun = True, False

    def add(self, frame: Frame, backlog: Backlog) -> None:
        """`backlog` ends with `frame`."""
        if self._can_copy and not _has_stamps(frame):
            self._can_copy = False
        try:
            if self._can_copy:
                for shot in [Shot.of(frame)] if self.has_begun else backlog.shots():
                    self._write(shot)
        except ValueError:  # a codec that Matroska cannot hold
            self._can_copy = False
        if not self._can_copy:
            self._write(Shot.of(replace(frame, coded=None)))
        self.has_begun = True

    def close(self) -> None:
        if self._part:
            self._part.close()
        self._lines.close()

    def _write(self, shot: Shot) -> None:
        time_s = round(shot.time_s - self._origin_s, 6)
        if time_s < 0 and not shot.coded:
            return
        part = self._part
        if part is None or part.source is not _stream(shot) or (shot.picture and part.size != shot.size):
            if part:
                self._part = None
                part.close()
            path = self._folder / take_files.video_name(self._camera, next(self._numbers))
            part = self._part = _Part(path, shot)
        stamp_ms = part.write(shot)
        if stamp_ms is not None and time_s >= 0:
            line = {"time": time_s, "video": part.name, "pts_ms": stamp_ms, "size": shot.size}
            self._lines.append(line | {"orientation": records.of_orientation(shot.orientation)})


def _has_stamps(frame: Frame) -> bool:
    """Bare streams, and AVI files with reordered frames, give packets that cannot be matched to their frames."""
    return frame.coded is None or all(packet.pts is not None for packet in frame.coded.packets)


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
        time_s, stamp_ms = records.number(record["time"]), records.number(record["pts_ms"])
        size, orientation = records.read_size(record["size"]), records.read_orientation(record["orientation"])
        return cls(time_s, record["video"], stamp_ms, size, orientation)


def recorded_frames(folder: Path, camera: int, size: tuple[int, int], start_s: float = 0.0) -> Iterator[Frame]:
    """Every frame from `start_s` on that can be decoded, upright and at `size`."""
    lines = take_files.read_log(folder / take_files.frames_name(camera), _Line.read)
    for name, group in itertools.groupby(
        (line for line in lines if line.time_s >= start_s - 1e-6), lambda line: line.video
    ):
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
