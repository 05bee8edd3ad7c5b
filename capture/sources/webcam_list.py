"""The webcams that are plugged in, by number and by name."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import cv2
from cv2_enumerate_cameras import enumerate_cameras

from stereomocap_base.errors import UserError

# On Windows, Media Foundation can take minutes to open a camera that DirectShow opens at once.
BACKENDS = {"win32": cv2.CAP_DSHOW, "darwin": cv2.CAP_AVFOUNDATION}
# Linux renumbers /dev/video* as cameras come and go; these links name the USB socket instead.
SOCKET_LINKS = Path("/dev/v4l/by-path")


@dataclass(frozen=True)
class Device:
    """`name` is unique among those plugged in. `identity` lasts for as long as the camera keeps its socket."""

    index: int
    name: str
    path: str
    backend: int
    identity: str


def list_webcams() -> list[Device]:
    """In order of number. Cameras of one model are told apart as `NAME #1`, `NAME #2`, in order of socket."""
    backend = BACKENDS.get(sys.platform, cv2.CAP_V4L2)
    links = sorted(SOCKET_LINKS.iterdir()) if SOCKET_LINKS.is_dir() else []
    sockets = {os.path.realpath(link): link.name for link in links}
    found = [(sockets.get(each.path or "", each.path or str(each.index)), each) for each in enumerate_cameras(backend)]
    devices = []
    for socket, each in sorted(found, key=lambda pair: pair[1].index):
        model = "".join(filter(str.isprintable, each.name or "")).strip() or "camera"
        twins = sorted(where for where, other in found if other.name == each.name)
        name = f"{model} #{twins.index(socket) + 1}" if len(twins) > 1 else model
        devices.append(Device(each.index, name, each.path or "", backend, f"{model} at {socket}"))
    return devices


def find_webcam(text: str) -> Device:
    """By number, device path, name, or any part of a name that fits only one camera."""
    devices = list_webcams()
    wanted = text.strip().casefold()
    exact = [d for d in devices if wanted in (str(d.index), d.name.casefold()) or os.path.realpath(text) == d.path]
    fitting = exact or [d for d in devices if wanted and not wanted.isdecimal() and wanted in d.name.casefold()]
    if len(fitting) == 1:
        return fitting[0]
    listed = ", ".join(f"{device.index} ({device.name})" for device in fitting or devices)
    if fitting:
        raise UserError(f"{text!r} fits more than one camera: give one of {listed}")
    what = f"there is no camera {text}" if wanted.isdecimal() else f"there is no file or camera named {text!r}"
    remedy = f"give one of {listed}" if devices else "plug a webcam in, or give a video file, an address or `phone`"
    raise UserError(f"{what}: {remedy}")
