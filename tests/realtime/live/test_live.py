"""The real threads, processes and sockets, driven through the command line."""

import signal
import sys

import numpy as np
import psutil
import pytest

from body.skeleton import JOINTS
from calib.io.files import write_rig
from capture.sources.demo.cameras import Demo, VirtualCamera
from capture.take.reader import StoredTake
from realtime.session import Session
from realtime.settings import Settings
from stereomocap.cli import run
from stereomocap_base.errors import UserError
from tests.support import filmed
from tests.support.running import PATIENCE_S, Running, free_address, is_gone, until
from tests.support.streams import MjpegServer


@pytest.fixture
def cameras():
    with MjpegServer(filmed.jpegs(0), filmed.RATE) as a, MjpegServer(filmed.jpegs(1), filmed.RATE) as b:
        yield a, b


def live(cameras, folder):
    return Running("live", *(camera.url for camera in cameras), "--headless", "--record", folder)


def test_files_play_at_their_own_speed_and_are_published_and_recorded(tmp_path):
    videos = filmed.videos(tmp_path, seconds=3)
    with Running("live", *videos, "--headless", "--record", tmp_path / "take") as running:
        running.wait_for_rows(1)
        if sys.platform != "darwin":  # which does not tell
            assert not any("Qt6" in each.path for each in running.process.memory_maps())
        family = running.family()
        status, summary = running.finish()
    assert status == 0, "".join(running.lines)
    assert all(map(is_gone, family))

    take = StoredTake.open(tmp_path / "take")
    messages = running.messages
    motion = take.motion()
    assert [message["time"] for message in messages] == pytest.approx(motion.time_s)
    assert [message["state"] for message in messages] == take.states()
    for message, points in zip(messages, motion.points, strict=True):
        assert message["version"] == 1
        published = [message["joints"].get(joint, 3 * [np.nan]) for joint in JOINTS]
        assert np.array(published) == pytest.approx(points, nan_ok=True)
    assert messages[-1]["received_s"] - running.began_s > messages[-1]["time"] > 1.5
    for camera in range(2):
        assert [frame.time_s for frame in take.frames(camera)] == pytest.approx(np.arange(45) / filmed.RATE, abs=1e-5)
        assert len(take.detections(camera)) == summary["detections"][camera]


def test_an_offset_skips_the_start_of_a_file_and_the_recording_keeps_the_verdict(tmp_path):
    videos = filmed.videos(tmp_path, seconds=2)
    with Running(
        "live", *videos, "--headless", "--offset", -1, "--size", "64x48", "--record", tmp_path / "take"
    ) as running:
        status, summary = running.finish()
    take = StoredTake.open(tmp_path / "take")
    assert status == 0 and running.has_said("--size is not used")
    assert [frame.time_s for frame in take.frames(1)] == pytest.approx(np.arange(15) / filmed.RATE, abs=1e-5)
    assert "unused_option" in [each["code"] for each in summary["warnings"]]
    assert (take.details()["verdict"], take.details()["warnings"]) == (summary["verdict"], summary["warnings"])


def test_capture_goes_on_until_fewer_than_two_sources_are_left(tmp_path):
    class Failing(VirtualCamera):
        def frames(self, stop):
            yield from super().frames(stop)
            raise UserError("its cable was pulled")

    demo = Demo(size=(320, 180), cameras=4)
    write_rig(tmp_path / "rig.toml", demo.rig)
    sources = [VirtualCamera(demo, 0, 0.3), Failing(demo, 1, 0.6), VirtualCamera(demo, 2, 2), VirtualCamera(demo, 3)]
    said = []
    session = Session(sources, Settings(calibration=tmp_path / "rig.toml"), notify=said.append)
    session.start()
    assert session.wait(PATIENCE_S) and session.error is None
    assert session.pose.time_s > 1.5 and session.summary()["frames"][:3] == [9, 18, 60]
    ended, failed = sorted(line for line in said if "capture goes on" in line)
    assert "A has ended" in ended and "B has failed (its cable was pulled)" in failed

    session = Session(sources[1:3])
    session.start()
    assert session.wait(PATIENCE_S) and "its cable was pulled" in str(session.error)


def test_capture_goes_on_through_every_fault_and_says_what_happened(tmp_path, cameras):
    a, b = cameras
    b.first_delay_s = 2.5
    with live(cameras, tmp_path / "take") as running:
        running.wait_for_rows(3)
        b.first_delay_s = 0
        sound = a.jpegs

        a.is_stalled = True
        running.wait_for(lambda: running.has_said("sends no pictures"))
        running.wait_for_rows(3)  # from the other camera
        a.is_stalled = False
        running.wait_for(lambda: running.has_said(f"{a.url} is back"))

        b.drop()
        running.wait_for(lambda: running.has_said(f"{b.url} is back"))

        a.jpegs = filmed.jpegs(0, 480)
        running.wait_for(lambda: running.has_said("changed from 640x360 to 480x270"))
        running.wait_for_rows(3)
        a.jpegs = [sound[0][:2000], *sound[1:3]]
        running.wait_for(lambda: running.has_said("left out"))
        a.jpegs = sound

        running.child("realtime.processes.solver").kill()
        running.child("realtime.live.detector_process").kill()
        running.wait_for(lambda: running.has_said("detector stopped"))
        stopped_s = running.messages[-1]["time"]
        for camera in range(2):
            running.wait_for(
                lambda c=camera: StoredTake.open(tmp_path / "take").detections(c)[-1].time_s > stopped_s + 0.5
            )
        family = running.family()
        status, summary = running.finish(signal.SIGINT)

    assert status == 0, "".join(running.lines)
    assert all(map(is_gone, family))
    assert not running.has_said("Traceback")
    take = StoredTake.open(tmp_path / "take")
    assert (np.diff(take.row_times()) > 0).all()
    frames = list(take.frames(0))
    assert len(frames) == summary["frames"][0]
    assert frames[0].time_s == 0
    assert {frame.picture.size for frame in frames} == {(640, 360)}


def test_after_kill_9_the_take_has_all_but_its_last_second_and_no_process_is_left(tmp_path, cameras):
    with live(cameras, tmp_path / "take") as running:
        running.wait_for(lambda: running.messages and running.messages[-1]["time"] > running.messages[0]["time"] + 3)
        family = running.family()
        running.process.kill()
        running.finish()
    until(lambda: all(map(is_gone, family)))

    take = StoredTake.open(tmp_path / "take")
    last_s = running.messages[-1]["time"]
    assert len(take.row_times()) >= len(running.messages) - 1
    for camera in range(2):
        assert list(take.frames(camera))[-1].time_s > last_s - 1
    assert run(["refine", str(take.folder)]) == 0
    assert np.isfinite(StoredTake.open(take.folder).motion("refined").points).any()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit the files of another process")
def test_a_full_disk_ends_the_recording_but_not_the_capture(tmp_path, cameras):
    with live(cameras, tmp_path / "take") as running:
        running.wait_for_rows(10)
        largest = max(path.stat().st_size for path in (tmp_path / "take").iterdir())
        running.process.rlimit(psutil.RLIMIT_FSIZE, (largest + 100_000,) * 2)
        running.wait_for(lambda: running.has_said("the disk is full"))
        running.wait_for_rows(5)
        status, _ = running.finish(signal.SIGTERM)
    assert status == 1
    assert "free some space" in running.lines[-1]
    assert not running.has_said("Traceback")
    take = StoredTake.open(tmp_path / "take")
    assert len(take.row_times()) >= 10
    assert len(list(take.frames(0))) >= 10


def test_recordings_can_be_started_and_stopped_while_it_runs(tmp_path, cameras):
    session = Session.open([camera.url for camera in cameras])
    session.start()
    try:
        until(lambda: session.pose or session.error)
        for name in ("first", "second"):
            session.start_recording(tmp_path / name)
            until(lambda: session.recorded_s > 0.6)
            session.stop_recording()
        with pytest.raises(UserError, match="already holds a take"):
            session.start_recording(tmp_path / "first")
        views = session.cameras()
    finally:
        session.stop()
    assert session.error is None
    assert not session.running
    assert [view.picture.size for view in views] == 2 * [(640, 360)]
    for name in ("first", "second"):
        take = StoredTake.open(tmp_path / name)
        frames = {frame.time_s for frame in take.frames(0)}
        assert min(frames) == pytest.approx(0, abs=1e-5)
        assert take.detections(0)
        assert all(min(abs(each.time_s - time_s) for time_s in frames) < 1e-5 for each in take.detections(0))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.mp4", "missing.mp4"], "does not exist"),
        ([__file__], "video"),
        (["{closed}", "{closed}"], "cannot be reached"),
        (["{closed}", "--publish", "here"], "is not an address"),
        (["{closed}", "--seconds", "0"], "over 0"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_take(tmp_path, capsys, arguments, cause):
    closed = free_address().replace("tcp://", "http://user:secret@") + "/video"
    arguments = [argument.format(closed=closed) for argument in arguments]
    assert run(["live", *arguments, "--headless", "--record", str(tmp_path / "take")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert "secret" not in line
    assert not (tmp_path / "take").exists()


def test_a_slow_detector_is_shared_equally_and_the_user_is_told():
    """At 200 frames a second, any computer is the limit once that many are wanted."""
    jpegs = [filmed.jpegs(camera) for camera in range(2)]
    notices = []
    with (
        MjpegServer(jpegs[0], 200) as a,
        MjpegServer(jpegs[1], 200) as b,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr("realtime.live.load.ENOUGH_HZ", 1000.0)
        session = Session.open([a.url, b.url], notify=notices.append)
        session.start()
        try:
            limit = until(
                lambda: session.error or (session.setup and min(session.summary()["detections"]) > 60 and session.limit)
            )
        finally:
            session.stop()
    summary = session.summary()
    assert "use --model lite" in limit
    assert notices.count(limit) == 1 and summary["computer_limited"]
    assert summary["detections"][0] == pytest.approx(summary["detections"][1], rel=0.1)
    assert summary["rows"] > 1.2 * summary["detections"][0]


def test_verbose_tells_what_the_estimators_decide_and_no_password():
    login = ("me", "hunter2")
    with (
        MjpegServer(filmed.jpegs(0), filmed.RATE, login=login) as a,
        MjpegServer(filmed.jpegs(1), filmed.RATE, login=login) as b,
    ):
        addresses = [each.url.replace("//", "//me:hunter2@") for each in (a, b)]
        with Running("live", *addresses, "--headless", "--verbose") as running:
            running.wait_for(lambda: running.has_said("INFO realtime.tracking.rig.self_calibrator: fit at"))
            b.drop()
            running.wait_for(lambda: running.has_said("is back"))
    assert running.has_said("the state is calibrating")
    assert not running.has_said("hunter2")


def test_the_demo_needs_no_display_and_knows_its_error(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    with Running("demo", "--seconds", 80, *([] if sys.platform == "linux" else ["--headless"])) as running:
        running.wait_for(lambda: sum(message["state"] == "tracking" for message in running.messages) > 60)
        status, summary = running.finish(signal.SIGINT)
    assert status == 0, "".join(running.lines)
    assert summary["error_mm"] < 150
