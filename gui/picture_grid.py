"""Any number of pictures, in the rows and columns that show them largest."""

import math
from collections.abc import Sequence

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QSizePolicy, QWidget

Size = tuple[int, int]
GAP_PX = 6
LEAST_SIZE = (160, 160)


class PictureGrid(QWidget):
    """Each cell is a picture, with `caption_px` of text under it."""

    def __init__(self, caption_px: int = 0) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(*LEAST_SIZE)
        self._caption_px = caption_px
        self._cells: list[QWidget] = []
        self._sizes: list[Size] = []

    @property
    def are_upright(self) -> bool:
        return all(width < height for width, height in self._sizes)

    def set_cells(self, cells: Sequence[QWidget]) -> None:
        """In place of any earlier ones, which are deleted."""
        for cell in self._cells:
            cell.hide()
            cell.deleteLater()
        self._cells = list(cells)
        for cell in cells:
            cell.setParent(self)
            cell.show()
        self.set_sizes([(16, 9)] * len(cells))

    def set_sizes(self, sizes: Sequence[Size]) -> None:
        """Of each cell's picture."""
        self._sizes = list(sizes)
        self._arrange()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def _arrange(self) -> None:
        if not self._cells:
            return
        columns = max(range(1, len(self._cells) + 1), key=self._shown_area)
        width, height = self._cell_size(columns)
        for index, cell in enumerate(self._cells):
            line, place = divmod(index, columns)
            cell.setGeometry(place * (width + GAP_PX), line * (height + GAP_PX), width, height)

    def _cell_size(self, columns: int) -> Size:
        rows = math.ceil(len(self._cells) / columns)
        return (self.width() + GAP_PX) // columns - GAP_PX, (self.height() + GAP_PX) // rows - GAP_PX

    def _shown_area(self, columns: int) -> float:
        width, height = self._cell_size(columns)
        height = max(height - self._caption_px, 0)
        return sum(min(width / across, height / down) ** 2 * across * down for across, down in self._sizes)
