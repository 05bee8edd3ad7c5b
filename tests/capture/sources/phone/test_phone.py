import contextlib
import http.client
import itertools
import json
import os
import signal
import socket
import ssl
import threading
import time
from types import SimpleNamespace
from urllib.parse import urlsplit

import cv2
import numpy as np
import psutil
import pytest

from capture.sources.factory import open_source
from capture.sources.phone import invitation
from capture.sources.phone.invitation import invitation_text, lan_address
from capture.sources.phone.server import PhoneOptions
from capture.sources.phone.source import Phone
from capture.sources.source import SourceLost
from capture.sources.video_file import VideoFile
from stereomocap_base.errors import UserError
from tests.support import chromium
from tests.support.streams import jpeg

PICTURE = jpeg(90)


@pytest.fixture
def phone():
    options = PhoneOptions(ports=(0,), largest_frame_mb=1, most_frames_a_second=100)
    with contextlib.closing(Phone(host="127.0.0.1", options=options)) as source:
        yield source


def ask(phone, name, body=None, token=None, **headers):
    address = urlsplit(phone.invitation)
    accepting = ssl.create_default_context()  # as a user accepts the browser's warning
    accepting.check_hostname = False
    accepting.verify_mode = ssl.CERT_NONE
    with contextlib.closing(http.client.HTTPSConnection(address.netloc, context=accepting, timeout=20)) as link:
        link.request("GET" if body is None else "POST", (token or address.path) + name, body, headers)
        response = link.getresponse()
        return response.status, response.read()


def send(phone, body=PICTURE, age_s=0.0, sender="a", **more):
    return ask(phone, f"frame?time={time.perf_counter() - age_s}&sender={sender}", body, **more)[0]


def test_a_frame_keeps_its_bytes_and_its_capture_time(phone):
    before_s = time.perf_counter()
    clock_s = json.loads(ask(phone, "clock")[1])
    assert before_s < clock_s < time.perf_counter()
    assert ask(phone, f"frame?time={clock_s}&sender=a", PICTURE)[0] == 204
    frame = next(phone.frames(threading.Event()))
    assert (frame.time_s, frame.picture.data.tobytes(), phone.identity) == (clock_s, PICTURE, "phone a")


def test_only_the_token_admits(phone):
    assert b"<video" in ask(phone, "")[1]
    assert len(urlsplit(phone.invitation).path) > 20
    assert [ask(phone, name, token="/guess/")[0] for name in ("", "clock", "page.js")] == [404] * 3
    assert send(phone, token="/guess/") == ask(phone, "server.py")[0] == 404


def test_bad_frames_are_refused(phone):
    assert send(phone, b"not a picture") == send(phone, age_s=float("nan"), sender="<b>") == 400
    assert send(phone, b"", **{"Content-Length": str(2**21)}) == 413
    assert send(phone, age_s=60) == 412
    assert (send(phone), send(phone, sender="b")) == (204, 409)


def test_the_rate_is_limited():
    options = PhoneOptions(ports=(0,), most_frames_a_second=1)
    with contextlib.closing(Phone(host="127.0.0.1", options=options)) as phone:
        assert 429 in [send(phone) for _ in range(6)]


def test_the_code_is_for_the_address_and_two_phones_get_their_own():
    with (
        contextlib.closing(open_source("phone:127.0.0.1")) as a,
        contextlib.closing(open_source("phone:127.0.0.1")) as b,
    ):
        assert urlsplit(a.invitation).port != urlsplit(b.invitation).port
    lines = [line for line in invitation_text(a.invitation).splitlines() if "█" in line]
    halves = [[mark in marks for mark in line] for line in lines for marks in ("█▀", "█▄")]
    picture = np.pad(np.array(halves[:-1], np.uint8) * 255, 4, constant_values=255).repeat(6, 0).repeat(6, 1)
    assert cv2.QRCodeDetectorAruco().detectAndDecode(picture)[0] == a.invitation


def join_networks(monkeypatch, adapters, routed):
    found = {name: [SimpleNamespace(family=socket.AF_INET, address=each)] for name, each in adapters.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: found)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: dict.fromkeys(found, SimpleNamespace(isup=True)))
    monkeypatch.setattr(invitation, "_default_route_address", lambda: routed)


@pytest.mark.parametrize(
    ("other", "routed"),
    [
        ({"docker0": "172.17.0.1"}, "10.0.0.7"),
        ({"Ethernet 2": "192.168.56.1"}, "10.0.0.7"),  # VirtualBox, on Windows
        ({"Ethernet 2": "192.168.56.1"}, None),
        ({"Ethernet": "10.0.0.2"}, "10.0.0.7"),
        ({"bridge100": "192.168.64.1"}, None),  # virtual machines, on macOS
        ({"utun3": "10.0.0.2"}, "10.0.0.2"),  # a VPN, which takes the default route
    ],
)
def test_the_wifi_address_is_preferred_and_the_others_are_offered(monkeypatch, other, routed):
    join_networks(monkeypatch, {"lo": "127.0.0.1", **other, "Wi-Fi": "10.0.0.7"}, routed)
    assert lan_address() == "10.0.0.7"
    ((name, address),) = other.items()
    assert invitation_text("https://10.0.0.7:8443/a/").endswith(f"give phone:{address} ({name})")


def test_a_computer_on_no_network_is_told_so(monkeypatch):
    join_networks(monkeypatch, {"lo": "127.0.0.1"}, None)
    with pytest.raises(UserError, match="no local network"):
        lan_address()


@pytest.mark.heavy
def test_chromium_sends_its_camera_and_comes_back_after_a_pause(phone, shared, tmp_path):
    video = VideoFile(shared / "data/desk/gestures/cam_1.mp4")
    footage = [frame.picture.rgb(640) for frame in itertools.islice(video.frames(), 30)]
    stop = threading.Event()
    give_up = threading.Timer(120, stop.set)
    give_up.daemon = True
    with chromium.camera(tmp_path / "a.y4m", footage) as camera, chromium.phone(phone.invitation, camera) as browser:
        give_up.start()
        frames = phone.frames(stop)
        got = [(frame, time.perf_counter()) for frame in itertools.islice(frames, 90)]
        os.killpg(browser.pid, signal.SIGSTOP)
        with pytest.raises(SourceLost):
            list(frames)
        os.killpg(browser.pid, signal.SIGCONT)
        resumed_s = time.perf_counter()
        again = list(itertools.islice(phone.frames(stop), 10))
    assert len(got) == 90
    assert again[-1].time_s > resumed_s
    ages_s = np.array([arrived_s - frame.time_s for frame, arrived_s in got])
    assert 0 < np.median(ages_s) < 1
    last = got[-1][0].picture.rgb(640).astype(float)
    assert min(np.abs(last - rgb).mean() for rgb in footage) < 8
