"""The list of takes, and what can be done with the one chosen."""

import functools
from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices, QShowEvent
from PySide6.QtWidgets import QCheckBox, QListWidget, QListWidgetItem, QMenu, QSizePolicy, QStackedWidget, QWidget

from body.people import person_name
from capture.take.reader import StoredTake
from capture.take.take_files import recordings_folder
from gui.context import Context
from gui.job_bar import JobBar
from gui.notices import worded
from gui.takes.viewer import Viewer
from gui.widgets import ask_path, button, card, column, label, row, shortcut, styled
from offline.analysis.verdict import one_line
from offline.export.formats import FOR_SEVERAL, FORMATS
from offline.jobs import Job
from offline.playback import ListedTake, LoadedTake, list_takes

LIST_PX = 250
MOST_REMEMBERED = 20
NONE_YET = "No takes yet.\n\nStart the cameras in Set up, then press Record."


class TakesPage(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._chosen: Path | None = None
        self._elsewhere = [Path(str(text)) for text in context.preferences.get("takes", list[object]())]
        self.list = QListWidget()
        self.viewer = Viewer()
        self.jobs = JobBar(context)
        self.list.setAccessibleName("Takes")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._title = label(look="title")
        self.message = label(look="lead", wrap=True)
        self._title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.message.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.refine_button = button(
            "Refine", self._refine, tip="Work the take out again with hindsight: steadier and truer"
        )
        self.fingers = QCheckBox("with fingers")
        self.fingers.setToolTip("Refine finds the fingers in the take's videos too, which takes several times as long")
        self.fingers.clicked.connect(lambda _: self._enable())
        self.export_button = button("Export…", lambda: None, tip="Ctrl+E")
        self.export_menu = QMenu(self)
        self.export_menu.aboutToShow.connect(self._list_formats)
        self.export_button.setMenu(self.export_menu)
        self._list_formats()
        self.report_button = button("Report…", self._report, tip="A page on the take's quality, angles and gait")
        self._folder_button = button("Show folder", lambda: _open_externally(self._chosen))
        actions = (self.refine_button, self.fingers, self.export_button, self.report_button, self._folder_button)
        self._body = QStackedWidget()
        self._body.addWidget(card(self.message, margin=60))
        self._body.addWidget(self.viewer)
        side = card(label("Takes", "heading"), (self.list, 1), button("Open another take…", self._open_another))
        side.setFixedWidth(LIST_PX)
        top = row((self._title, 1), self.viewer.stage_choice, *actions, gap=6)
        self.setLayout(row(side, (column(top, self.jobs, (self._body, 1)), 1)))
        self.list.currentItemChanged.connect(lambda item, _: self._load(item.data(Qt.ItemDataRole.UserRole)))
        self.jobs.changed.connect(self._enable)
        shortcut(self, "Ctrl+E", self.export_button.click)
        self._say(NONE_YET)

    def add(self, folder: Path) -> None:
        """Lists a take, wherever it is, and chooses it."""
        folder = self._chosen = folder.absolute()
        if folder.parent != recordings_folder().absolute():
            self._elsewhere = [folder, *(each for each in self._elsewhere if each != folder)][:MOST_REMEMBERED]
            self._context.preferences.set("takes", list(map(str, self._elsewhere)))
        self._say("Opening…")
        if self.isVisible():
            self._list()

    def showEvent(self, event: QShowEvent) -> None:
        self._list()

    def export(self, suffix: str, everybody: bool = False) -> None:
        """Of the person who is chosen in the viewer, or of `everybody`."""

        def chosen(path: Path) -> None:
            job = Job("export", take=take, stage=stage, file=path, person=person)
            self.jobs.start(f"Exporting {path.name}", job, lambda done: self._wrote(path, what, *done["notices"]))

        take = self._chosen
        stage = self.viewer.stage
        person = "all" if everybody else self.viewer.people.chosen
        what = f"The {stage} result"
        ending = suffix
        if self.viewer.people_count > 1:
            what += " of everybody" if everybody else f" of person {person}"
            ending = suffix if everybody else f"_person{person}{suffix}"
        ask_path(self, "Export", self._suggested(ending), f"{FORMATS[suffix].title} (*{suffix})", chosen, True)

    def _list_formats(self) -> None:
        menu = self.export_menu
        menu.clear()
        if self.viewer.people_count > 1:
            for suffix in FOR_SEVERAL:
                title = f"Everybody: {FORMATS[suffix].title}\t{suffix}"
                menu.addAction(title, functools.partial(self.export, suffix, everybody=True))
            menu.addSeparator()
            menu.addAction(f"{person_name(self.viewer.people.chosen)} alone:").setEnabled(False)
        for suffix, kind in FORMATS.items():
            menu.addAction(f"{kind.title}\t{suffix}", functools.partial(self.export, suffix))

    def _list(self) -> None:
        folders = list(self._elsewhere)
        self._context.tasks.run(lambda: list_takes([*recordings_folder().glob("*"), *folders]), self._fill)

    def _fill(self, takes: list[ListedTake]) -> None:
        folders = [take.folder for take in takes]
        self.list.blockSignals(True)
        self.list.clear()
        for take in takes:
            suffix = " · refined" if take.is_refined else ""
            item = QListWidgetItem(f"{take.folder.name}\n{take.made:%d %b %Y, %H:%M}{suffix}")
            item.setData(Qt.ItemDataRole.UserRole, take.folder)
            self.list.addItem(item)
        self.list.setCurrentRow(folders.index(self._chosen) if self._chosen in folders else 0)
        self.list.blockSignals(False)
        if not takes:
            self._chosen = None
            self._say(NONE_YET)
        elif self.viewer.loaded is None or self._chosen not in folders:
            self._load(folders[self.list.currentRow()])

    def _load(self, folder: Path) -> None:
        def opened(result: LoadedTake | Exception) -> None:
            if folder != self._chosen:
                return
            if isinstance(result, Exception):
                self._say(worded(result))
            elif len(result.stages["live"].time_s) == 0:
                self._say("This take ended before its first frame. Record it again.")
            else:
                self._body.setCurrentWidget(self.viewer)
                self.viewer.show_take(result)
                self.fingers.setChecked(result.has_fingers)
                self._enable()

        self._chosen = folder
        self._say("Opening…")
        self._context.tasks.run(lambda: LoadedTake.open(folder), opened, opened)

    def _say(self, text: str) -> None:
        self.viewer.show_take(None)
        self.fingers.setChecked(False)
        self._title.setText(self._chosen.name if self._chosen else "")
        self.message.setText(text)
        self._body.setCurrentIndex(0)
        self._enable()

    def _enable(self) -> None:
        loaded = self.viewer.loaded
        is_free = loaded is not None and self.jobs.job is None
        is_refined = bool(loaded and "refined" in loaded.stages)
        self.fingers.setEnabled(is_free and bool(loaded and (any(loaded.has_video) or loaded.take.setup.hands)))
        can_refine = bool(loaded and (len(loaded.take.sources) > 1 or self.fingers.isChecked()))
        styled(self.refine_button, "" if is_refined or not can_refine else "primary").setEnabled(is_free and can_refine)
        styled(self.export_button, "primary" if is_refined or not can_refine else "").setEnabled(is_free)
        self.report_button.setEnabled(is_free)
        self._folder_button.setEnabled(self._chosen is not None)
        self.viewer.stage_choice.setVisible(is_refined)

    def _refine(self) -> None:
        def refined(result: dict) -> None:
            count = 1 + len(result.get("others", ()))
            outcome = one_line(result["measures"]) if count == 1 else f"refined, with {count} people"
            self._context.notices.say(f"{folder.name} is {outcome}.")
            if folder == self._chosen:
                self._say("Opening…")
            self._list()

        folder = self._chosen or Path()
        job = Job("refine", take=folder, settings={"hands": self.fingers.isChecked()})
        self.jobs.start(f"Refining {folder.name}", job, refined)

    def _report(self) -> None:
        def written(path: Path) -> None:
            self._wrote(path, "The report")
            _open_externally(path)

        def chosen(path: Path) -> None:
            self.jobs.start("Writing the report", Job("report", take=take, file=path), lambda _: written(path))

        take = self._chosen
        ask_path(self, "Save the report", self._suggested(".html"), "Web page (*.html)", chosen, True)

    def _suggested(self, ending: str) -> Path:
        take = self._chosen or Path()
        return Path(self._context.preferences.get("exports", str(take.parent)), take.name + ending)

    def _wrote(self, path: Path, what: str, *notices: str) -> None:
        self._context.preferences.set("exports", str(path.parent))
        self._context.notices.say("\n".join([f"{what} is in {path}", *map(worded, notices)]))

    def _open_another(self) -> None:
        def chosen(folder: Path) -> None:
            self._context.tasks.run(lambda: StoredTake.open(folder), lambda _: self.add(folder))

        ask_path(self, "Open a take's folder", recordings_folder(), "", chosen)


def _open_externally(path: Path | None) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
