"""How the calibration stands, and what can be done to it."""

import time
from collections import deque
from pathlib import Path

import numpy as np
import platformdirs
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QGridLayout

from calib.io.files import write_rig
from calib.io.saved_rig import read_saved_rig
from gui.context import Context
from gui.live import wording
from gui.live.fundamental import FundamentalPanel
from gui.plot import TimePlot
from gui.widgets import (
    CARD_MARGIN,
    PROGRESS_STEPS,
    ask_path,
    button,
    choice,
    colour_key,
    column,
    label,
    progress_bar,
    row,
    styled,
)
from realtime.session import Session
from stereomocap_base.wording import camera_letter

HISTORY_S = 60.0
MOST_POINTS = 240
# The plot shows at least this much, and no more than that, so that the first wild values do not flatten the rest.
PLOT_TOPS = (5.0, 15.0)
FILES = "Calibrations (*.toml *.yml *.yaml *.xml *.json *.dat)"


class CalibrationPanel(QFrame):
    session: Session

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._history: deque[tuple[float, float | None, float | None]] = deque(maxlen=MOST_POINTS)
        self.quality = label()
        self._progress = progress_bar("Calibration progress")
        self.plot = TimePlot("Epipolar error and uncertainty over the last minute")
        self.plot.setMinimumHeight(64)
        self.plot.hideAxis("bottom")
        key = colour_key("epipolar error, px", "uncertainty, °")
        self._facts = [label() for _ in wording.FACTS]
        grid = QGridLayout()
        grid.setVerticalSpacing(2)
        for index, (name, value) in enumerate(zip(wording.FACTS, self._facts, strict=True)):
            grid.addWidget(label(name, "muted"), index, 0)
            grid.addWidget(value, index, 1, Qt.AlignmentFlag.AlignRight)
        self.neutral = QCheckBox("Neutral stance")
        self.neutral.setToolTip("Take quiet standing as straight knees. Untick for someone who cannot straighten them.")
        self.neutral.clicked.connect(lambda is_on: self.session.use_neutral("auto" if is_on else "off"))
        self.stance = label()
        grid.addWidget(self.neutral, len(wording.FACTS), 0)
        grid.addWidget(self.stance, len(wording.FACTS), 1, Qt.AlignmentFlag.AlignRight)
        self.recalibrate = button("Recalibrate", lambda: self.session.recalibrate(), tip="Start the calibration afresh")
        self.lock = button("Lock", self._lock, tip="Keep the calibration as it is", checkable=True)
        self.floor = button("Set floor", self._set_floor, tip="Stand upright and still, then press this")
        self.save = button("Save…", self._save, tip="Save the calibration to a file")
        self.load = button("Load…", self._load, tip="Use a saved calibration, or another program's")
        self.board = button("Board…", self._board, tip="Measure the lenses and the rig with a printed board")
        buttons = row(self.recalibrate, self.lock, self.floor, gap=5), row(self.save, self.load, self.board, gap=5)
        self.pair = choice("The pair of cameras that the figures describe", {})
        self.pair.setToolTip(self.pair.accessibleName())
        self.pair.activated.connect(lambda _: self.refresh())
        self.matrix = FundamentalPanel()
        heading = row(label("Calibration", "heading"), None, self.pair)
        parts = (heading, self.quality, self._progress, (self.plot, 1), key, grid, self.matrix, *buttons)
        styled(self, "card").setLayout(column(*parts, gap=6, margin=CARD_MARGIN))

    @property
    def partner(self) -> int:
        """The camera that is described with the first one; 0 if there is no other."""
        return self.pair.currentIndex() + 1

    def attach(self, session: Session) -> None:
        self.session = session
        self._history.clear()
        count = len(session.sources)
        self.pair.clear()
        self.pair.addItems([f"A and {camera_letter(camera)}" for camera in range(1, count)])
        self.pair.setVisible(count > 2)
        self.matrix.setVisible(count > 1)

    def refresh(self) -> None:
        status = self.session.status
        now_s = time.perf_counter()
        self.quality.setText(wording.quality(status))
        self._progress.setValue(round(PROGRESS_STEPS * status.progress))
        for value, text in zip(self._facts, wording.facts(status, self.partner), strict=True):
            value.setText(text)
        self.matrix.show_rig(status.rig, self.partner)
        self.lock.setChecked(status.locked)
        self.stance.setText(wording.stance(status))
        self.neutral.setEnabled(self.session.setup is not None)
        self.neutral.setChecked(status.stance is None or status.stance.asked != "off")
        for each in (self.lock, self.floor, self.save):
            each.setEnabled(status.rig is not None)
        for each in (self.recalibrate, self.load, self.board):
            each.setEnabled(self.session.setup is not None)
        if not self._history or now_s - self._history[-1][0] > 1:
            self._history.append((now_s, status.epipolar_px, status.uncertainty_deg))
            history = np.array(self._history, float)
            for curve, values in zip(self.plot.curves, history.T[1:], strict=True):
                curve.setData(history[:, 0] - now_s, values)
            self.plot.setXRange(float(np.clip(history[0, 0] - now_s, -HISTORY_S, -HISTORY_S / 6)), 0, padding=0)
            recent = history[history[:, 0] > now_s - HISTORY_S, 1:]
            self.plot.setYRange(0, float(np.clip(np.ceil(np.nanmax(recent, initial=0)), *PLOT_TOPS)))

    def _lock(self) -> None:
        self.session.lock(self.lock.isChecked())

    def _set_floor(self) -> None:
        self.session.set_floor()
        self._context.notices.say("The floor is set under the person's feet.")

    def _save(self) -> None:
        def chosen(path: Path) -> None:
            said = f"The calibration is saved in {path}"
            if left_out := wording.without_place(rig):
                said += f"\n{left_out}, so the file holds only the others."
            self._context.tasks.run(lambda: write_rig(path, rig, names), lambda _: self._context.notices.say(said))

        names = [source.name for source in self.session.sources]
        if rig := self.session.status.rig or ():
            ask_path(
                self, "Save the calibration", platformdirs.user_documents_path() / "cameras.toml", FILES, chosen, True
            )

    def _load(self) -> None:
        session = self.session

        def chosen(path: Path) -> None:
            def load() -> None:
                assert session.setup
                sizes = [lens.size for lens in session.setup.lenses]
                session.load(read_saved_rig(path, sizes, session.setup.source_names))

            self._context.tasks.run(load, lambda _: self._context.notices.say(f"Using the calibration in {path}"))

        ask_path(self, "Load a calibration", platformdirs.user_documents_path(), FILES, chosen)

    def _board(self) -> None:
        from gui.live.board import BoardDialog  # its solver would delay the first picture

        BoardDialog(self, self.session, self._context).open()
