"""Video files, with their true timestamps and rotation tags."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from threading import Event
from typing import Self

import av
import numpy as np
from av.container import InputContainer

from capture.image.picture import LONGEST_SIDE_PX, Orientation, Picture
from capture.sources import filmed_rate
from capture.sources.metadata import focal_px, movie_focal_mm, tagged_fps
from capture.sources.source import Coded, FileSource, Frame
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

# A playlist that is named like a video must not make FFmpeg open network addresses.
LOCAL_ONLY = {"protocol_whitelist": "file"}
# FFmpeg shows text files as video, through these codecs.
TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")
ASSUMED_RATE = 30
# The rate of the stamps is measured on this many frames, without decoding them.
MEASURED_FRAMES = 3000


class VideoFile(FileSource):
    """`rate` is the average rate of the file's own stamps."""

    options = ("--filmed-fps",)

    def __init__(self, path: Path, orientation: Orientation = Orientation(), time_scale: float = 1.0) -> None:  # noqa: B008
        super().__init__(path, orientation, time_scale)
        with self._open() as container:
            stream = container.streams.video[0]
            self._tags = container.metadata | stream.metadata
            self._length = container.duration / av.time_base if container.duration else None
            self.rate = float(stream.average_rate or stream.guessed_rate or ASSUMED_RATE)
            # Camcorders store 1920x1080 as 1440x1080 with wide pixels.
            self._pixel_aspect = float(stream.sample_aspect_ratio or 1)
            size = (round(stream.width * self._pixel_aspect), stream.height)
        if not 0.25 <= self._pixel_aspect <= 4:
            raise UserError(f"{path} claims pixels of an impossible shape: export it again")
        self.focal_px = focal_px(movie_focal_mm(path) or 0, size)

    @classmethod
    def as_filmed(cls, path: Path, orientation: Orientation, filmed_fps: float | None) -> Self:
        """In true time: at `filmed_fps`, or else at the rate in its tag if that shows slow motion or time-lapse."""
        video = cls(path, orientation)
        retiming = filmed_rate.Retiming()
        if filmed_fps:
            retiming = filmed_rate.by_option(video.name, video._stamps_s(), filmed_fps)
        elif (tagged := tagged_fps(path, video._tags)) and filmed_rate.needs_stamps(tagged, video.rate):
            retiming = filmed_rate.by_tag(video.name, video._stamps_s(), tagged)
        video.time_scale = retiming.time_scale
        video.findings = retiming.findings
        return video

    def frames(self, stop: Event | None = None, start_s: float = 0.0) -> Iterator[Frame]:
        """Every frame from `start_s` on. A file that is cut off ends at its last whole frame."""
        with self._open() as container:
            stream = container.streams.video[0]
            time_base = float(stream.time_base or 1)
            decoded = decode(container)
            upcoming = next(decoded, None)
            if upcoming is None:
                raise UserError(f"{self.path} holds no frame that can be decoded: record or copy it again")
            origin = upcoming[1].pts
            if start_s > 0:
                container.seek(origin + int(start_s / self.time_scale / time_base), stream=stream)
                decoded = decode(container)
                upcoming = next(decoded, None)
            latest_s = -1.0
            while upcoming is not None and not (stop and stop.is_set()):
                frame, coded = upcoming
                stamp_s = (coded.pts - origin) * time_base
                latest_s = stamp_s if stamp_s > latest_s else latest_s + 1e-3  # a repeated stamp must still advance
                time_s = latest_s * self.time_scale
                if time_s >= start_s - 1e-6:
                    yield Frame(time_s, self._picture(frame).reoriented(self.orientation), coded)
                upcoming = next(decoded, None)

    def _stamps_s(self) -> Array:
        """Those of the first frames, in any order. A bare stream has none, and is stamped as `decode` does it."""
        with self._open() as container:
            stream = container.streams.video[0]
            packets = itertools.islice(_packets(container), MEASURED_FRAMES)
            stamps = [packet.pts for packet in packets if packet is not None and packet.size]
            if None in stamps:
                return np.arange(len(stamps)) / float(stream.guessed_rate or ASSUMED_RATE)
            return np.array(stamps, float) * float(stream.time_base or 1)

    def _picture(self, frame: av.VideoFrame) -> Picture:
        picture = Picture.from_video(frame)
        if abs(self._pixel_aspect - 1) < 0.01:
            return picture
        square = frame.to_ndarray(width=2 * round(frame.width * self._pixel_aspect / 2), format="rgb24")
        return Picture.from_rgb(np.ascontiguousarray(square, np.uint8)).reoriented(picture.orientation)

    def _open(self) -> InputContainer:
        if not self.path.is_file():
            raise UserError(f"{self.path} does not exist: check the path")
        try:
            container = av.open(f"file:{self.path}", options=LOCAL_ONLY, metadata_errors="ignore")
        except PermissionError:
            raise UserError(f"{self.path} may not be read: check its permissions") from None
        except av.FFmpegError:
            raise UserError(
                f"{self.path} is not a video, or was cut off before its index was written: give a whole video file"
            ) from None
        codec = container.streams.video[0].codec_context if container.streams.video else None
        if codec is None or codec.name in TEXT_CODECS:
            container.close()
            raise UserError(f"{self.path} holds no video: give a video file, such as an .mp4 or .mov")
        if max(codec.width, codec.height) > LONGEST_SIDE_PX:
            container.close()
            raise UserError(f"{self.path} is over {LONGEST_SIDE_PX} pixels a side: scale it down")
        return container


def decode(container: InputContainer) -> Iterator[tuple[av.VideoFrame, Coded]]:
    """The first video stream's frames, each with its packets. Damaged packets are passed over."""
    stream = container.streams.video[0]
    step = round(1 / ((stream.guessed_rate or ASSUMED_RATE) * (stream.time_base or 1)))
    packets: list[av.Packet] = []
    pts = -step
    for packet in _packets(container):
        if packet is not None and packet.size:
            packets.append(packet)
        try:
            frames = stream.decode(packet)
        except av.FFmpegError:
            continue
        for frame in frames:
            pts = pts + step if frame.pts is None else frame.pts
            yield frame, Coded(stream, tuple(packets), pts)
            packets.clear()


def _packets(container: InputContainer) -> Iterator[av.Packet | None]:
    try:
        yield from container.demux(video=0)
    except (av.InvalidDataError, av.EOFError):
        yield None  # the file is cut off: drain the decoder
