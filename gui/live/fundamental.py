"""The fundamental matrix of two cameras as they stand now. It is folded away until it is asked for."""

import contextlib

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from calib.geometry.camera import Rig
from calib.geometry.epipolar import fundamental_matrix
from gui.live import wording
from gui.widgets import button, column, label
from stereomocap_base.errors import UserError
from stereomocap_base.wording import camera_letter

TITLE = "Fundamental matrix"


class FundamentalPanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.toggle = button("", self._fold, "fold", "Also draws the epipolar lines in the pictures", checkable=True)
        self.entries = [label() for _ in range(9)]
        self._meaning = label(look="muted")
        self._meaning.setToolTip("Both are undistorted pixels. The matrix is scaled to a norm of 1.")
        grid = QGridLayout()
        grid.setVerticalSpacing(0)
        for index, entry in enumerate(self.entries):
            entry.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            grid.addWidget(entry, *divmod(index, 3), Qt.AlignmentFlag.AlignRight)
        self._body = QWidget()
        self._body.setLayout(column(grid, self._meaning, gap=2))
        self.setLayout(column(self.toggle, self._body, gap=2))
        self._fold()

    @property
    def is_open(self) -> bool:
        return self.toggle.isChecked()

    def show_rig(self, rig: Rig | None, partner: int) -> None:
        """From the first camera to its `partner`."""
        texts = ["–"] * len(self.entries)
        if rig and partner:
            with contextlib.suppress(UserError):
                texts = [f"{value:.2e}" for value in fundamental_matrix(rig[0], rig[partner]).flat]
        for entry, text in zip(self.entries, texts, strict=True):
            entry.setText(text)
        meaning = f"x′ᵀ F x = 0, for x in A and x′ in {camera_letter(partner)}"
        self._meaning.setText(wording.without_place(rig or (), among=(0, partner)) or meaning)

    def _fold(self) -> None:
        self.toggle.setText(f"{'▾' if self.is_open else '▸'} {TITLE}")
        self._body.setVisible(self.is_open)
