import cv2
import platformdirs
import pytest

from calib.board.pattern import Board
from gui.live.board import BoardDialog
from realtime.session import Session
from tests.support.boards import LENS, photograph
from tests.support.driving import click, enter, says, until
from tests.support.streams import MjpegServer


def test_a_board_shown_to_the_running_camera_gives_its_lens(open_window, tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_data_path", lambda *_, **__: tmp_path)
    pictures = [cv2.imencode(".jpg", photograph(Board(), time_s))[1].tobytes() for time_s in range(13)]
    with MjpegServer(pictures, fps=7) as camera:
        session = Session.open([camera.url])
        window = open_window(session)
        click(window.live.calibration.board)
        dialog = window.findChild(BoardDialog)
        enter(dialog.square, "wide")
        says(dialog, "give millimetres")
        enter(dialog.square, "35")
        until(
            lambda: int("0" + "".join(filter(str.isdigit, dialog.notices.text.text().split(" in ")[0]))) >= 13, dialog
        )
        click(dialog.go)
        says(window, "Calibrated with the board")
        until(lambda: session.status.rig and session.status.rig[0].lens.focal_sd == 0, window)
        window.close()
    assert session.status.rig[0].lens.focal_px == pytest.approx(LENS.focal_px, rel=0.03)
