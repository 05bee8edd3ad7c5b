"""A card for each camera. Cameras can be added and removed."""

import math

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QGridLayout, QScrollArea, QWidget

from gui.context import Context
from gui.start.source_card import SourceCard, preference_key
from gui.widgets import GAP
from realtime.settings import MOST_SELF_CALIBRATED

USUAL_COUNT = 2
MOST_COLUMNS = 3
LEAST_CARD_PX = 400


class CardGrid(QScrollArea):
    """Emits `changed` when the number of `cards` does."""

    changed = Signal()

    def __init__(self, context: Context) -> None:
        super().__init__(widgetResizable=True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._context = context
        self.cards: list[SourceCard] = []
        self._most_columns = MOST_COLUMNS
        holder = QWidget()
        self._grid = QGridLayout(holder)
        self._grid.setSpacing(GAP)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self.setWidget(holder)
        for _ in range(min(max(context.preferences.get("cameras", USUAL_COUNT), 1), MOST_SELF_CALIBRATED)):
            self.add()

    @property
    def is_full(self) -> bool:
        return len(self.cards) >= MOST_SELF_CALIBRATED

    def add(self) -> SourceCard:
        card = SourceCard(len(self.cards), self._context)
        card.removed.connect(lambda: self._remove(card))
        self.cards.append(card)
        self._arrange()
        return card

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        most_columns = min(max(self.width() // LEAST_CARD_PX, 1), MOST_COLUMNS)
        if most_columns != self._most_columns:
            self._most_columns = most_columns
            self._arrange()

    def _remove(self, card: SourceCard) -> None:
        """Those after it move up a letter."""
        self.cards.remove(card)
        self._grid.removeWidget(card)
        card.discard()
        for index, each in enumerate(self.cards):
            each.renumber(index)
        self._context.preferences.set(preference_key(len(self.cards)), [])
        self._arrange()

    def _arrange(self) -> None:
        count = len(self.cards)
        rows = math.ceil(count / self._most_columns)
        columns = math.ceil(count / rows)
        for index, card in enumerate(self.cards):
            self._grid.removeWidget(card)
            self._grid.addWidget(card, *divmod(index, columns))
            card.set_compact(rows > 1)
            card.remove.setVisible(count > 1)
        for line in range(self._grid.rowCount()):
            self._grid.setRowStretch(line, int(line < rows))
        for place in range(self._grid.columnCount()):
            self._grid.setColumnStretch(place, int(place < columns))
        self._context.preferences.set("cameras", count)
        self.changed.emit()
