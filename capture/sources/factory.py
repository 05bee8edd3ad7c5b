"""Turns what the user typed into a source."""

import re
from contextlib import suppress
from pathlib import Path

from capture.image.picture import Orientation
from capture.keypoint_io import KEYPOINT_SUFFIXES
from capture.numbered_files import files_in
from capture.sources.source import FileSource, Source
from stereomocap_base.errors import UserError

_HOST_AND_PORT = re.compile(r"([^/\\]*@)?(([\w.-]+|\[[\da-f:]+\]):\d{1,5}|\d{1,3}(\.\d{1,3}){3})(/.*)?", re.IGNORECASE)
# A folder's JSON files are keypoints if one of the first few begins with such a key.
_KEYPOINT_KEY = re.compile(rb'"people"|keypoints"')
SNIFFED_FILES = 50
SNIFFED_BYTES = 4096


def is_keypoints(text: str) -> bool:
    """Whether `text` names a keypoint CSV or a folder of OpenPose JSON, which have no pictures."""
    if not text or _is_phone(text) or _is_address(text):
        return False
    path = _path(text)
    return not _is_picture_folder(path) if path.is_dir() else text.lower().endswith(KEYPOINT_SUFFIXES)


def open_file(path: Path, orientation: Orientation, fps: float | None, filmed_fps: float | None) -> FileSource:
    """A video or a folder of numbered pictures, in true time. `fps` is the rate of the pictures."""
    from capture.sources.photo import HEIF_SUFFIXES
    from capture.sources.picture_folder import PictureFolder
    from capture.sources.video_file import VideoFile

    if path.is_dir():
        return PictureFolder.as_filmed(path, orientation, fps, filmed_fps)
    if path.suffix.lower() in HEIF_SUFFIXES:  # FFmpeg would show one of its tiles
        raise UserError(f"{path} is a photo, not a video: give it to `stereomocap pose`")
    return VideoFile.as_filmed(path, orientation, filmed_fps)


def open_source(
    text: str,
    orientation: Orientation = Orientation(),  # noqa: B008
    size: tuple[int, int] | None = None,
    fps: float | None = None,
    filmed_fps: float | None = None,
) -> Source:
    """A webcam's number or name, a network address, `phone`, `phone:OUR_ADDRESS`, or what `open_file` opens.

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
        raise UserError(f"{text} is not a camera, a video or pictures: give keypoints to `stereomocap track`")
    path = _path(text)
    is_camera = path.is_char_device() or text.isdecimal()
    is_file = not is_camera and (path.is_file() or re.search(r"[/\\]|\.[a-zA-Z]\w{1,3}$", text))
    if is_file or (text and path.is_dir()):
        return open_file(path, orientation, fps, filmed_fps)
    from capture.sources.webcam import Webcam
    from capture.sources.webcam_list import find_webcam

    return Webcam(find_webcam(text), orientation, size, fps)


def _is_picture_folder(folder: Path) -> bool:
    """Pictures beside keypoints are what those were found in, or drawn on."""
    from capture.sources.photo import SUFFIXES

    if not files_in(folder, SUFFIXES):
        return False
    for path in files_in(folder, (".json",))[:SNIFFED_FILES]:
        with suppress(OSError), path.open("rb") as file:
            if _KEYPOINT_KEY.search(file.read(SNIFFED_BYTES).replace(b"\0", b"")):  # UTF-16 too
                return False
    return True


def _is_phone(text: str) -> bool:
    return text == "phone" or text.startswith("phone:")


def _path(text: str) -> Path:
    if len(text) > 4000 or "\0" in text or any(len(part.encode(errors="replace")) > 255 for part in Path(text).parts):
        raise UserError(f"{text[:40]!r} is no path, address or camera name: check it")
    return Path(text)


def _is_address(text: str) -> bool:
    return "://" in text or (_HOST_AND_PORT.fullmatch(text) is not None and not _path(text).exists())
