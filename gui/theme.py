"""The window's colours, light and dark. No meaning rests on colour alone."""

from dataclasses import asdict, dataclass
from pathlib import Path
from string import Template

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication

from body.animation.mannequin import COLOURS

ICONS = Path(__file__).parent / "icons"
LEFT, RIGHT, MIDDLE = (QColor(*COLOURS[name]) for name in ("left", "right", "middle"))


@dataclass(frozen=True)
class Theme:
    window: str
    card: str
    field: str
    line: str
    text: str
    muted: str
    accent: str
    accent_text: str
    warning: str
    warning_back: str
    record: str
    sky: str
    floor: str
    grid: str


# fmt: off
DARK = Theme("#14171d", "#1e222b", "#2a303b", "#39404d", "#e8ebf0", "#a0a9b8", "#2170cc", "#6db4ff",
             "#ffc247", "#453714", "#cf3440", "#0f1217", "#232935", "#3c4556")
LIGHT = Theme("#f0f2f6", "#ffffff", "#e2e6ed", "#c5ccd8", "#1a1f28", "#586273", "#1a66c2", "#145bb0",
              "#7d5200", "#ffedc2", "#c62835", "#f7f9fc", "#dde2ea", "#b4bdcb")
# fmt: on
_current = DARK


def rgb(colour: QColor | str) -> tuple[float, float, float]:
    parsed = QColor(colour)
    return parsed.redF(), parsed.greenF(), parsed.blueF()


def current() -> Theme:
    return _current


def apply(theme: Theme) -> None:
    global _current
    _current = theme
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.field), QColor(theme.window))
    for colour, roles in (
        (theme.text, (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)),
        (theme.card, (role.Base, role.ToolTipBase)),
        (theme.muted, (role.PlaceholderText,)),
        (theme.accent, (role.Highlight,)),
        ("white", (role.HighlightedText,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    application.setPalette(palette)
    sheet = Template(Path(__file__).with_name("style.qss").read_text("utf-8"))
    application.setStyleSheet(sheet.substitute(asdict(theme), icons=ICONS.as_posix()))
