"""Webcams, through OpenCV."""

import errno
import os
import struct
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import ClassVar

import cv2
import numpy as np

from capture.image.picture import BrokenPicture, Orientation, Picture
from capture.macos import await_camera_permission
from capture.sources.frame_queue import relay
from capture.sources.source import Frame, Source, SourceLost
from capture.sources.timing import FIRST_FRAME_S, LEAST_STEP_S, STALL_S
from capture.sources.webcam_list import Device, list_webcams
from stereomocap_base.errors import UserError

USUAL_SIZE = (1280, 720)
USUAL_RATE = 30.0
# Small enough for two cameras to share one USB 2 bus even uncompressed, and the same shape as the usual size.
FALLBACK_SIZE = (640, 360)
MJPG = cv2.VideoWriter.fourcc(*"MJPG")
# The rate is judged over this many frames, and reported if it is under this share of what was asked for.
RATE_FRAMES = 60
SLOW_SHARE = 0.7
# DirectShow and AVFoundation wait a second for a frame, and a camera may need longer for its first.
FIRST_READS = 3
_VIDIOC_REQBUFS = 0xC0145608


class Webcam(Source):
    options = ("--size", "--fps")
    _streaming: ClassVar[set[str]] = set()
    # DirectShow has one graph a camera, so a late release would stop a capture that has been opened meanwhile.
    _locks: ClassVar[dict[str, threading.Lock]] = {}

    def __init__(
        self,
        device: Device,
        orientation: Orientation = Orientation(),  # noqa: B008
        size: tuple[int, int] | None = None,
        fps: float | None = None,
    ) -> None:
        self._device = device
        self.orientation = orientation
        self.name = device.name
        self.identity = device.identity
        self._sizes = [size] if size else [USUAL_SIZE, FALLBACK_SIZE]
        self._fps = fps

    def frames(self, stop: threading.Event) -> Iterator[Frame]:
        if self._device.backend == cv2.CAP_AVFOUNDATION:
            await_camera_permission(stop, self.notify)
        if not stop.is_set():
            yield from relay(self._opened(), stop, self, FIRST_FRAME_S)

    @contextmanager
    def _opened(self) -> Iterator[Iterator[Frame]]:
        device = next((each for each in list_webcams() if each.identity == self.identity), None)
        if device is None:
            raise SourceLost(f"{self.name} is unplugged: plug it into the same socket again")
        lock = self._locks.setdefault(device.identity, threading.Lock())
        if not lock.acquire(timeout=2 * STALL_S):
            raise SourceLost(f"{self.name} is in use by this program already: choose two different cameras")
        try:
            for size in self._sizes:
                capture = _open(device, size, self._fps)
                try:
                    if capture.isOpened() and any(capture.read()[0] for _ in range(FIRST_READS)):
                        self._report(capture, size)
                        self._sizes = [size]  # a camera that comes back keeps its size, and so its lens
                        self._streaming.add(device.identity)
                        yield self._read(capture)
                        return
                finally:
                    self._streaming.discard(device.identity)
                    capture.release()
                if not self._streaming:
                    break
        finally:
            lock.release()
        raise self._explain(device)

    def _report(self, capture: cv2.VideoCapture, size: tuple[int, int]) -> None:
        """Tells the user what was granted, where that is not what was asked for."""
        granted = (int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)))
        if size != self._sizes[0]:
            self.notify(f"{self.name} runs at {granted[0]}x{granted[1]}, as the USB bus is full: try another socket")
        elif granted != size:
            self.notify(f"{self.name} gives {granted[0]}x{granted[1]}, not the {size[0]}x{size[1]} asked for")
        if not _is_compressed(capture) and self._device.backend != cv2.CAP_AVFOUNDATION:
            self.notify(f"{self.name} does not offer MJPG, so it may be slow or need a USB controller of its own")

    def _read(self, capture: cv2.VideoCapture) -> Iterator[Frame]:
        """Ends when the camera does, or has given no picture for `STALL_S`.

        A frame is stamped when the wait for it ends. That is in `grab`, but on DirectShow in `retrieve`.
        """
        began_s = stamp_s = time.perf_counter()
        count = 0
        while time.perf_counter() - stamp_s < STALL_S and capture.grab():
            grabbed_s = time.perf_counter()
            is_read, image = capture.retrieve()
            if not is_read:
                continue
            arrived_s = time.perf_counter() if self._device.backend == cv2.CAP_DSHOW else grabbed_s
            with suppress(BrokenPicture):
                picture = _picture(image).reoriented(self.orientation)
                stamp_s = max(arrived_s, stamp_s + LEAST_STEP_S)
                yield Frame(stamp_s, picture)
                count += 1
                if count == RATE_FRAMES:
                    self._check_rate(count / (stamp_s - began_s))

    def _check_rate(self, rate: float) -> None:
        if rate < SLOW_SHARE * (self._fps or USUAL_RATE):
            self.notify(f"{self.name} gives only {rate:.0f} frames a second: add light, or try another USB socket")

    def _explain(self, device: Device) -> UserError:
        """OpenCV does not say why a camera gave nothing. Linux can be asked; elsewhere the likely causes are named."""
        cause = _linux_errno(device.path) if device.backend == cv2.CAP_V4L2 else None
        if cause in (errno.EACCES, errno.EPERM):
            return UserError(f"{self.name} may not be opened: run `sudo usermod -aG video $USER`, and log in again")
        if cause == errno.EBUSY:
            return SourceLost(f"{self.name} is in use: close the other program that has it open")
        remedies = {
            cv2.CAP_DSHOW: ["close other programs using it", "allow desktop apps in Settings > Privacy > Camera"],
            cv2.CAP_AVFOUNDATION: ["close other programs using it", "plug it in again"],
        }.get(device.backend, [])
        if self._streaming:
            remedies = ["the USB bus may be full, so plug it into another controller, not a shared hub", *remedies]
        return SourceLost(f"{self.name} gives no picture: {', or '.join(remedies or ['plug it in again'])}")


def _open(device: Device, size: tuple[int, int], fps: float | None) -> cv2.VideoCapture:
    """Asks for compressed frames of this size, in the way that the backend takes it."""
    compress = [(cv2.CAP_PROP_FOURCC, MJPG)]
    shape = [(cv2.CAP_PROP_FRAME_WIDTH, size[0]), (cv2.CAP_PROP_FRAME_HEIGHT, size[1])]
    rate = [(cv2.CAP_PROP_FPS, fps or USUAL_RATE)]
    requests: Sequence[tuple[int, float]]
    if device.backend == cv2.CAP_DSHOW:
        # Each later setting starts the camera again, uncompressed, which may not fit a shared bus.
        # Only a rate cannot be given on opening, so the camera keeps its own unless the user names one.
        capture = cv2.VideoCapture(device.index, device.backend, [part for each in shape + compress for part in each])
        requests = [*rate, *shape, *compress] if fps else []
    else:
        # V4L2 chooses among the sizes of the format already set. AVFoundation has no choice of format.
        capture = cv2.VideoCapture(device.index, device.backend)
        requests = [*compress, *shape, *rate] if device.backend == cv2.CAP_V4L2 else [*shape, *rate]
    for setting, value in requests:
        capture.set(setting, value)
    if device.backend == cv2.CAP_V4L2 and _is_compressed(capture):
        capture.set(cv2.CAP_PROP_CONVERT_RGB, 0)  # the camera's own JPEG, to decode only if needed and to record
    return capture


def _is_compressed(capture: cv2.VideoCapture) -> bool:
    return int(capture.get(cv2.CAP_PROP_FOURCC)) == MJPG


def _picture(image: np.ndarray) -> Picture:
    if image.ndim == 3 and image.shape[2] == 3:
        return Picture.from_rgb(np.asarray(cv2.cvtColor(image, cv2.COLOR_BGR2RGB), np.uint8))
    return Picture.from_jpeg(image.tobytes())


def _linux_errno(path: str) -> int | None:
    """The error from asking the driver for no buffers, which fails while another program holds them."""
    if sys.platform == "linux":
        import fcntl

        try:
            with open(os.open(path, os.O_RDWR | os.O_NONBLOCK), "rb", buffering=0) as device:
                fcntl.ioctl(device, _VIDIOC_REQBUFS, struct.pack("5I", 0, 1, 1, 0, 0))
        except OSError as error:
            return error.errno
    return None
