"""The schedule and the tracker with a detector that cannot keep up, on a simulated clock."""

import threading
import time
from collections import Counter

import numpy as np
import pytest

from body.synthetic.performer import perform
from capture.detection import Detail, Hint
from capture.sources.timing import LONGEST_QUEUE_S
from realtime.live.load import DESCRIBE_EVERY_S, LASTING_S, LoadMonitor, limit_advice
from realtime.live.playback import Playback
from realtime.live.schedule import LONGEST_WAIT_S
from realtime.state import State
from realtime.tracking.advice import STALLED
from tests.support.ring import ring_error_mm, ring_scene
from tests.support.scenes import film, make_scene
from tests.support.slow import track_slowly, uneven


@pytest.fixture(scope="module")
def scene():
    return make_scene(11, seconds=8)


@pytest.fixture(scope="module")
def slow(scene):
    """One camera costs twice what the other does, and neither keeps up."""
    return track_slowly(scene, uneven(0.035, 0.07))


def test_every_frame_of_the_first_camera_has_a_prompt_and_accurate_pose(scene, slow):
    assert slow.time_s == pytest.approx(scene.tracks[0].time_s)
    assert slow.states(3) == {State.TRACKING}
    assert np.isfinite(slow.points[slow.during(3)]).all()
    assert slow.error_mm(scene) < 45
    assert max(slow.latencies_s) < LONGEST_WAIT_S + 0.04


def test_the_cameras_share_the_detector_equally(slow):
    counts = Counter(each.camera for each in slow.detected)
    assert 80 < counts[1] < 140
    assert counts[0] == pytest.approx(counts[1], rel=0.05)


def test_six_cameras_share_a_slow_detector_equally_and_the_rows_stay_prompt():
    scene = ring_scene([(0, 2)] * 6, rate=30)
    run = track_slowly(scene, uneven(*np.linspace(0.05, 0.1, 6)), scene.setup(rig=scene.rig))
    counts = Counter(each.camera for each in run.detected).values()
    assert len(counts) == 6 and 15 < min(counts) <= max(counts) <= min(counts) + 1
    assert run.time_s == pytest.approx(scene.tracks[0].time_s)
    assert max(run.latencies_s) < LONGEST_WAIT_S + 0.04
    assert ring_error_mm(run)[run.during(1)].mean() < 40


def test_a_row_is_fresh_only_with_a_new_detection_from_each_camera(slow):
    fresh = sum(row.fresh for row in slow.rows)
    fewest = min(Counter(each.camera for each in slow.detected).values())
    assert 0.7 * fewest < fresh <= fewest < 0.6 * len(slow.rows)


@pytest.mark.parametrize("phase_s", [-0.012, -0.001, 0.0, 0.001, 0.016])
def test_a_fast_detector_sees_every_frame_and_every_row_is_fresh_whatever_the_phase(phase_s):
    scene = make_scene(3, seconds=2)
    rng = np.random.default_rng(0)
    time_s = scene.tracks[0].time_s + 1 + np.array([[0], [phase_s]]) + rng.uniform(-0.001, 0.001, (2, 60))
    scene.tracks = [film(rng, camera, at_s, perform(at_s)) for camera, at_s in zip(scene.rig, time_s, strict=True)]
    run = track_slowly(scene, uneven(0.01, 0.01), scene.setup(rig=scene.rig))
    assert len(run.detected) == 2 * len(run.rows) == time_s.size
    assert sum(not row.fresh for row in run.rows) <= 2


def test_a_camera_is_blind_only_by_the_frames_that_were_looked_at(scene):
    crawling = track_slowly(scene, uneven(0.45, 0.45), scene.setup(rig=scene.rig))
    assert not any("cannot see" in advice or "Step into" in advice for advice in crawling.advice(1.5))
    assert State.ONE_CAMERA not in crawling.states(1.5)

    hidden = make_scene(11, seconds=4).hide(1, 2, 4)
    run = track_slowly(hidden, uneven(0.1, 0.1), hidden.setup(rig=hidden.rig))
    assert run.states(3.2) == {State.ONE_CAMERA}
    assert all("Camera B cannot see you" in advice for advice in run.advice(3.2))


def test_a_stalled_detector_is_named_and_no_pose_is_made_up():
    scene = make_scene(11, seconds=5)
    run = track_slowly(scene, lambda ticket: 2.0 if 1.5 <= ticket.stamp_s < 1.6 else 0.01, scene.setup(rig=scene.rig))
    assert len(run.rows) == len(scene.truth)
    assert not any(row.fresh for row in run.rows if 1.6 < row.time_s < 3.3)
    assert np.isnan(run.points[run.during(2.6, 3.3)]).all()
    assert run.advice(2.6, 3.3) == {STALLED}
    assert run.states(4.2) == {State.TRACKING}


def test_optional_work_is_shed_at_once_and_the_user_is_told_if_that_lasts():
    load = LoadMonitor()
    hint = Hint(describe=Detail.POINTS)
    load.update([(30, 29), (60, 28)], False, 0)
    assert load.shed(hint, False, 0) is hint
    load.update([(30, 29), (30, 15)], False, 1)
    assert load.shed(hint, False, 1).is_hurried and not load.is_limit
    load.described_s = 1
    asked = [(False, 9), (True, 2), (True, 1.1 + DESCRIBE_EVERY_S)]
    assert [load.shed(hint, *each).describe for each in asked] == [None, None, Detail.POINTS]

    load.update([(30, 15), (30, 15)], False, 1 + LASTING_S)
    assert load.is_limit
    load.update([(30, 30), (30, 30)], False, 2 + LASTING_S)
    assert load.is_limit
    load.update([(30, 30), (30, 30)], False, 2 + 2 * LASTING_S)
    assert not load.is_limit


def test_searching_an_empty_room_does_not_blame_the_computer():
    load = LoadMonitor()
    for now_s in range(10):
        load.update([(30, 10), (30, 10)], True, now_s)
    assert not load.is_limit


def test_the_advice_offers_only_what_is_left_to_try():
    assert all(words in limit_advice("full", [(1080, 1920)]) for words in ("720p", "--model lite"))
    assert not any(words in limit_advice("lite", [(1280, 720)]) for words in ("720p", "--model"))


@pytest.mark.parametrize("may_slow", [True, False])
def test_files_that_cannot_be_decoded_in_time_play_slower_unless_beside_a_camera(may_slow):
    playback = Playback(may_slow)
    playback.start(time.perf_counter() - 1000)
    late_s = playback.wait_for("a", 0.0, threading.Event())
    assert late_s + playback.slowed_s == pytest.approx(1000, abs=100)
    assert (LONGEST_QUEUE_S <= late_s < 100) == may_slow


def test_a_file_waits_for_one_that_is_behind_until_that_ends():
    playback = Playback(may_slow=False)
    stop = threading.Event()
    playback.start(time.perf_counter() - 1000)
    playback.wait_for("behind", 0.0, stop)
    ahead = threading.Thread(target=playback.wait_for, args=("ahead", 5.0, stop), daemon=True)
    ahead.start()
    ahead.join(0.3)
    assert ahead.is_alive()
    playback.leave("behind")
    ahead.join(60)
    assert not ahead.is_alive()
