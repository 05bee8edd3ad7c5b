"""The main window: three pages, and the session that passes between them."""

import functools
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QCloseEvent, QGuiApplication, QIcon
from PySide6.QtWidgets import QMainWindow, QStackedWidget, QWidget

from gui import theme
from gui.context import Context
from gui.live.page import MOST_NOTICES, LivePage
from gui.notices import Notices
from gui.plot import TimePlot
from gui.preferences import Preferences
from gui.start.page import StartPage
from gui.takes.page import TakesPage
from gui.task_runner import TaskRunner
from gui.widgets import GAP, button, card, column, label, row, shortcut
from realtime.session import Session

SIZE = (1340, 740)
LEAST_SIZE = (1000, 540)
# Closing waits this long for a cancelled job to tidy up and for cameras to be let go.
CLOSING_S = 1.2


class Window(QMainWindow):
    """With a `session` from the command line, the window closes when that ends by itself, unless Takes is in use."""

    def __init__(self, session: Session | None = None) -> None:
        super().__init__()
        self.setWindowTitle("stereomocap")
        self.setWindowIcon(QIcon(str(theme.ICONS / "logo.svg")))
        self._given = session
        self._last = session
        self.notices = Notices()
        self._context = context = Context(self.notices, TaskRunner(self.notices.fail), Preferences())
        is_light = QGuiApplication.styleHints().colorScheme() == Qt.ColorScheme.Light
        theme.apply(theme.DARK if context.preferences.get("dark", not is_light) else theme.LIGHT)

        self.start = StartPage(context, self._await_cameras)
        self.live = LivePage(context)
        self.takes = TakesPage(context)
        self.pages = QStackedWidget()
        self.tabs = {}
        for key, (name, page) in enumerate((("Set up", self.start), ("Live", self.live), ("Takes", self.takes)), 1):
            self.pages.addWidget(page)
            self.tabs[page] = button(name, functools.partial(self.go_to, page), "tab", f"Ctrl+{key}", True)
            shortcut(self, f"Ctrl+{key}", self.tabs[page].click)
        self.summary = label(look="muted")
        logo = label()
        logo.setPixmap(self.windowIcon().pixmap(26, 26))
        self.stop_button = button("Stop cameras", self._stop_pressed, tip="A recording is kept")
        self.theme_button = button("Light / dark", self._switch_theme, "quiet")
        header = row(
            logo,
            label("stereomocap  ", "heading"),
            *self.tabs.values(),
            None,
            self.summary,
            self.stop_button,
            self.theme_button,
            gap=8,
        )
        header.setContentsMargins(6, 0, 0, 0)
        whole = QWidget()
        whole.setLayout(
            column(card(header, margin=7, look="header"), (column(self.notices, (self.pages, 1), margin=GAP), 1), gap=0)
        )
        self.setCentralWidget(whole)
        self.setMinimumSize(*LEAST_SIZE)
        self.resize(QSize(*SIZE).boundedTo(self.screen().availableSize() - QSize(16, 40)))
        shortcut(self, "Ctrl+Q", self.close)
        shortcut(self, "Escape", self.notices.hide)

        self.start.started.connect(self._begin)
        self.start.tracked.connect(self._show_take)
        self.live.summary.connect(self.summary.setText)
        self.live.ended.connect(self._ended)
        self.live.record.recorded.connect(self._recorded)
        if session:
            self._begin(session)
        else:
            self.go_to(self.start)

    def go_to(self, page: QWidget) -> None:
        """Set up needs the cameras, so it ends a capture; but not one that is being recorded."""
        session = self.live.session
        if page is self.start and session and session.recording:
            self.notices.fail("A take is being recorded: stop it before changing the cameras.")
            page = self.pages.currentWidget() or page
        elif page is self.start:
            self._stop()
        self.pages.setCurrentWidget(page)
        for each, tab in self.tabs.items():
            tab.setChecked(each is page)
        self.tabs[self.live].setEnabled(self.live.session is not None)
        self.stop_button.setVisible(self.live.session is not None)
        (self.live.scene if page is self.live else page).setFocus()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.hide()
        self.live.detach()
        self.takes.viewer.show_take(None)
        for page in (self.start, self.takes):
            page.jobs.cancel()
        if self._last:
            self._last.stop()
        self._context.preferences.save()
        self._context.tasks.close(CLOSING_S)

    def _begin(self, session: Session) -> None:
        self._last = session
        session.start()
        self.notices.hide()
        self.live.attach(session)
        self.go_to(self.live)

    def _stop(self) -> None:
        def stopped(_: None) -> None:
            if take and take.exists():
                self._recorded(take)
            elif session and (said := session.take_notices()):  # such as what became of its lenses
                self.notices.say("\n".join(said[-MOST_NOTICES:]))

        if session := self.live.session:
            take = session.recording
            self.live.detach()
            self._context.tasks.run(session.stop, stopped)

    def _await_cameras(self) -> None:
        if self._last:
            self._last.wait()

    def _stop_pressed(self) -> None:
        has_take = bool(self._last and (self._last.last_take or self._last.recording))
        self._stop()
        self.go_to(self.takes if has_take or self.takes.isVisible() else self.start)

    def _ended(self) -> None:
        session = self.live.session
        if session is self._given and not (self.takes.isVisible() or self.takes.jobs.job):
            self.close()
        elif session:
            self._stop_pressed()
            if session.error:
                self.notices.fail(session.error)
            elif not session.last_take:
                self.notices.say("The videos have ended.")

    def _recorded(self, folder: Path) -> None:
        self.takes.add(folder)
        if self._last and self._last.recording_error:
            self.notices.fail(self._last.recording_error)
        else:
            self.notices.say(f"Saved {folder.name}. Refine and export it in Takes.")

    def _show_take(self, folder: Path) -> None:
        self.takes.add(folder)
        if self.start.isVisible():
            self.go_to(self.takes)

    def _switch_theme(self) -> None:
        self._context.preferences.set("dark", theme.current() is theme.LIGHT)
        theme.apply(theme.DARK if theme.current() is theme.LIGHT else theme.LIGHT)
        for plot in self.findChildren(TimePlot):
            plot.restyle()
