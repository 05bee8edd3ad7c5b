"""Lenses remembered from one live session to the next, against known ones."""

import functools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from calib.geometry.camera import Intrinsics
from calib.io.lens_memory import remember
from calib.setup import SavedRig
from capture.image.picture import Orientation
from capture.sources.demo.cameras import Demo
from realtime.live.session_lenses import SessionLenses
from realtime.quality.judge import judge
from realtime.quality.verdict import Verdict
from realtime.session import Session
from realtime.settings import Settings
from realtime.state import State
from stereomocap_base.findings import Finding, Severity
from tests.support import filmed
from tests.support.running import until
from tests.support.scenes import make_scene
from tests.support.streams import MjpegServer
from tests.support.tracking import track

SIZE = (1280, 720)
FOCAL_PX = 720


def lens(focal_px):
    return replace(Intrinsics.guess(SIZE, focal_px), focal_sd=0.0)


def begin(identities=("a", "b"), size=SIZE, turns=0):
    sources = [SimpleNamespace(identity=each, orientation=Orientation(turns), focal_px=None) for each in identities]
    lenses = SessionLenses(sources, [size] * len(sources))
    return lenses, lenses.recalled_in(Settings(1.75).setup(lenses.lenses, findings=lenses.findings))


def capture(setup, seed, seconds, focal_px=FOCAL_PX):
    """The status at the end, and the verdict."""
    run = track(make_scene(seed, seconds, (15, 15), lens=lens(focal_px)), setup)
    snapshots = list(dict.fromkeys(each.snapshot for each in run.statuses if each.snapshot))
    status = run.tracker.status
    return status, judge(snapshots, status.setup, status.fitted_deg, status.degeneracy)


@functools.cache
def long_capture():
    return capture(begin()[1], 1, 14)


def end_long_capture(identities=("a", "b"), findings=(), notify=pytest.fail, **changes):
    lenses, setup = begin(identities)
    status, verdict = long_capture()
    lenses.remember(replace(status, setup=setup, **changes), Verdict(verdict.findings + findings), notify)


def remembered_px(setup):
    every = zip(setup.lenses, setup.remembered_lenses, strict=True)
    return [each and guess.focal_px * np.exp(each.correction[0]) for guess, each in every]


def focal_error(status, focal_px=FOCAL_PX):
    return np.mean([abs(np.log(camera.lens.focal_px / focal_px)) for camera in status.rig])


def codes(holder):
    return [each.code for each in holder.findings]


@pytest.mark.slow
def test_a_right_memory_improves_a_short_take():
    plain = [focal_error(capture(begin()[1], seed, 3)[0]) for seed in (11, 13)]
    end_long_capture()
    _, setup = begin()
    assert remembered_px(setup) == pytest.approx([FOCAL_PX] * 2, rel=0.08)
    results = [capture(setup, seed, 3) for seed in (11, 13)]
    assert np.mean([focal_error(status) for status, _ in results]) < min(0.06, 0.7 * np.mean(plain))
    assert all("lens_remembered" in codes(verdict) and "lens_changed" not in codes(verdict) for _, verdict in results)


def test_the_memory_of_a_camera_that_was_zoomed_is_overruled_and_replaced():
    end_long_capture()
    lenses, setup = begin()
    status, verdict = capture(setup, 21, 14, 1.5 * FOCAL_PX)
    assert focal_error(status, 1.5 * FOCAL_PX) < 0.08
    assert codes(verdict).count("lens_changed") == 2
    said = []
    lenses.remember(status, verdict, said.append)
    assert len(said) == 2 and "camera B has changed" in said[1]
    assert remembered_px(begin()[1]) == pytest.approx([1.5 * FOCAL_PX] * 2, rel=0.1)


def test_a_memory_follows_its_camera_to_another_place_and_resolution_but_not_another_shape():
    end_long_capture()
    assert remembered_px(begin(("c", "a"), (640, 360))[1]) == [None, pytest.approx(FOCAL_PX / 2, rel=0.08)]
    for _, setup in (begin(size=(640, 480)), begin(turns=2), begin(["a"]), begin(("a", "a"))):
        assert not setup.remembered_lenses and not setup.findings


def test_a_board_or_a_calibration_file_comes_before_an_estimate():
    end_long_capture()
    remember("a", lens(700))
    _, setup = begin()
    assert (setup.lenses[0].focal_px, setup.lenses[0].focal_sd, setup.remembered_lenses[0]) == (700, 0, None)
    assert setup.remembered_lenses[1]
    loaded = setup.with_rig(SavedRig(Demo(size=SIZE).rig))
    assert not loaded.remembered_lenses and not loaded.findings


def test_nothing_is_remembered_of_a_rig_in_doubt_or_of_an_unknown_camera(lens_folder):
    end_long_capture(findings=(Finding("views_disagree", "", Severity.POOR),))
    end_long_capture(findings=(Finding("weak_rig", "", Severity.USABLE),))
    end_long_capture(state=State.RECOVERING)
    end_long_capture([source.identity for source in Demo().sources()])
    assert not lens_folder.exists()
    end_long_capture(estimate=long_capture()[0].estimate.without(np.array([False, True])))
    assert remembered_px(begin()[1])[1] is None and len(list(lens_folder.iterdir())) == 1


def test_a_folder_that_cannot_be_written_costs_only_the_memory(lens_folder):
    lens_folder.write_text("")
    said = []
    end_long_capture(notify=said.append)
    assert len(said) == 2 and "not remembered" in said[0]


def test_a_session_recalls_and_remembers_its_cameras_and_writes_no_password(lens_folder, tmp_path, monkeypatch):
    login = ("me", "s3cret")
    with (
        MjpegServer(filmed.jpegs(0), filmed.RATE, login=login) as a,
        MjpegServer(filmed.jpegs(1), filmed.RATE, login=login) as b,
    ):
        end_long_capture((a.url, b.url))
        sorted(lens_folder.iterdir())[0].write_text("damaged")
        ends = []
        monkeypatch.setattr(SessionLenses, "remember", lambda _, status, *__: ends.append(status))
        session = Session.open([each.url.replace("//", "//me:s3cret@") for each in (a, b)])
        session.start_recording(tmp_path / "take")
        session.start()
        try:
            until(lambda: session.pose or session.error)
        finally:
            session.stop()
    assert session.error is None and len(ends) == 1
    assert sum(map(bool, session.setup.remembered_lenses)) == 1
    said = " ".join(session.take_notices())
    assert "an earlier capture found" in said and "is damaged" in said
    assert not any("s3cret" in path.read_text() for path in (*lens_folder.iterdir(), tmp_path / "take/take.json"))
