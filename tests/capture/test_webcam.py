"""No test machine has a webcam, so OpenCV's capture is stood in for by one that behaves as its drivers do."""

import contextlib
import errno
import itertools
import json
import threading
import time
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from body.errors import UserError
from capture import webcam, webcam_list
from capture.source import SourceLost
from capture.sources import open_source
from stereomocap.cli import run
from tests.support.streams import jpeg

WIDTH, HEIGHT, FOURCC = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FOURCC


@pytest.fixture
def usb(monkeypatch, tmp_path):
    """Three cameras on one bus, which carries `usb.room` pixels a frame."""
    names = {0: "Integrated Camera", 2: "HD Webcam C270", 4: "HD Webcam C270"}
    bus = SimpleNamespace(names=names, room=np.inf, has_mjpg=True, widest=1920, open=[], refusal=None)

    class Capture:
        def __init__(self, index, backend):
            self.values = {WIDTH: 640, HEIGHT: 480, FOURCC: cv2.VideoWriter.fourcc(*"YUYV")}
            bus.open.append(self)
            self.index, self.get, self.release = index, self.values.get, lambda: bus.open.remove(self)

        def isOpened(self):
            return bus.refusal is None

        def set(self, key, value):
            if key != FOURCC or bus.has_mjpg:
                self.values[key] = min(value, bus.widest) if key == WIDTH else value

        def grab(self):
            time.sleep(0.005)
            return self.index in names and sum(c.values[WIDTH] * c.values[HEIGHT] for c in bus.open) <= bus.room

        def retrieve(self):
            size = (self.values[WIDTH], self.values[HEIGHT])
            if self.values.get(cv2.CAP_PROP_CONVERT_RGB) == 0:
                return True, np.frombuffer(jpeg(80, size), np.uint8)[None]
            return True, np.full((*size[::-1], 3), (255, 0, 0), np.uint8)

    def plugged_in(backend):
        return [SimpleNamespace(index=index, name=name, path=f"/dev/video{index}") for index, name in names.items()]

    monkeypatch.setattr(cv2, "VideoCapture", Capture)
    monkeypatch.setattr(webcam_list, "enumerate_cameras", plugged_in)
    monkeypatch.setattr(webcam_list, "BACKENDS", {})
    monkeypatch.setattr(webcam_list, "SOCKET_LINKS", tmp_path)
    monkeypatch.setattr(webcam, "_linux_errno", lambda path: bus.refusal)
    return bus


@contextlib.contextmanager
def running(text):
    source, notices = open_source(text), []
    source.notify = notices.append
    with contextlib.closing(source.frames(threading.Event())) as frames:
        yield next(frames).picture, notices, frames


def test_cameras_are_listed_and_twins_told_apart(usb, capsys):
    assert run(["cameras", "--json"]) == 0
    listed = [camera["name"] for camera in json.loads(capsys.readouterr().out)["cameras"]]
    assert listed == ["Integrated Camera", "HD Webcam C270 #1", "HD Webcam C270 #2"]
    assert [open_source(text).name for text in ("integrated", "2", "c270 #2")] == listed
    for text, words in (("c270", "more than one"), ("7", "no camera 7"), ("kinect", "no file or camera")):
        with pytest.raises(UserError, match=words):
            open_source(text)


def test_mjpg_is_kept_as_it_comes(usb):
    with running("0") as (picture, notices, _):
        assert (picture.encoding, picture.size, notices) == ("jpeg", (1280, 720), [])


def test_what_was_granted_is_reported(usb):
    usb.has_mjpg, usb.widest = False, 960
    with running("0") as (picture, notices, _):
        assert picture.rgb()[0, 0].tolist() == [0, 0, 255]
        assert "960x720, not the 1280x720" in notices[0]
        assert "MJPG" in notices[1]


def test_a_full_bus_gives_a_smaller_picture_and_then_an_explanation(usb):
    usb.room = 1280 * 720 + 640 * 360
    usb_first = running("0")
    with usb_first:
        usb.open[0].grab = lambda: time.sleep(0.005) or True  # it has its bandwidth reserved
        with running("2") as (picture, notices, _):
            assert picture.size == (640, 360)
            assert "USB bus is full" in notices[0]
            with pytest.raises(SourceLost, match="another controller"), running("4"):
                pass


@pytest.mark.parametrize(("cause", "words"), [(errno.EBUSY, "in use"), (errno.EACCES, "usermod")])
def test_a_busy_or_forbidden_camera_is_explained(usb, cause, words):
    usb.refusal = cause
    with pytest.raises(UserError, match=words), running("0"):
        pass


def test_an_unplugged_camera_is_lost(usb):
    with running("0") as (_, _, frames), pytest.raises(SourceLost):
        del usb.names[0]
        list(itertools.islice(frames, 1000))
