import contextlib
import itertools
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from capture.sources.factory import open_source
from capture.sources.source import SourceLost
from capture.take.reader import StoredTake
from stereomocap_base.errors import UserError
from tests.support.videos import number_of, numbered, write_video

pytestmark = pytest.mark.heavy
SERVER = Path(__file__).parents[2] / "support" / "rtsp_server.py"


@pytest.fixture(params=["basic", "digest"])
def camera(request, tmp_path):
    video = write_video(tmp_path / "a.mp4", numbered(900), np.arange(900) / 30, options={"g": "15"})
    command = ["/usr/bin/python3", SERVER, video, request.param, "me", "s3@cret"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        port = server.stdout.readline().strip()
        if not port:
            pytest.skip("needs GStreamer's RTSP server: see tests/support/rtsp_server.py")
        server.place = f"127.0.0.1:{port}"
        yield server
        server.kill()


def test_frames_come_in_order_with_their_packets_until_the_camera_dies(camera):
    source = open_source(f"rtsp://me:s3%40cret@{camera.place}/stream")
    with contextlib.closing(source.frames(threading.Event())) as frames:
        first = list(itertools.islice(frames, 40))
        camera.kill()
        with pytest.raises(SourceLost):
            list(frames)
    assert [number_of(frame) for frame in first] == list(range(40))
    assert np.median(np.diff([frame.time_s for frame in first])[10:]) == pytest.approx(1 / 30, abs=0.002)
    assert sum(len(frame.coded.packets) for frame in first) >= 40


def test_a_live_recording_holds_every_frame_and_no_password(camera, tmp_path):
    address = f"rtsp://me:s3%40cret@{camera.place}/stream"
    take = tmp_path / "take"
    command = [sys.executable, "-m", "stereomocap", "live", address, "--headless", "--seconds", "3", "--record", take]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    numbers = [number_of(frame) for frame in StoredTake.open(take).frames(0)]
    assert len(numbers) > 60
    assert (np.diff(numbers) % 44 == 1).all()  # the grey levels repeat
    assert "cret" not in done.stdout + done.stderr + (take / "take.json").read_text()


def test_refusals_are_explained_without_the_password(camera, capfd):
    for login, path, words in (
        ("", "stream", "needs a login"),
        ("me:s3wrong@", "stream", "refused the login"),
        ("me:s3%40cret@", "other", "no stream at that path"),
    ):
        with pytest.raises(UserError, match=words) as caught:
            next(open_source(f"rtsp://{login}{camera.place}/{path}").frames(threading.Event()))
        assert "s3" not in str(caught.value) + capfd.readouterr().err
