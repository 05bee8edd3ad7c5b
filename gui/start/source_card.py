"""Chooses one camera, and shows what it sees."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

import platformdirs
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QLineEdit, QStackedWidget, QWidget

from capture.image.picture import Orientation
from capture.sources.demo.cameras import Demo
from capture.sources.factory import open_source
from capture.sources.source import Source
from capture.sources.video_file import VideoFile
from gui.context import Context
from gui.picture_view import PictureView
from gui.start.entries import StreamEntry, remembered_people
from gui.widgets import CARD_MARGIN, GAP, ask_path, button, choice, column, field, label, row, styled
from realtime.live.feed import Feed
from realtime.live.playback import Playback
from stereomocap_base.errors import UserError, explain
from stereomocap_base.wording import camera_letter

NOTHING = ""
PHONE = "phone"
STREAM = "stream"
FILE = "file"
DEMO = "demo"
WEBCAM = "webcam:"
KINDS = {"Phone, by QR code": PHONE, "Network camera": STREAM, "Video file": FILE, "Demo performer": DEMO}
VIDEOS = "Videos (*.mp4 *.mov *.mkv *.avi *.m4v *.webm *.mts);;All files (*)"
PROMPTS = {
    NOTHING: "Choose a webcam, a phone, a network camera or a video from the list above.",
    STREAM: "Enter the address that the camera or its app shows, and press Connect.",
    FILE: "Choose a video with Browse.",
}
WITH_DETAILS = (STREAM, FILE, PHONE)
RELEASE_S = 1.0
LEAST_CHOICE_PX = 60
LEAST_PICTURE_PX = 96
COMPACT_GAP = 6


def preference_key(index: int) -> str:
    return f"camera_{index}"


class SourceCard(QFrame):
    """`feed` is the preview of the chosen source. It emits `changed` when the choice does.

    `removed` asks for the card to be taken away.
    """

    changed = Signal()
    removed = Signal()

    def __init__(self, index: int, context: Context) -> None:
        super().__init__()
        self._index = index
        self._context = context
        self.feed: Feed | None = None
        self.orientation = Orientation()
        self._message = ""
        self._generation = 0  # counts the choices, so that a source that opens too late is known to be unwanted
        self._stream = StreamEntry()
        self._device_lock = threading.Lock()
        self._stopping: list[Feed] = []

        self._title = label(look="heading")
        self.kind = choice("", {"None": NOTHING} | KINDS)
        self.remove = button("✕", self.removed.emit, "quiet")
        self.address = field("", "192.168.1.20:8080 or rtsp://…")
        self.user = field("User name", "User")
        self.password = field("Password", "Password")
        self.password.setEchoMode(QLineEdit.EchoMode.Password)
        self.path = field("", "The video's path")
        self.view = PictureView(camera_letter(index))
        self._facts = label(look="muted")
        self.rotate = button("Rotate", lambda: self._reorient(Orientation(1)), tip="A quarter turn clockwise")
        self.mirror = button("Mirror", lambda: self._reorient(Orientation(0, True)), checkable=True)
        self.mirror.setToolTip("For a camera that shows a mirror image: writing must read the right way")
        self.network = choice("", {})
        self.network.setToolTip("If the phone's page does not load, choose the network that the phone is on")
        self._details = QStackedWidget()
        for layout in (
            row((self.address, 3), (self.user, 1), (self.password, 1), button("Connect", self.open), gap=6),
            row((self.path, 1), button("Browse…", self._browse), gap=6),
            row(label("The phone's network"), (self.network, 1), gap=6),
        ):
            holder = QWidget()
            holder.setLayout(layout)
            self._details.addWidget(holder)
        for box in (self.kind, self.network):
            box.setMinimumWidth(LEAST_CHOICE_PX)
        self.view.setMinimumHeight(LEAST_PICTURE_PX)
        self._top = row(self._title, (self.kind, 1), self.remove, gap=6)
        self._bottom = row((self._facts, 1), self.rotate, self.mirror, gap=6)
        self._column = column(self._top, self._details, (self.view, 1), self._bottom, margin=CARD_MARGIN)
        styled(self, "card").setLayout(self._column)
        self._details.hide()
        self._name()
        self._recall()
        self.kind.currentIndexChanged.connect(lambda _: self._chosen())
        self.network.activated.connect(lambda _: self.open())
        for each in (self.address, self.user, self.password, self.path):
            each.returnPressed.connect(self.open)

    @property
    def chosen(self) -> str:
        return str(self.kind.currentData())

    @property
    def is_ready(self) -> bool:
        return self.feed is not None and self.feed.latest is not None and not self.feed.fault

    def renumber(self, index: int) -> None:
        """Keeps its source, but for the demo's, which is another camera for each place."""
        if index != self._index:
            self._index = index
            self._name()
            self._remember()
            if self.chosen == DEMO:
                self.open()

    def set_compact(self, is_compact: bool) -> None:
        """A compact card has its buttons at the top, which leaves the picture more height."""
        for each in (self.rotate, self.mirror):
            self._top.removeWidget(each)
            self._bottom.removeWidget(each)
            if is_compact:
                self._top.insertWidget(self._top.indexOf(self.remove), each)
            else:
                self._bottom.addWidget(each)
        self._column.setSpacing(COMPACT_GAP if is_compact else GAP)

    def discard(self) -> None:
        """Lets go of its source, and is then deleted."""
        self.release()
        self.hide()
        self._context.tasks.run(self._await_release, lambda _: self.deleteLater())

    def choose(self, kind: str) -> None:
        self.kind.setCurrentIndex(self.kind.findData(kind))

    def offer_webcams(self, names: list[str]) -> None:
        """The one chosen stays in the list even when it is unplugged."""
        for index in reversed(range(self.kind.count())):
            kind = self.kind.itemData(index)
            if kind.startswith(WEBCAM) and kind != self.chosen and kind.removeprefix(WEBCAM) not in names:
                self._without_signals(lambda index=index: self.kind.removeItem(index))  # type: ignore[misc]
        for name in names:
            self._add_webcam(name)

    def open(self) -> None:
        """Shows the chosen source, in place of any other."""
        self.release()
        if self.chosen == PHONE:
            self._offer_networks()
        self._details.setVisible(self.chosen in WITH_DETAILS)
        self._details.setCurrentIndex(WITH_DETAILS.index(self.chosen) if self.chosen in WITH_DETAILS else 0)
        try:
            opener = self._opener()
        except UserError as error:
            opener = None
            self._message = str(error)
        else:
            self._message = "Opening…" if opener else PROMPTS[self.chosen]
        if opener:
            generation = self._generation

            def job() -> Source:
                self._await_release()
                return opener()

            def opened(result: Source | Exception) -> None:
                self._opened(generation, result)

            self._context.tasks.run(job, then=opened, failed=opened)
        self._remember()
        self.refresh()
        self.changed.emit()

    def release(self) -> None:
        self._generation += 1
        if self.feed:
            self.feed.stop()
            self._stopping.append(self.feed)
            self.feed = None
            self._context.tasks.run(self._await_release)

    def hand_over(self) -> Callable[[], Source]:
        """Ends the preview. The result waits for that, and gives the source, still open, so a phone stays paired."""
        feed = self.feed
        self.feed = None
        assert feed
        feed.stop()

        def source() -> Source:
            feed.join(RELEASE_S)
            return feed.source

        return source

    def refresh(self) -> None:
        feed = self.feed
        frame = feed.latest if feed else None
        if feed and frame is None and feed.source.invitation and not feed.error:
            self.view.show_invitation(feed.source.invitation)
        elif feed:
            self.view.show_picture(
                frame.picture if frame else None, message=feed.fault or ("" if frame else "Connecting…")
            )
        else:
            self.view.show_picture(None, message=self._message)
        facts = f"{frame.picture.size[0]}×{frame.picture.size[1]}" if frame else ""
        self._facts.setText(f"{facts} · {feed.meter.rate:.0f} fps" if feed and feed.meter.rate else facts)
        for each in (self.rotate, self.mirror):
            each.setEnabled(frame is not None)

    @property
    def _key(self) -> str:
        return preference_key(self._index)

    def _name(self) -> None:
        letter = camera_letter(self._index)
        self._title.setText(f"Camera {letter}")
        self.view.set_badge(letter)
        self.remove.setToolTip(f"Remove camera {letter}")
        for each, name in (
            (self.kind, f"Camera {letter}"),
            (self.remove, self.remove.toolTip()),
            (self.address, f"Camera {letter}'s address"),
            (self.path, f"Camera {letter}'s video file"),
            (self.network, f"This computer's address for camera {letter}"),
        ):
            each.setAccessibleName(name)

    def _offer_networks(self) -> None:
        """The one chosen stays chosen for as long as the computer has that address."""
        from capture.sources.phone.invitation import lan_addresses

        chosen = self.network.currentData()
        self.network.clear()
        for address, adapter in lan_addresses().items():
            self.network.addItem(f"{adapter} ({address})", address)
        self.network.setCurrentIndex(max(self.network.findData(chosen), 0))

    def _opener(self) -> Callable[[], Source] | None:
        text = self.chosen.removeprefix(WEBCAM)
        if self.chosen == DEMO:
            count = self._index + 1
            people = remembered_people(self._context.preferences)
            hands = self._context.preferences.get("hands", False)
            return lambda: Demo(cameras=count, people=people, hands=hands).sources()[-1]
        if self.chosen == FILE:
            text = self.path.text().strip().strip('"')
            text = text and str(Path(os.path.expanduser(text)).absolute())
        elif self.chosen == PHONE and self.network.currentData():
            text = f"{PHONE}:{self.network.currentData()}"
        elif self.chosen == STREAM:
            text = self.address.text().strip()
            text = text and self._stream.resolve(text, self.user.text(), self.password.text())
            self.address.setText(self._stream.shown if text else "")
        return (lambda: open_source(text)) if text else None

    def _opened(self, generation: int, result: Source | Exception) -> None:
        if generation != self._generation:
            if isinstance(result, Source):
                self._context.tasks.run(result.close)
        elif isinstance(result, Exception):
            self._message = explain(result)
        else:
            result.orientation = self.orientation
            playback = Playback()
            if not isinstance(result, VideoFile):  # a file shows its first frame
                playback.start(time.perf_counter())
            self.feed = Feed(result, lambda frame: None, playback, lambda text: None)
            self.feed.start()

    def _await_release(self) -> None:
        with self._device_lock:
            while self._stopping:
                feed = self._stopping.pop()
                feed.join(RELEASE_S)
                feed.source.close()

    def _chosen(self) -> None:
        self.orientation = Orientation()
        self.mirror.setChecked(False)
        self.open()

    def _reorient(self, change: Orientation) -> None:
        self.orientation = self.orientation.then(change)
        self._remember()
        if self.feed and (self.feed.is_over or isinstance(self.feed.source, VideoFile)):
            self.open()
        elif self.feed:
            self.feed.source.orientation = self.orientation

    def _browse(self) -> None:
        def picked(path: Path) -> None:
            self.path.setText(str(path))
            self.open()

        start = Path(self.path.text()).parent if self.path.text() else platformdirs.user_videos_path()
        ask_path(self, "Choose a video", start, VIDEOS, picked)

    def _add_webcam(self, name: str) -> None:
        if self.kind.findData(WEBCAM + name) < 0:
            self._without_signals(lambda: self.kind.insertItem(self.kind.count() - len(KINDS), name, WEBCAM + name))

    def _without_signals(self, change: Callable[[], None]) -> None:
        self.kind.blockSignals(True)
        change()
        self.kind.blockSignals(False)

    def _remember(self) -> None:
        texts = [self.chosen, self._stream.shown, self.user.text(), self.path.text()]
        self._context.preferences.set(self._key, [*texts, self.orientation.quarter_turns, self.orientation.mirror])

    def _recall(self) -> None:
        with contextlib.suppress(ValueError, TypeError):
            *texts, quarter_turns, mirror = self._context.preferences.get(self._key, list[object]())
            kind, address, user, path = map(str, texts)
            self.orientation = Orientation(int(str(quarter_turns)) % 4, bool(mirror))
            self._stream.shown = address
            if kind.startswith(WEBCAM):
                self._add_webcam(kind.removeprefix(WEBCAM))
            self.kind.setCurrentIndex(max(self.kind.findData(kind), 0))
            self.mirror.setChecked(self.orientation.mirror)
            for each, text in ((self.address, address), (self.user, user), (self.path, path)):
                each.setText(text)
