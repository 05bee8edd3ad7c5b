"""The window with more than two cameras."""

import itertools
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QLabel

from calib.geometry.two_view import sampson_error
from calib.io.files import read_rig, write_rig
from capture.sources.demo.cameras import Demo
from realtime.session import Session
from realtime.settings import Settings
from realtime.state import State, Status
from tests.support.driving import answer_dialog, click, says, until
from tests.support.ring import without_places
from tests.support.scenes import rig_error_deg


def assert_shown_side_by_side(widgets, window, least_px):
    places = [each.rect().translated(each.mapTo(window, each.rect().topLeft())) for each in widgets]
    assert all(window.rect().contains(place) and min(place.width(), place.height()) >= least_px for place in places)
    assert not any(a.intersects(b) for a, b in itertools.combinations(places, 2))


def test_cameras_are_added_up_to_six_and_removed_down_to_one_and_remembered(open_window):
    window = open_window()
    start = window.start
    for _ in range(4):
        click(start.add_button)
    assert len(start.cards) == 6 and not start.add_button.isEnabled()
    until(lambda: start.cards[5].x() > start.cards[4].x() > start.cards[3].x())
    assert_shown_side_by_side([card.view for card in start.cards], window, 120)

    for card in (start.cards[2], start.cards[5]):
        card.kind.setCurrentText("Video file")
    for _ in range(2):
        click(start.cards[0].remove)
    assert [card.kind.accessibleName()[-1] for card in start.cards] == list("ABCD")
    window.close()

    start = open_window().start
    assert [card.chosen for card in start.cards] == ["file", "", "", "file"]
    click(start.add_button)
    assert start.cards[4].chosen == ""
    for _ in range(4):
        click(start.cards[-1].remove)
    assert not start.cards[0].remove.isVisible()


def test_four_cameras_are_shown_described_saved_loaded_and_played(open_window, tmp_path):
    demo = Demo(size=(320, 180), cameras=4)
    write_rig(tmp_path / "given.toml", demo.rig)
    session = Session(demo.sources(), Settings(calibration=tmp_path / "given.toml"))
    window = open_window(session)
    panel = window.live.calibration
    until(lambda: session.status.rig and all(view.picture for view in window.live.cameras.views), window)
    session.start_recording()
    assert_shown_side_by_side(window.live.cameras.views, window, 120)

    assert not panel.matrix.entries[0].isVisible()
    click(panel.matrix.toggle)
    panel.pair.setCurrentText("A and D")
    panel.refresh()
    shown = np.array([float(entry.text()) for entry in panel.matrix.entries])
    pixels = [camera.project(demo.truth(np.zeros(1))[0]) for camera in demo.rig[::3]]
    assert np.abs(sampson_error(shown.reshape(3, 3), *pixels)).max() < 4

    click(panel.save)
    answer_dialog(window, tmp_path / "rig.toml")
    until(lambda: (tmp_path / "rig.toml").is_file() and "[metadata]" in (tmp_path / "rig.toml").read_text(), window)
    saved = read_rig(tmp_path / "rig.toml", [demo.size] * 4)
    assert rig_error_deg(saved[::3], demo.rig[::3]) < 3
    click(panel.load)
    answer_dialog(window, tmp_path / "rig.toml")
    until(lambda: session.status.setup.rig_names[-1] == "Demo camera D" and session.recorded_s > 0.3, window)

    click(window.stop_button)
    viewer = window.takes.viewer
    until(lambda: len(viewer.views) == 4 and all(view.picture for view in viewer.views), window)
    assert_shown_side_by_side(viewer.views, window, 120)


def test_a_camera_without_a_place_is_named_and_left_out(open_window, tmp_path, monkeypatch):
    demo = Demo(size=(320, 180), cameras=3)
    status = Status(State.TRACKING, rig=without_places(demo.rig, 1), mountings=("hand", "tripod", "sagging"))
    monkeypatch.setattr(Session, "status", status)
    window = open_window(Session(demo.sources()))
    views = window.live.cameras.views
    panel = window.live.calibration
    click(panel.matrix.toggle)
    until(lambda: all(view.picture for view in views) and window.live.scene.scene.rig, window)
    until(lambda: [view.note for view in views] == ["in a hand", "no place yet", "sagging"], window)
    texts = " ".join(each.text() for each in panel.findChildren(QLabel))
    assert "Camera B has no place yet" in texts and "nan" not in texts

    click(panel.save)
    answer_dialog(window, tmp_path / "rig.toml")
    until(lambda: (tmp_path / "rig.toml").is_file() and "[metadata]" in (tmp_path / "rig.toml").read_text(), window)
    assert rig_error_deg(read_rig(tmp_path / "rig.toml", [demo.size] * 2), demo.rig[::2]) < 0.01


def test_a_take_with_a_camera_without_a_place_is_played_and_exported(open_window, tmp_path):
    window = open_window()
    window.takes.add(Path(__file__).parents[1] / "data/take_v3")
    window.go_to(window.takes)
    viewer = window.takes.viewer
    until(lambda: [view.note for view in viewer.views] == ["", "no place", "no place", ""], window)
    viewer.scene.look_from("Room")
    assert np.isfinite(viewer.scene.orbit.camera((640, 360)).centre).all()
    window.takes.export(".toml")
    answer_dialog(window, tmp_path / "rig.toml")
    says(window, "No place was found for camera 2")
