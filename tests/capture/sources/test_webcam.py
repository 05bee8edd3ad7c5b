"""No test machine has a webcam, so OpenCV's capture is stood in for, once for each system's backend."""

import contextlib
import errno
import itertools
import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cv2
import pytest

from capture.sources import webcam, webcam_list
from capture.sources.factory import open_source
from capture.sources.source import SourceLost
from stereomocap.cli import run
from stereomocap_base.errors import UserError
from tests.support import webcams
from tests.support.running import until

BACKENDS = {"V4L2": cv2.CAP_V4L2, "DirectShow": cv2.CAP_DSHOW, "AVFoundation": cv2.CAP_AVFOUNDATION}


def only(*backends):
    return pytest.mark.parametrize("usb", backends, indirect=True)


@pytest.fixture(params=BACKENDS)
def usb(request, monkeypatch, tmp_path):
    bus = webcams.Bus()
    monkeypatch.setattr(cv2, "VideoCapture", bus.capture)
    monkeypatch.setattr(webcam_list, "enumerate_cameras", bus.plugged_in)
    monkeypatch.setattr(webcam_list, "BACKENDS", {sys.platform: BACKENDS[request.param]})
    monkeypatch.setattr(webcam_list, "SOCKET_LINKS", tmp_path)
    monkeypatch.setattr(webcam, "_linux_errno", lambda path: bus.refusal)
    monkeypatch.setitem(sys.modules, "AVFoundation", bus.pyobjc())
    yield bus
    until(lambda: not bus.open)


@contextlib.contextmanager
def running(text, **options):
    source = open_source(text, **options)
    notices = []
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


@only("V4L2")
def test_mjpg_is_kept_as_it_comes(usb):
    with running("0") as (picture, notices, _):
        assert (picture.encoding, picture.size, notices) == ("jpeg", (1280, 720), [])


def test_a_frame_is_stamped_when_it_arrives(usb):
    with running("0", size=(64, 48)) as (_, _, frames):
        stamps_s = {int(frame.picture.rgb()[0, 0, 1]): frame.time_s for frame in itertools.islice(frames, 20)}
        until(lambda: len(usb.arrivals_s) > max(stamps_s) + 1)
    assert len(stamps_s) == 20
    for number, stamp_s in stamps_s.items():
        assert usb.arrivals_s[number] <= stamp_s < usb.arrivals_s[number + 1]


@only("V4L2", "DirectShow")
def test_what_was_granted_is_reported(usb):
    usb.has_mjpg = False
    usb.widest = 960
    with running("0") as (picture, notices, _):
        assert picture.rgb()[0, 0, ::2].tolist() == [0, 255]
        assert "960x720, not the 1280x720" in notices[0]
        assert "MJPG" in notices[1]


def test_two_cameras_get_720p_on_a_bus_that_carries_it_only_compressed(usb):
    usb.capacity = 2 * 1280 * 720
    with running("0") as (first, _, _), running("2") as (second, notices, _):
        assert (first.size, second.size, notices) == ((1280, 720), (1280, 720), [])


def test_a_full_bus_gives_a_smaller_picture_and_then_an_explanation(usb):
    usb.capacity = 1280 * 720 + 640 * 360
    with running("0"), running("2") as (picture, notices, _):
        assert picture.size == (640, 360)
        assert "USB bus is full" in notices[0]
        with pytest.raises(SourceLost, match="another controller"), running("4"):
            pass


@only("V4L2")
@pytest.mark.parametrize(("cause", "words"), [(errno.EBUSY, "in use"), (errno.EACCES, "usermod")])
def test_a_busy_or_forbidden_camera_is_explained(usb, cause, words):
    usb.refusal = cause
    with pytest.raises(UserError, match=words), running("0"):
        pass


def test_a_camera_that_sends_nothing_is_not_taken_for_working(usb):
    usb.is_silent = True
    with pytest.raises(SourceLost, match="gives no picture"), running("0"):
        pass


def test_an_unplugged_camera_is_lost(usb):
    with running("0") as (_, _, frames), pytest.raises(SourceLost):
        del usb.names[0]
        list(itertools.islice(frames, 1000))


def test_a_camera_that_falls_silent_is_released_and_can_be_opened_again(usb):
    with running("0") as (_, _, frames), pytest.raises(SourceLost):
        usb.is_silent = True
        list(frames)
    until(lambda: not usb.open)
    usb.is_silent = False
    with running("0") as (picture, _, _):
        assert picture.size == (1280, 720)


@only("AVFoundation")
@pytest.mark.parametrize("answer", [webcams.AUTHORISED, webcams.DENIED])
def test_macos_waits_for_the_users_answer(usb, answer):
    def first_picture():
        with running("0") as (picture, notices, _):
            return picture.size, notices

    usb.permission = webcams.UNDECIDED
    with ThreadPoolExecutor(1) as thread:
        pending = thread.submit(first_picture)
        until(lambda: usb.requests)
        with pytest.raises(TimeoutError):
            pending.result(0.3)
        usb.permission = answer
    if answer == webcams.DENIED:
        assert "Privacy & Security > Camera" in str(pending.exception())
    else:
        assert pending.result() == ((1280, 720), ["macOS is asking whether the camera may be used: press Allow"])
