"""Plays one take: its videos, its skeletons and one person's joint angles, in step."""

import functools
import time
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QSlider, QWidget

from body.animation.angles import CONVENTIONS
from body.hands.skeleton import landmarks_of
from calib.geometry.camera import Rig, rig_at
from capture.image.picture import Picture
from gui import theme
from gui.people_bar import PeopleBar
from gui.picture_grid import PictureGrid
from gui.picture_view import Marks, PictureView
from gui.plot import TimePlot
from gui.scene.shapes import Scene
from gui.scene.view import SceneView
from gui.takes.verdict_bar import VerdictBar
from gui.widgets import button, card, choice, clock, colour_key, column, label, row, shortcut
from offline.playback import LoadedTake, PersonResult, Player, row_at
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.vectors import length
from stereomocap_base.wording import camera_letter

FRAME_MS = 33
# Shares of the width: for up to two pictures, for more, and for the 3D view.
FEW_PICTURES = 2
MANY_PICTURES = 4
SCENE = 3
# What keypoints are drawn on where a take has no video.
BLANK = Picture.from_rgb(np.full((2, 2, 3), 34, np.uint8))
STAGES = {"Live": "live", "Refined": "refined", "Refined, live as lines": "both"}
ANGLES = {
    name.replace("_", " ").capitalize(): name
    for name in (key.removesuffix("_l").removesuffix("_r") for key in CONVENTIONS)
}


class Viewer(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.loaded: LoadedTake | None = None
        self.views: list[PictureView] = []
        self._players: list[Player | None] = []
        self._shown: object = None
        self._marks: dict[int, Marks] = {}
        self._began: tuple[float, float] | None = None
        self.stage_choice = choice("Which result", STAGES)
        self.angle = choice("Joint angle", ANGLES)
        self.angle.setCurrentText("Knee flexion")
        self.people = PeopleBar("Plot this person's angles, and export them")
        self.scene = SceneView("Front")
        self.plot = TimePlot("The joint angle in degrees, over the take")
        self.plot.setFixedHeight(110)
        self.plot.setMouseEnabled(True, False)
        self._cursor = pg.InfiniteLine(pen=theme.DARK.muted)
        self.plot.addItem(self._cursor, ignoreBounds=True)
        self.play_button = button("Play", self._toggle, tip="Space")
        self._time = label(look="muted")
        self.play_button.setMinimumWidth(74)
        self.scrubber = QSlider(Qt.Orientation.Horizontal)
        self.scrubber.setAccessibleName("Time")
        self.scrubber.setPageStep(30)
        self._pictures = PictureGrid()
        self._key = colour_key("left", "right, in degrees")
        transport = row(self.play_button, (self.scrubber, 1), self._time, self.people)
        lower = card(transport, row(column(self.angle, self._key, None, gap=6), (self.plot, 1)), gap=6, margin=10)
        self.verdict = VerdictBar()
        self._views = row((card(self._pictures, margin=6), FEW_PICTURES), (self.scene, SCENE))
        self.setLayout(column(self.verdict, (self._views, 1), lower))
        self.stage_choice.currentIndexChanged.connect(lambda _: self._show_stage(self.people.chosen))
        self.people.changed.connect(lambda _: self._plot())
        self.angle.currentIndexChanged.connect(lambda _: self._plot())
        self.scrubber.actionTriggered.connect(lambda _: self._pause())
        self.plot.scene().sigMouseClicked.connect(
            lambda click: self._go(self.plot.plotItem.vb.mapSceneToView(click.scenePos()).x())
        )
        shortcut(self, "Space", self._toggle)
        self._timer = QTimer(self, interval=FRAME_MS)
        self._timer.timeout.connect(self._tick)

    @property
    def stage(self) -> str:
        return "live" if self.stage_choice.currentData() == "live" else "refined"

    @property
    def people_count(self) -> int:
        """In the stage that is shown."""
        return len(self.loaded.stages[self.stage].people) if self.loaded else 1

    def show_take(self, loaded: LoadedTake | None) -> None:
        self._pause()
        for player in filter(None, self._players):
            player.ask(None)
        self._pictures.set_cells([])
        self.loaded = None
        self.views = []
        self._players = []
        self._marks = {}
        if loaded is None:
            return
        self._players = [Player(loaded.take, index) if has else None for index, has in enumerate(loaded.has_video)]
        self.views = [PictureView(camera_letter(index)) for index in range(len(self._players))]
        for camera, view in enumerate(self.views):
            view.clicked.connect(functools.partial(self._choose_at, camera))
        self._pictures.set_cells(self.views)
        self._pictures.set_sizes([source.size for source in loaded.take.sources])
        self._views.setStretch(0, MANY_PICTURES if len(self.views) > 2 else FEW_PICTURES)
        self.stage_choice.setEnabled("refined" in loaded.stages)
        self.stage_choice.setCurrentIndex(int("refined" in loaded.stages))
        self.loaded = loaded
        stage = loaded.stages[self.stage]
        self.scrubber.setMaximum(max(len(stage.time_s) - 1, 0))
        self.scrubber.setValue(stage.first_seen_row)
        self.scene.start_afresh()
        self.plot.enableAutoRange()
        self._show_stage(0)

    def showEvent(self, event: QShowEvent) -> None:
        self._timer.start()

    def hideEvent(self, event: QHideEvent) -> None:
        self._timer.stop()
        self._pause()

    def _times_s(self) -> Array:
        return self.loaded.stages[self.stage].time_s if self.loaded else np.zeros(0)

    def _toggle(self) -> None:
        if self._began or len(self._times_s()) < 2:
            self._pause()
            return
        index = self.scrubber.value() % self.scrubber.maximum()
        self._began = time.perf_counter(), float(self._times_s()[index])
        self.play_button.setText("Pause")

    def _pause(self) -> None:
        self._began = None
        self.play_button.setText("Play")

    def _go(self, time_s: float) -> None:
        self._pause()
        self.scrubber.setValue(row_at(self._times_s(), time_s) or 0)

    def _choose_at(self, camera: int, x: float, y: float) -> None:
        """Whoever has the keypoint nearest to that pixel."""
        distances_px = {
            number: np.nanmin(length(person.detected - [x, y]))
            for number, person in enumerate(self._marks.get(camera, Marks()).people[: self.people_count])
            if person.detected is not None and is_known(person.detected).any()
        }
        if distances_px:
            self.people.choose(min(distances_px, key=distances_px.__getitem__))

    def _show_stage(self, person: int) -> None:
        """The stages need not hold the same people."""
        self.people.set_people(self.people_count, person if person < self.people_count else 0)
        self._plot()

    def _plot(self) -> None:
        self._shown = None
        if self.loaded:
            stage = self.loaded.stages[self.stage]
            self.verdict.show_verdict(stage.verdict)
            name = self.angle.currentData()
            keys = [key for key in (f"{name}_l", f"{name}_r", name) if key in CONVENTIONS]
            self.angle.setToolTip(CONVENTIONS[keys[0]])
            self._key.setVisible(len(keys) == 2)
            person = stage.people[self.people.chosen]
            self.plot.curves[1].setData([], [])
            for curve, key in zip(self.plot.curves, keys, strict=False):
                curve.setData(stage.time_s, person.angles_deg[key])

    def _tick(self) -> None:
        times_s = self._times_s()
        if self.loaded is None or len(times_s) == 0:
            return
        if self._began:
            self.scrubber.setValue(row_at(times_s, self._began[1] + time.perf_counter() - self._began[0]) or 0)
            if self.scrubber.value() == self.scrubber.maximum():
                self._pause()
        index = min(self.scrubber.value(), len(times_s) - 1)
        shown = (
            index,
            theme.current(),
            *((each.time_s, id(each.picture), each.fault) for each in self._players if each),
        )
        if shown != self._shown:
            self._shown = shown
            self._show(self.loaded, index)

    def _show(self, loaded: LoadedTake, index: int) -> None:
        stage = loaded.stages[self.stage]
        time_s = float(stage.time_s[index])
        rig = rig_at(stage.rigs, time_s) if stage.rigs else ()
        chosen = self.people.chosen
        first, *others = (
            Scene(
                person.motion.points[index],
                person.motion.views[index],
                ghost=self._ghost(loaded, number, time_s),
                hands=person.hands(index),
            )
            for number, person in enumerate(stage.people)
        )
        self.scene.show_scene(replace(first, rig=rig, others=tuple(others), chosen=chosen), "No pose at this moment")
        self.people.show_presence([bool(is_known(person.motion.points[index]).any()) for person in stage.people])
        self._cursor.setValue(time_s)
        self._time.setText(f"{clock(time_s)} / {clock(stage.time_s[-1])}")
        for camera, (view, player) in enumerate(zip(self.views, self._players, strict=True)):
            own_s = time_s - (rig[camera].offset_s if rig else 0)
            if player:
                player.ask(own_s)
            shown_s = player.time_s if player else own_s
            each = [_marks(person, index, camera, rig, shown_s) for person in stage.people]
            hands = [hand for own in each for hand in own.hands]
            marks = self._marks[camera] = replace(each[0], others=tuple(each[1:]), chosen=chosen, hands=hands)
            view.show_note("no place" if rig and not rig[camera].is_placed else "")
            size = loaded.take.sources[camera].size
            view.show_picture(player.picture if player else BLANK, marks, player.fault if player else "", size)

    def _ghost(self, loaded: LoadedTake, number: int, time_s: float) -> Array | None:
        """That person's live pose, if it is asked for and there is one."""
        live = loaded.stages["live"]
        if self.stage_choice.currentData() != "both" or number >= len(live.people):
            return None
        return live.people[number].motion.points[row_at(live.time_s, time_s)]


def _marks(person: PersonResult, index: int, camera: int, rig: Rig, picture_s: float) -> Marks:
    """The keypoints of the camera's picture at `picture_s`, and the pose of row `index` as that camera sees it."""
    track = person.tracks[camera]
    seen = row_at(track.time_s, picture_s)
    reprojected = rig[camera].project(person.motion.points[index]) if rig else None
    marks = Marks(None if seen is None else track.points[seen], reprojected=reprojected)
    if rig and (hands := person.hands(index)):
        return replace(marks, hands=list(rig[camera].project(landmarks_of(person.motion.points[index], hands.points))))
    return marks
