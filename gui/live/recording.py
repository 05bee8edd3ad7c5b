"""The record button, with its countdown, the take's name, the time and the free disk."""

import math
import os
import re
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame

from capture.take.take_files import default_folder, recordings_folder, unused
from gui.context import Context
from gui.widgets import button, choice, clock, field, label, row, shortcut, styled
from realtime.session import Session

COUNTDOWNS_S = {"No countdown": 0, "3 s countdown": 3, "5 s countdown": 5, "10 s countdown": 10}
DISK_EVERY_S = 3.0
LOW_DISK_GB = 2.0
LONGEST_NAME = 60


def take_folder(name: str) -> Path:
    """A new folder among the recordings, named as nearly as every system allows."""
    plain = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(". ")
    return unused(recordings_folder() / plain) if plain else default_folder()


def free_gb(folder: Path) -> float:
    return shutil.disk_usage(next(place for place in (folder, *folder.parents) if os.path.exists(place))).free / 1e9


class RecordBar(QFrame):
    """Emits `recorded` with the folder of each take that ends, however it does."""

    recorded = Signal(object)
    session: Session

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self._is_busy = False
        self._due_s: float | None = None
        self._known_take: Path | None = None
        self._disk_s = -math.inf
        self.button = button("", self._pressed, "record", "R")
        self.button.setMinimumWidth(130)
        self.name = field("The take's name", "Take name")
        self.name.setMaxLength(LONGEST_NAME)
        self.countdown = choice("Countdown", COUNTDOWNS_S)
        self.countdown.setCurrentIndex(max(self.countdown.findData(context.preferences.get("countdown_s", 3)), 0))
        self._time = label(clock(0), "heading")
        self._disk = label(look="muted")
        self._time.setMinimumWidth(70)
        styled(self, "card").setLayout(
            row(self.button, self._time, (self.name, 1), self.countdown, self._disk, margin=8)
        )
        for keys in ("R", "Ctrl+R"):
            shortcut(self, keys, self.button.click)

    @property
    def seconds_left(self) -> int | None:
        return None if self._due_s is None else max(math.ceil(self._due_s - time.perf_counter()), 1)

    def attach(self, session: Session) -> None:
        self.session = session
        self._due_s = None
        self._known_take = session.last_take

    def refresh(self) -> None:
        session = self.session
        now_s = time.perf_counter()
        tasks = self._context.tasks
        if self._due_s is not None and now_s >= self._due_s:
            name = self.name.text()
            self._due_s = None
            self._run_task(lambda: session.start_recording(take_folder(name)))
        if session.last_take != self._known_take and session.last_take:
            self._known_take = session.last_take
            self.recorded.emit(session.last_take)
        if now_s > self._disk_s + DISK_EVERY_S:
            self._disk_s = now_s
            tasks.run(lambda: free_gb(session.recording or recordings_folder()), self._show_disk, lambda _: None)
        is_recording = session.recording is not None
        self.button.setText("■  Stop" if is_recording else "●  Record" if self._due_s is None else "Cancel")
        self.button.setEnabled(not self._is_busy and session.running and session.setup is not None)
        self._time.setText(clock(session.recorded_s if is_recording else 0))
        for each in (self.name, self.countdown):
            each.setEnabled(not is_recording)

    def _pressed(self) -> None:
        self._context.preferences.set("countdown_s", self.countdown.currentData())
        if self.session.recording:
            self._run_task(self.session.stop_recording)
        else:
            self._due_s = time.perf_counter() + self.countdown.currentData() if self._due_s is None else None
        self.refresh()

    def _run_task(self, job: Callable[[], object]) -> None:
        def done(result: object) -> None:
            self._is_busy = False
            if isinstance(result, Exception):
                self._context.notices.fail(result)
            self.refresh()

        self._is_busy = True
        self._context.tasks.run(job, done, done)

    def _show_disk(self, gigabytes: float) -> None:
        is_low = gigabytes < LOW_DISK_GB
        styled(self._disk, "warning" if is_low else "muted")
        self._disk.setText(f"Only {gigabytes:.1f} GB free" if is_low else f"{gigabytes:.0f} GB free")
