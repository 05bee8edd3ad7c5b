"""Short ways to make the ordinary widgets and lay them out. A `look` is one of those in style.qss."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from gui import theme

W = TypeVar("W", bound=QWidget)
# A widget or a layout; one with its share of the spare room; or None, for spare room.
Item = QWidget | QLayout | tuple[QWidget | QLayout, int] | None
GAP = 10
CARD_MARGIN = 12
PROGRESS_STEPS = 1000


def styled(widget: W, look: str) -> W:
    if widget.property("look") != look:
        widget.setProperty("look", look)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
    return widget


def label(text: str = "", look: str = "", wrap: bool = False) -> QLabel:
    """Always plain text, since names come from users and cameras."""
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    return styled(made, look)


def colour_key(blue: str, orange: str, signs: str = "━╍") -> QLabel:
    """What the two colours mean. Only for our own words, since this is rich text."""
    parts = zip((theme.LEFT, theme.RIGHT), signs, (blue, orange), strict=True)
    made = QLabel("&nbsp; ".join(f'<font color="{colour.name()}">{sign}</font> {text}' for colour, sign, text in parts))
    return styled(made, "muted")


def button(
    text: str, action: Callable[[], object], look: str = "", tip: str = "", checkable: bool = False
) -> QPushButton:
    made = QPushButton(text)
    made.setCheckable(checkable)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.clicked.connect(lambda: action())
    return styled(made, look)


def field(name: str, placeholder: str = "", text: str = "") -> QLineEdit:
    made = QLineEdit(text, placeholderText=placeholder)
    made.setAccessibleName(name)
    return made


def choice(name: str, items: Mapping[str, object]) -> QComboBox:
    made = QComboBox()
    made.setAccessibleName(name)
    for text, value in items.items():
        made.addItem(text, value)
    return made


def progress_bar(name: str) -> QProgressBar:
    made = QProgressBar(maximum=PROGRESS_STEPS, textVisible=False)
    made.setAccessibleName(name)
    return made


def shortcut(owner: QWidget, keys: str, action: Callable[[], object]) -> None:
    """It works while `owner` can be seen."""
    QShortcut(QKeySequence(keys), owner).activated.connect(lambda: action())


def row(*items: Item, gap: int = GAP, margin: int = 0) -> QBoxLayout:
    return _filled(QHBoxLayout(), items, gap, margin)


def column(*items: Item, gap: int = GAP, margin: int = 0) -> QBoxLayout:
    return _filled(QVBoxLayout(), items, gap, margin)


def card(*items: Item, gap: int = GAP, margin: int = CARD_MARGIN, look: str = "card") -> QFrame:
    made = QFrame()
    made.setLayout(column(*items, gap=gap, margin=margin))
    return styled(made, look)


def ask_path(
    parent: QWidget, title: str, start: Path, kinds: str, then: Callable[[Path], object], save: bool = False
) -> None:
    """Asks for a file, or with no `kinds` a folder, while the rest of the window carries on."""
    dialog = QFileDialog(parent, title, str(start.parent if save else start), kinds)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if save:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(start.suffix)
        dialog.selectFile(start.name)
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile if kinds else QFileDialog.FileMode.Directory)
    dialog.fileSelected.connect(lambda text: then(Path(text)))
    dialog.open()


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(max(seconds, 0), 1), 60)
    return f"{minutes:.0f}:{rest:04.1f}"


def _filled(layout: QBoxLayout, items: tuple[Item, ...], gap: int, margin: int) -> QBoxLayout:
    layout.setSpacing(gap)
    layout.setContentsMargins(margin, margin, margin, margin)
    for item in items:
        part, share = item if isinstance(item, tuple) else (item, 0)
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QWidget):
            layout.addWidget(part, share)
        else:
            layout.addLayout(part, share)
    return layout
