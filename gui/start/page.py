"""The cameras, how many people there are, the first one's height, and Start."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QCheckBox, QWidget

from body.people import person_name
from calib.setup import MOST_PEOPLE
from capture.detect.models.weights import ModelChoice
from capture.sources.demo.cameras import Demo
from capture.sources.video_file import VideoFile
from capture.sources.webcam_list import Device, list_webcams
from capture.take.take_files import default_folder
from gui.context import Context
from gui.job_bar import JobBar
from gui.start.card_grid import CardGrid
from gui.start.entries import height_m, remembered_people
from gui.start.source_card import DEMO, NOTHING, WEBCAM, SourceCard, preference_key
from gui.widgets import button, card, choice, column, field, label, row, shortcut, styled
from offline.jobs import Job
from realtime.session import Session
from realtime.settings import Settings
from stereomocap_base.errors import UserError
from stereomocap_base.wording import camera_letter, listed

PREVIEW_MS = 66
WEBCAMS_MS = 3000
MODELS = {"Lite: fastest": "lite", "Full: usual": "full", "Heavy: most exact": "heavy"}
ADVICE = (
    "Stand two to six cameras a few metres apart, so that each sees your whole body. They calibrate themselves as you "
    "move: no board is needed."
)
WHOSE_HEIGHT = f"Optional. It makes everybody life-sized. {person_name(0)} is the one who looks largest at the start."


class StartPage(QWidget):
    """Emits `started` with a session that has not begun, or `tracked` with a take's folder."""

    started = Signal(object)
    tracked = Signal(object)

    def __init__(self, context: Context, await_cameras: Callable[[], None]) -> None:
        """`await_cameras` is called off the interface's thread, and returns once no capture holds them."""
        super().__init__()
        self._context = context
        self._await_cameras = await_cameras
        self._is_first_run = not context.preferences.get(preference_key(0), list[object]())
        self._is_showing = False
        self._grid = CardGrid(context)
        self._grid.changed.connect(self._refresh)
        self.add_button = button("Add a camera", self._add, tip="Each further view leaves fewer joints hidden")
        self.height_field = field("The person's height", "175 cm or 5'9\"", context.preferences.get("height", ""))
        self.height_field.setFixedWidth(130)
        self.height_field.textChanged.connect(lambda text: context.preferences.set("height", text))
        self.height_label = label()
        self.people = choice("How many people to capture", {str(count): count for count in range(1, MOST_PEOPLE + 1)})
        self.people.setToolTip("The most people to capture at once. Each one costs the pose model's time again.")
        self.people.setCurrentIndex(self.people.findData(remembered_people(context.preferences)))
        self.people.currentIndexChanged.connect(lambda _: self._people_changed())
        self._name_height()
        self.model = choice("The pose model", MODELS)
        self.model.setToolTip("Lite saves a third or more of Full's time, and Heavy takes four times as long")
        remembered = self.model.findData(context.preferences.get("model", ""))
        self.model.setCurrentIndex(remembered if remembered >= 0 else self.model.findData(ModelChoice().name))
        self.model.currentIndexChanged.connect(lambda _: context.preferences.set("model", self.model.currentData()))
        self.fingers = QCheckBox("Fingers")
        self.fingers.setToolTip(
            "Capture the fingers too. A hand must be large in the picture, so stand near the cameras."
        )
        self.fingers.setChecked(context.preferences.get("hands", False))
        self.fingers.toggled.connect(self._fingers_changed)
        self.demo_button = button("Try the demo", self._demo, tip="A built-in performer, seen by two virtual cameras")
        self.track_button = button(
            "Make a take from the videos", self._track, "primary", "Every frame, as fast as possible"
        )
        self.start_button = button("Start", self._start, "primary", "Ctrl+Enter")
        self.jobs = JobBar(context)
        self._waiting = label(look="muted", wrap=True)
        self._waiting.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        heading = row(
            (column(label("Set up your cameras", "title"), label(ADVICE, "lead", True), gap=3), 1),
            label("People"),
            self.people,
            self.add_button,
            self.demo_button,
        )
        choices = self.height_label, self.height_field, label("Pose model"), self.model, self.fingers
        footer = row(*choices, (self._waiting, 1), self.track_button, self.start_button)
        self.setLayout(column(heading, (self._grid, 1), self.jobs, card(footer)))
        shortcut(self, "Ctrl+Return", self.start_button.click)
        self._timers = [QTimer(self, interval=PREVIEW_MS), QTimer(self, interval=WEBCAMS_MS)]
        self._timers[0].timeout.connect(self._refresh)
        self._timers[1].timeout.connect(self._find_webcams)

    @property
    def cards(self) -> list[SourceCard]:
        return self._grid.cards

    def showEvent(self, event: QShowEvent) -> None:
        if not self._is_showing:
            self._is_showing = True
            self._context.tasks.run(self._await_cameras, lambda _: self._open())
            self._refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        if not event.spontaneous():  # being minimised does not drop a paired phone
            self._is_showing = False
            for timer in self._timers:
                timer.stop()
            for each in self.cards:
                each.release()

    def _open(self) -> None:
        if self._is_showing:
            for timer in self._timers:
                timer.start()
            for each in self.cards:
                each.open()
            self._find_webcams()

    def _add(self) -> None:
        added = self._grid.add()
        added.open()
        added.kind.setFocus()
        self._find_webcams()

    def _people_changed(self) -> None:
        self._context.preferences.set("people", self.people.currentData())
        self._name_height()
        self._reopen_demos()

    def _fingers_changed(self, is_on: bool) -> None:
        self._context.preferences.set("hands", is_on)
        self._reopen_demos()

    def _reopen_demos(self) -> None:
        for each in self.cards:
            if each.chosen == DEMO:
                each.open()

    def _name_height(self) -> None:
        is_alone = self.people.currentData() == 1
        self.height_label.setText("Your height (optional)" if is_alone else f"{person_name(0)}'s height")
        self.height_field.setAccessibleName("The person's height" if is_alone else f"{person_name(0)}'s height")
        self.height_field.setToolTip("It makes the skeleton life-sized" if is_alone else WHOSE_HEIGHT)

    def _find_webcams(self) -> None:
        self._context.tasks.run(list_webcams, self._offer, lambda error: None)

    def _offer(self, devices: list[Device]) -> None:
        for each in self.cards:
            each.offer_webcams([device.name for device in devices])
        if self._is_first_run and self._is_showing and all(each.chosen == NOTHING for each in self.cards):
            for each, device in zip(self.cards, devices, strict=False):
                each.choose(WEBCAM + device.name)
        self._is_first_run = False

    def _used(self) -> list[SourceCard]:
        return [each for each in self.cards if each.chosen != NOTHING]

    def _refresh(self) -> None:
        for each in self.cards:
            each.refresh()
        used = self._used()
        is_free = self.jobs.job is None
        silent = [camera_letter(index) for index, each in enumerate(self.cards) if each in used and not each.is_ready]
        is_ready = bool(used) and not silent
        are_files = is_ready and all(each.feed and isinstance(each.feed.source, VideoFile) for each in used)
        if silent:
            self._waiting.setText(f"Waiting for a picture from camera{'s' if silent[1:] else ''} {listed(silent)}")
        else:
            self._waiting.setText("With one camera, depth is only an estimate" if len(used) == 1 else "")
        self.track_button.setVisible(are_files)
        self.track_button.setEnabled(is_free)
        self.start_button.setText("Play them live" if are_files else "Start")
        styled(self.start_button, "" if are_files else "primary").setEnabled(is_ready and is_free)
        self.demo_button.setEnabled(is_free)
        self.add_button.setEnabled(not self._grid.is_full)

    def _demo(self) -> None:
        demo = Demo(people=self.people.currentData(), hands=self.fingers.isChecked())
        settings = Settings(height_m=demo.height_m, model=self._model(), people=demo.people, hands=demo.hands)
        self.started.emit(Session(demo.sources(), settings))

    def _model(self) -> ModelChoice:
        return ModelChoice(self.model.currentData())

    def _settings(self) -> dict[str, Any] | None:
        used = self._used()
        try:
            is_demo = all(each.chosen == DEMO for each in used)
            height = Demo().height_m if is_demo else height_m(self.height_field.text())
            return {"height_m": height, "people": self.people.currentData(), "hands": self.fingers.isChecked()}
        except UserError as error:
            self._context.notices.fail(error)
            self.height_field.setFocus()
            return None

    def _start(self) -> None:
        if (settings := self._settings()) and all(each.is_ready for each in self._used()):
            handovers = [each.hand_over() for each in self._used()]
            self.start_button.setEnabled(False)
            self._context.preferences.save()
            chosen = Settings(model=self._model(), **settings)
            self._context.tasks.run(lambda: Session([get() for get in handovers], chosen), self.started.emit)

    def _track(self) -> None:
        if settings := self._settings():
            used = self._used()
            settings["rotations_deg"] = [90 * each.orientation.quarter_turns for each in used]
            settings["mirrors"] = [each.orientation.mirror for each in used]
            files = [each.feed.source.path for each in used if each.feed and isinstance(each.feed.source, VideoFile)]
            job = Job("track", sources=files, out=default_folder(), settings=settings, model=self._model().name)
            self.jobs.start("Tracking the videos", job, lambda summary: self.tracked.emit(Path(summary["take"])))
