from itertools import islice
from threading import Event

import numpy as np
import pytest

from body.animation.angles import joint_angles
from capture.sources.demo.cameras import Demo
from capture.take.reader import SourceInfo, StoredTake
from capture.take.writer import TakeWriter
from offline.playback import Player
from tests.support.driving import answer_dialog, click, enter, says, until
from tests.support.exported import known_take
from tests.support.gltf import Gltf
from tests.support.group import group_take
from tests.support.videos import write_video


def test_a_player_shows_the_frame_asked_for_forwards_and_backwards(qapp, tmp_path):
    greys = [np.full((48, 64, 3), 2 * index, np.uint8) for index in range(120)]
    video = write_video(tmp_path / "a.mp4", greys, np.arange(120) / 30)
    known, _ = known_take(tmp_path / "known", 0.2, gaps=False)
    TakeWriter(tmp_path / "take", known.setup, [SourceInfo("a", (64, 48), video)] * 2).close()
    player = Player(StoredTake.open(tmp_path / "take"), 0)
    for frame in (100, 101, 110, 20, 19, 119, 0):
        player.ask(frame / 30)
        until(lambda frame=frame: abs(player.time_s - frame / 30) < 0.002)
        assert player.picture.rgb().mean() == pytest.approx(2 * frame, abs=4)
    player.ask(None)


def test_two_videos_become_a_take_with_the_rotation_and_height_that_were_chosen(open_window, recordings, tmp_path):
    window = open_window()
    for card, source in zip(window.start.cards, Demo(size=(480, 270)).sources(), strict=True):
        pictures = [np.rot90(frame.picture.rgb()).copy() for frame in islice(source.frames(Event()), 6)]
        card.kind.setCurrentText("Video file")
        enter(card.path, write_video(tmp_path / f"{source.name}.mp4", pictures, np.arange(6) / 30))
        click(card.rotate)
    enter(window.start.height_field, "6'")
    until(lambda: all(card.view.picture and card.view.picture.size == (480, 270) for card in window.start.cards))
    click(window.start.track_button)
    take = until(lambda: window.takes.viewer.loaded, window).take
    assert take.folder.parent == recordings
    assert (take.sources[1].size, take.setup.height_m, len(take.row_times())) == ((480, 270), 1.8288, 6)
    window.takes.export(".trc")
    answer_dialog(window, tmp_path / "x.trc")
    says(window, "holds no 3D pose: press Refine")


def test_everybody_is_shown_and_the_chosen_one_is_plotted_and_exported(open_window, tmp_path):
    def export(title, file):
        page.export_menu.aboutToShow.emit()
        next(action for action in page.export_menu.actions() if action.text().startswith(title)).trigger()
        answer_dialog(window, file)

    group = group_take(tmp_path / "group", 20)
    window = open_window()
    page = window.takes
    viewer = page.viewer
    page.add(group.take.folder)
    click(window.tabs[page])
    until(lambda: viewer.loaded, window)
    viewer.scrubber.setValue(15)
    click(viewer.people.buttons[2])
    until(lambda: viewer.scene.scene.chosen == 2, window)
    poses = group.truth[:, 15]
    np.testing.assert_allclose([each.points for each in viewer.scene.scene.people], poses, atol=1e-4)
    for number, nose in enumerate(group.rig[1].project(poses[:, 0])):
        viewer.views[1].clicked.emit(*nose)
        assert viewer.people.chosen == number
    knee_deg = joint_angles(group.truth[2], group.take.row_times())["knee_flexion_l"]
    np.testing.assert_allclose(viewer.plot.curves[0].yData, knee_deg, atol=0.1)

    export("NumPy", tmp_path / "x.npz")
    says(window, "The refined result of person 2 is in")
    with np.load(tmp_path / "x.npz") as arrays:
        np.testing.assert_allclose(arrays["points"], group.truth[2], atol=1e-4)

    viewer.stage_choice.setCurrentText("Refined, live as lines")
    until(lambda: [each.ghost is not None for each in viewer.scene.scene.people] == [True, True, False], window)
    viewer.stage_choice.setCurrentText("Live")
    until(lambda: len(viewer.scene.scene.people) == 2, window)
    assert viewer.people.chosen == 0 and not viewer.people.buttons[2].isVisible()
    export("Everybody: Animated", tmp_path / "x.glb")
    says(window, "The live result of everybody is in")
    assert len(Gltf(tmp_path / "x.glb").document["skins"]) == 2


def test_the_report_is_written_and_opened(open_window, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr("gui.takes.page._open_externally", opened.append)
    window = open_window()
    window.takes.add(known_take(tmp_path / "elsewhere", 2, gaps=False)[0].folder)
    click(window.tabs[window.takes])
    click(window.takes.report_button)
    answer_dialog(window, tmp_path / "report.html")
    assert "elsewhere" in until(lambda: opened, window)[0].read_text("utf-8")
