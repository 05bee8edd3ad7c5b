import json

import cv2
import numpy as np
import platformdirs
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from calib.board.board_fit import BoardObservations, fit_lens
from calib.board.pattern import Board, BoardFinder
from calib.geometry.camera import Camera
from calib.io.files import read_rig, write_rig
from calib.io.lens_memory import recall
from offline.board_calibration import calibrate
from stereomocap.cli import run
from stereomocap_base.errors import UserError
from tests.support.boards import LENS, RIG, photograph, waved
from tests.support.scenes import rig_error_deg
from tests.support.streams import MjpegServer


def observations(board, camera, time_s, offset_s=0.0, seed=0):
    rng = np.random.default_rng(seed)
    views = [camera.project(waved(board.corners, t + offset_s)) for t in time_s]
    renumbered = np.array([view[rng.choice(board.orderings)] for view in views])
    return BoardObservations("a", LENS.size, time_s, renumbered + rng.normal(0, 0.1, renumbered.shape))


def test_the_printed_board_has_its_true_size_and_is_found_even_inverted(tmp_path):
    assert run(["calibrate", "--print-board", str(tmp_path / "a.png")]) == 0
    assert run(["calibrate", "--print-board", str(tmp_path / "a.png")]) == 1
    with Image.open(tmp_path / "a.png") as sheet:
        grey = np.array(sheet.convert("L").reduce(4))
        metres_per_px = 4 * 0.0254 / sheet.info["dpi"][0]
    for picture in (grey, 255 - grey):
        corners = BoardFinder(Board()).find(picture) * metres_per_px
        assert corners - corners.mean(0) == pytest.approx(Board().corners[:, :2], abs=2e-4)


def test_an_older_board_of_another_dictionary_is_recognised():
    board = Board(True, 5, 4, 0.03)
    picture = board.charuco("DICT_5X5_100", is_legacy=True).generateImage((540, 440), marginSize=20)
    assert BoardFinder(board).find(picture)[0] == pytest.approx([119.5, 119.5], abs=1)


@pytest.mark.parametrize("board", [Board(True, 4, 5, 0.045), Board(False, 7, 5, 0.03)], ids=["charuco", "checker"])
def test_lenses_rig_and_clock_offsets_are_recovered(board):
    offsets_s = (0, 2.33, -0.05)[: 2 + board.is_charuco]
    seen = [observations(board, RIG[i], np.arange(0, 12, 0.3), offset_s, i) for i, offset_s in enumerate(offsets_s)]
    rig = calibrate(board, seen).rig
    for camera, truth, offset_s in list(zip(rig, RIG, offsets_s, strict=False))[1:]:
        assert camera.lens.focal_px == pytest.approx(560, rel=0.01)
        assert camera.lens.distortions[0] == pytest.approx(-0.12, abs=0.04)
        assert camera.offset_s == pytest.approx(offset_s, abs=0.01)
        assert rig_error_deg((rig[0], camera), (RIG[0], truth)) < 0.5
        assert np.linalg.norm(camera.centre) == pytest.approx(np.linalg.norm(truth.centre - RIG[0].centre), abs=0.003)


def chain(board, offsets_s, shared_s):
    """Cameras 55 degrees apart. The board faces each in turn for 8 s, and neighbours see it together for `shared_s`."""
    rng = np.random.default_rng(0)

    def turned(points, cameras):
        return Rotation.from_euler("z", 55 * cameras, degrees=True).apply(points)

    rig = [Camera.looking_at(LENS, turned([0, -0.65, 0.05], index), np.zeros(3)) for index in range(len(offsets_s))]
    seen = []
    for index, (camera, offset_s) in enumerate(zip(rig, offsets_s, strict=True)):
        time_s = np.arange(8 * index - shared_s / 2, 8 * (index + 1) + shared_s / 2, 0.2) + rng.uniform(0, 0.03)
        views = np.array([camera.project(turned(waved(board.corners, t), t / 8 - 0.5)) for t in time_s])
        noisy = views + rng.normal(0, 0.2, views.shape)
        seen.append(BoardObservations("ABCDEF"[index], LENS.size, time_s - offset_s, noisy))
    return rig, seen


def test_a_chain_of_cameras_that_share_only_brief_views_is_placed_in_any_order(tmp_path):
    board = Board(True, 4, 5, 0.045)
    offsets_s = (0, 2.3, 0, -0.04)
    truth, seen = chain(board, offsets_s, shared_s=3)
    order = (0, 3, 2, 1)
    rig = calibrate(board, [seen[index] for index in order], [LENS] * 4).rig
    assert [camera.offset_s for camera in rig] == pytest.approx([offsets_s[index] for index in order], abs=0.04)
    write_rig(tmp_path / "rig.toml", rig)
    saved = read_rig(tmp_path / "rig.toml", [LENS.size] * 4)
    for camera, index in list(zip(saved, order, strict=True))[1:]:
        assert rig_error_deg((saved[0], camera), (truth[0], truth[index])) < 1
        apart_m = np.linalg.norm(truth[index].centre - truth[0].centre)
        assert np.linalg.norm(camera.centre) == pytest.approx(apart_m, rel=0.01)


def test_a_broken_chain_names_the_cameras_on_each_side():
    board = Board(True, 4, 5, 0.045)
    first, second, _, fourth = chain(board, (0,) * 4, shared_s=3)[1]
    with pytest.raises(UserError, match="links D to A and B"):
        calibrate(board, [first, second, fourth], [LENS] * 3)


def test_one_placing_gives_the_rig_but_no_lens():
    board = Board(False, 7, 5, 0.03)
    seen = [observations(board, camera, np.zeros(1), seed=seed) for seed, camera in enumerate(RIG[:2])]
    assert rig_error_deg(calibrate(board, seen, [LENS] * 2).rig, RIG[:2]) < 0.5
    with pytest.raises(UserError, match="tilt it"):
        fit_lens(board, observations(Board(True, 7, 5, 0.03), RIG[0], np.arange(9) * 1e-3))


def test_a_live_cameras_lens_is_remembered(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_data_path", lambda *_, **__: tmp_path)
    pictures = [cv2.imencode(".jpg", photograph(Board(), time_s))[1].tobytes() for time_s in range(13)]
    with MjpegServer(pictures, fps=7) as camera:
        assert run(["calibrate", camera.url, "--seconds", "4", "--out", str(tmp_path / "a.toml")]) == 0
    assert recall(camera.url, (1280, 960)).focal_px == pytest.approx(2 * 560, rel=0.03)
    assert (
        recall(camera.url, (1280, 720)) is recall(camera.url, (640, 480), (2, False)) is recall("b", (640, 480)) is None
    )


def test_real_checkerboard_photos_give_the_known_lens(studio, tmp_path, capsys):
    photos = studio / "checkerboard_cam02"
    board = ["--board", "checker:4x7", "--square", "0.06"]
    assert run(["calibrate", str(photos), *board, "--out", str(tmp_path / "a.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cameras"][0]["focal_px"] == pytest.approx(1673.76, rel=0.02)


@pytest.mark.parametrize("more", [["--synchronised"], pytest.param([], marks=pytest.mark.heavy)])
def test_real_charuco_footage_gives_a_rig_with_a_small_error(shared, tmp_path, capsys, more):
    """Caliscope's reference takes the frames as simultaneous. They are not, so measuring the offset departs from it."""
    folder = shared / "data/desk/charuco"
    names = ["cam_1.mp4", "cam_2.mp4"]
    sizes = [(1280, 720)] * 2
    given = ["--board", folder / "charuco.toml", "--lenses", folder / "camera_array.toml", "--out", tmp_path / "a.toml"]
    assert run(["calibrate", *map(str, [*(folder / name for name in names), *given, *more]), "--json"]) == 0
    error_deg = rig_error_deg(
        read_rig(tmp_path / "a.toml", sizes), read_rig(folder / "camera_array.toml", sizes, names)
    )
    assert error_deg < (1 if more else 2)
    assert json.loads(capsys.readouterr().out)["cameras"][1]["rig"]["error_px"] < (2 if more else 0.4)
