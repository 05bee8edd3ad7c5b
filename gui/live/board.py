"""Calibration with a printed board, from the running cameras."""

from pathlib import Path
from threading import Event

import platformdirs
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QWidget

from calib.board.pattern import SQUARE_M, Board
from calib.board.sheet import write_sheet
from calib.io.lens_memory import remember
from calib.setup import SavedRig
from gui.context import Context
from gui.notices import Notices
from gui.widgets import ask_path, button, column, field, label, row
from offline.board_calibration import BoardCalibration, calibrate, collect_views
from realtime.live.session_source import SessionFrameSource
from realtime.session import Session
from stereomocap_base.errors import UserError

LONGEST_S = 120.0
STEPS = (
    "A board measures the lenses exactly. It is never required.\n\n"
    "1. Print the board at 100% and fix it to something flat.\n"
    "2. Measure a square, and press Begin.\n"
    "3. Tilt the board slowly, near each camera and out to the edges of its picture. Then move it "
    "where two cameras see it at once, pair by pair, until every camera is linked to the rest.\n"
    "4. Press Finish."
)


class BoardDialog(QDialog):
    def __init__(self, parent: QWidget, session: Session, context: Context) -> None:
        super().__init__(parent)
        self.setWindowTitle("Calibrate with a board")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setMinimumWidth(480)
        self._session = session
        self._context = context
        self._finished = Event()
        self._dismissed = Event()
        self._is_collecting = False
        self.kind = field("The kind of board", text=f"charuco:{Board.columns}x{Board.rows}")
        self.kind.setToolTip("charuco:COLUMNSxROWS in squares, or checker:COLUMNSxROWS in inner corners")
        self.square = field("The side of a square in millimetres", text=f"{1000 * Board.square_m:g}")
        self.notices = Notices()
        self.go = button("Begin", self._begin_or_finish, "primary")
        entries = row(label("Board"), (self.kind, 2), label("Square, mm"), (self.square, 1))
        buttons = row(button("Save a board to print…", self._print), None, button("Cancel", self.reject), self.go)
        self.setLayout(
            column(
                label(self.windowTitle(), "title"), label(STEPS, wrap=True), entries, self.notices, buttons, margin=18
            )
        )
        self.go.setDefault(True)

    def done(self, result: int) -> None:
        self._dismissed.set()
        self._finished.set()
        super().done(result)

    def _board(self) -> Board | None:
        try:
            square_m = float(self.square.text().replace(",", ".")) / 1000
        except ValueError:
            square_m = 0.0
        try:
            if not SQUARE_M[0] <= square_m <= SQUARE_M[1]:
                raise UserError("that is not the side of a square: give millimetres, like 35")
            return Board.parse(self.kind.text().strip(), square_m)
        except UserError as error:
            self.notices.fail(error)
            return None

    def _print(self) -> None:
        def chosen(path: Path) -> None:
            self._context.tasks.run(lambda: write_sheet(board, path), lambda _: self._say(f"Saved {path}"), self._fail)

        if described := self._board():
            board = described
            ask_path(
                self, "Save the board", platformdirs.user_documents_path() / "board.pdf", "PDF (*.pdf)", chosen, True
            )

    def _begin_or_finish(self) -> None:
        if self._is_collecting:
            self._finished.set()
        elif board := self._board():
            self._finished.clear()
            self._is_collecting = True
            self.go.setText("Finish")
            self._say("Looking for the board…")
            self._context.tasks.run(lambda: self._measure(board), self._measured, self._fail)

    def _measure(self, board: Board) -> BoardCalibration | None:
        session = self._session
        post = self._context.tasks.post
        sources = [SessionFrameSource(session, camera, self._finished) for camera in range(len(session.sources))]
        seen = collect_views(sources, board, LONGEST_S, lambda text: post(self._say, text))
        post(self._say, "Solving…")
        result = None if self._dismissed.is_set() else calibrate(board, seen)
        if result is None or self._dismissed.is_set():
            return None
        for source, camera in zip(session.sources, result.rig, strict=True):
            if source.identity:
                remember(source.identity, camera.lens, (source.orientation.quarter_turns, source.orientation.mirror))
        session.load(SavedRig(result.rig))
        return result

    def _measured(self, result: BoardCalibration | None) -> None:
        if result and not self._dismissed.is_set():
            worst_px = max(fit.error_px for fit in (*result.lens_fits, *result.rig_fits) if fit)
            self._context.notices.say(f"Calibrated with the board, to within {worst_px:.2f} px. Step into view.")
            self.accept()

    def _say(self, text: str) -> None:
        if not self._dismissed.is_set():
            self.notices.say(text)

    def _fail(self, error: Exception) -> None:
        if not self._dismissed.is_set():
            self._is_collecting = False
            self.go.setText("Begin")
            self.notices.fail(error)
