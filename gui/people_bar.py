"""Each person's colour and name, as buttons that choose one of them."""

import functools
from collections.abc import Sequence

from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QIcon, QPainter, QPen, QPixmap
from PySide6.QtWidgets import QWidget

from body.people import PERSON_COLOURS, person_name
from gui.widgets import button, row

# Dots are drawn this large, and scaled down to the screen's icons.
DOT_PX = 48


class PeopleBar(QWidget):
    """Emits `changed` with the number of the person who is now `chosen`. With one person it is hidden."""

    changed = Signal(int)

    def __init__(self, tip: str = "") -> None:
        """`tip` says what choosing a person does."""
        super().__init__()
        self.chosen = 0
        self.buttons = [
            button(person_name(number), functools.partial(self.choose, number), "quiet", tip, checkable=True)
            for number in range(len(PERSON_COLOURS))
        ]
        self.setLayout(row(*self.buttons, gap=2))
        self._present: list[bool] = []
        self.set_people(1)

    def set_people(self, count: int, chosen: int = 0) -> None:
        """Starts afresh, and emits nothing."""
        for number, each in enumerate(self.buttons):
            each.setVisible(number < count)
        self._mark(chosen)
        self.show_presence([True] * count)
        self.setHidden(count < 2)

    def choose(self, number: int) -> None:
        is_new = number != self.chosen
        self._mark(number)
        if is_new:
            self.changed.emit(number)

    def show_presence(self, present: Sequence[bool]) -> None:
        """By number. Somebody who is away has a ring in place of a dot."""
        if list(present) != self._present:
            self._present = list(present)
            for number, is_present in enumerate(present):
                self.buttons[number].setIcon(_dot(QColor(PERSON_COLOURS[number]), is_present))
                self.buttons[number].setAccessibleDescription("" if is_present else "away")

    def _mark(self, chosen: int) -> None:
        self.chosen = chosen
        for number, each in enumerate(self.buttons):
            each.setChecked(number == chosen)


def _dot(colour: QColor, is_filled: bool) -> QIcon:
    pixmap = QPixmap(DOT_PX, DOT_PX)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(colour, DOT_PX / 8))
        painter.setBrush(colour if is_filled else Qt.BrushStyle.NoBrush)
        painter.drawEllipse(QRectF(DOT_PX / 5, DOT_PX / 5, 3 * DOT_PX / 5, 3 * DOT_PX / 5))
    return QIcon(pixmap)
