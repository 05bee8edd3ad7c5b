"""Turns what the user typed into a source."""

import re
from pathlib import Path

from capture.image.picture import Orientation
from capture.keypoint_io import KEYPOINT_SUFFIXES
from capture.sources.source import Source
from stereomocap_base.errors import UserError

_HOST_AND_PORT = re.compile(r"([^/\\]*@)?(([\w.-]+|\[[\da-f:]+\]):\d{1,5}|\d{1,3}(\.\d{1,3}){3})(/.*)?", re.IGNORECASE)


def is_keypoints(text: str) -> bool:
    """Whether `text` names a keypoint CSV or a folder of OpenPose JSON, which have no pictures."""
    if not text or _is_phone(text) or _is_address(text):
        return False
    return text.lower().endswith(KEYPOINT_SUFFIXES) or _path(text).is_dir()


def open_source(
    text: str,
    orientation: Orientation = Orientation(),  # noqa: B008
    size: tuple[int, int] | None = None,
    fps: float | None = None,
    filmed_fps: float | None = None,
) -> Source:
    """A webcam's number or name, a network address, `phone`, `phone:OUR_ADDRESS` or a video file.

    `size` and `fps` are what a webcam is asked for. Nothing is connected until `frames` is called, but a file or
    webcam that is not there is refused at once, and `phone` listens until the source is closed.
    """
    if _is_phone(text):
        from capture.sources.phone.source import Phone

        return Phone(orientation, text.partition(":")[2])
    if _is_address(text):
        from capture.sources.address import Address
        from capture.sources.mjpeg import MjpegStream
        from capture.sources.rtsp import RtspStream

        address = Address.parse(text)
        if address.scheme.startswith("rtsp"):
            return RtspStream(address, orientation)
        return MjpegStream(address, orientation)
    if is_keypoints(text):
        raise UserError(
            f"{text} is a folder or a table, not a camera or a video: give keypoints to `stereomocap track`"
        )
    path = _path(text)
    is_device = path.is_char_device()
    if not is_device and not text.isdecimal() and (path.is_file() or re.search(r"[/\\]|\.[a-zA-Z]\w{1,3}$", text)):
        from capture.sources.video_file import VideoFile

        return VideoFile(path, orientation)
    from capture.sources.webcam import Webcam
    from capture.sources.webcam_list import find_webcam

    return Webcam(find_webcam(text), orientation, size, fps)


def _is_phone(text: str) -> bool:
    return text == "phone" or text.startswith("phone:")


def _path(text: str) -> Path:
    if len(text) > 4000 or "\0" in text or any(len(part.encode(errors="replace")) > 255 for part in Path(text).parts):
        raise UserError(f"{text[:40]!r} is no path, address or camera name: check it")
    return Path(text)


def _is_address(text: str) -> bool:
    return "://" in text or (_HOST_AND_PORT.fullmatch(text) is not None and not _path(text).exists())
