"""Stand-ins for `cv2.VideoCapture` that behave as each of OpenCV's webcam backends does, by its source.

The backends are cap_v4l.cpp, cap_dshow.cpp and cap_avfoundation_mac.mm, in OpenCV's videoio module.
"""

import math
import time
from dataclasses import dataclass, field
from types import SimpleNamespace

import cv2
import numpy as np

from tests.support.streams import jpeg

WIDTH = cv2.CAP_PROP_FRAME_WIDTH
HEIGHT = cv2.CAP_PROP_FRAME_HEIGHT
FOURCC = cv2.CAP_PROP_FOURCC
MJPG = cv2.VideoWriter.fourcc(*"MJPG")
YUYV = cv2.VideoWriter.fourcc(*"YUYV")
UNDECIDED = 0
DENIED = 2
AUTHORISED = 3
INTERVAL_S = 0.01
# A backend gives up on a frame after a second or more. The tests need not wait so long.
TIMEOUT_S = 0.05
UNCOMPRESSED_COST = 4


@dataclass
class Bus:
    """Three cameras on one USB bus, which carries `capacity` compressed pixels a frame."""

    names: dict = field(default_factory=lambda: {0: "Integrated Camera", 2: "HD Webcam C270", 4: "HD Webcam C270"})
    capacity: float = math.inf
    has_mjpg: bool = True
    widest: int = 1920
    is_silent: bool = False  # the cameras are plugged in, and send nothing
    refusal: int | None = None  # Linux's errno
    permission: int = AUTHORISED  # macOS's
    requests: int = 0  # how often macOS has been made to ask the user
    open: list = field(default_factory=list)
    arrivals_s: list = field(default_factory=list)  # frame n has the grey level n

    def plugged_in(self, backend):
        return [SimpleNamespace(index=i, name=name, path=f"/dev/video{i}") for i, name in self.names.items()]

    def capture(self, index, backend, parameters=()):
        kind = {cv2.CAP_V4L2: V4L2, cv2.CAP_DSHOW: DirectShow, cv2.CAP_AVFOUNDATION: AVFoundation}[backend]
        return kind(self, index, dict(zip(parameters[::2], parameters[1::2], strict=True)))

    def pyobjc(self):
        """The module `AVFoundation`."""

        def request(*_):
            self.requests += 1

        device = SimpleNamespace(
            authorizationStatusForMediaType_=lambda _: self.permission,
            requestAccessForMediaType_completionHandler_=request,
        )
        return SimpleNamespace(AVCaptureDevice=device, AVMediaTypeVideo="vide")


class Capture:
    def __init__(self, bus, index, parameters):
        self.bus = bus
        self.index = index
        self.share = 0
        self.values = {WIDTH: 640, HEIGHT: 480, FOURCC: YUYV}
        for key, value in parameters.items():
            self._choose(key, value)
        bus.open.append(self)

    def isOpened(self):
        return self.bus.refusal is None

    def get(self, key):
        return self.values.get(key, 0)

    def set(self, key, value):
        self._choose(key, value)

    def read(self):
        return self.retrieve() if self.grab() else (False, None)

    def release(self):
        self.bus.open.remove(self)

    def _choose(self, key, value):
        if key != FOURCC or self.bus.has_mjpg:
            self.values[key] = min(value, self.bus.widest) if key == WIDTH else value

    def _cost(self):
        return self.values[WIDTH] * self.values[HEIGHT] * (1 if self.values[FOURCC] == MJPG else UNCOMPRESSED_COST)

    def _start(self):
        """A camera that starts to stream reserves its share of the bus, if there is room."""
        left = self.bus.capacity - sum(other.share for other in self.bus.open if other is not self)
        self.share = self._cost() if self._cost() <= left else 0
        return self.share > 0

    def _await_frame(self):
        has_come = self.index in self.bus.names and not self.bus.is_silent
        time.sleep(INTERVAL_S if has_come else TIMEOUT_S)
        if has_come:
            self._level = len(self.bus.arrivals_s) % 256
            self.bus.arrivals_s.append(time.perf_counter())
        return has_come

    def _bgr(self):
        return np.full((self.values[HEIGHT], self.values[WIDTH], 3), (255, self._level, 0), np.uint8)


class V4L2(Capture):
    """It starts at the first `grab`, which waits for the frame. Only it can hand over the camera's own JPEG."""

    def grab(self):
        return (self.share or self._start()) and self._await_frame()

    def retrieve(self):
        if self.values.get(cv2.CAP_PROP_CONVERT_RGB) == 0:
            return True, np.frombuffer(jpeg(self._level, (self.values[WIDTH], self.values[HEIGHT])), np.uint8)[None]
        return True, self._bgr()


class DirectShow(Capture):
    """`grab` only says whether the camera is plugged in, and `retrieve` waits.

    It starts on opening, and again at each setting: uncompressed, unless the setting is the format.
    Once a start has failed, its size reads 0 and it takes no format.
    """

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._start()

    def isOpened(self):
        return self.share > 0

    def get(self, key):
        return super().get(key) if self.share else 0

    def set(self, key, value):
        if self.share or key != FOURCC:
            self.values[FOURCC] = YUYV
            self._choose(key, value)
            self._start()

    def grab(self):
        return self.index in self.bus.names

    def retrieve(self):
        return (True, self._bgr()) if self.share and self._await_frame() else (False, None)


class AVFoundation(Capture):
    """It fails at once until the user has allowed cameras. The system chooses the format. `grab` waits."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._is_allowed = self.bus.permission == AUTHORISED
        self.values[FOURCC] = MJPG

    def isOpened(self):
        return self._is_allowed

    def get(self, key):
        return 0 if key == FOURCC else super().get(key)

    def set(self, key, value):
        if key != FOURCC:
            self._choose(key, value)

    def grab(self):
        return (self.share or self._start()) and self._await_frame()

    def retrieve(self):
        return True, self._bgr()
