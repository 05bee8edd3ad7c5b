"""Plays one take: its videos, its skeleton and its joint angles, in step."""

import time

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import QSlider, QWidget

from body.animation.angles import CONVENTIONS
from calib.geometry.camera import rig_at
from capture.image.picture import Picture
from gui import theme
from gui.picture_grid import PictureGrid
from gui.picture_view import Marks, PictureView
from gui.plot import TimePlot
from gui.scene.shapes import Scene
from gui.scene.view import SceneView
from gui.takes.verdict_bar import VerdictBar
from gui.widgets import button, card, choice, clock, colour_key, column, label, row, shortcut
from offline.playback import LoadedTake, Player, row_at
from stereomocap_base.arrays import Array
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
        self._began: tuple[float, float] | None = None
        self.stage_choice = choice("Which result", STAGES)
        self.angle = choice("Joint angle", ANGLES)
        self.angle.setCurrentText("Knee flexion")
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
        transport = row(self.play_button, (self.scrubber, 1), self._time)
        lower = card(transport, row(column(self.angle, self._key, None, gap=6), (self.plot, 1)), gap=6, margin=10)
        self.verdict = VerdictBar()
        self._views = row((card(self._pictures, margin=6), FEW_PICTURES), (self.scene, SCENE))
        self.setLayout(column(self.verdict, (self._views, 1), lower))
        self.stage_choice.currentIndexChanged.connect(lambda _: self._plot())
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

    def show_take(self, loaded: LoadedTake | None) -> None:
        self._pause()
        for player in filter(None, self._players):
            player.ask(None)
        self._pictures.set_cells([])
        self.loaded = None
        self.views = []
        self._players = []
        if loaded is None:
            return
        self._players = [Player(loaded.take, index) if has else None for index, has in enumerate(loaded.has_video)]
        self.views = [PictureView(camera_letter(index)) for index in range(len(self._players))]
        self._pictures.set_cells(self.views)
        self._pictures.set_sizes([source.size for source in loaded.take.sources])
        self._views.setStretch(0, MANY_PICTURES if len(self.views) > 2 else FEW_PICTURES)
        self.stage_choice.setEnabled("refined" in loaded.stages)
        self.stage_choice.setCurrentIndex(int("refined" in loaded.stages))
        self.loaded = loaded
        motion = loaded.stages[self.stage].motion
        self.scrubber.setMaximum(max(len(motion.time_s) - 1, 0))
        self.scrubber.setValue(int(np.argmax(motion.views.any(1))))
        self.scene.start_afresh()
        self.plot.enableAutoRange()
        self._plot()

    def showEvent(self, event: QShowEvent) -> None:
        self._timer.start()

    def hideEvent(self, event: QHideEvent) -> None:
        self._timer.stop()
        self._pause()

    def _times_s(self) -> Array:
        return self.loaded.stages[self.stage].motion.time_s if self.loaded else np.zeros(0)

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

    def _plot(self) -> None:
        self._shown = None
        if self.loaded:
            stage = self.loaded.stages[self.stage]
            self.verdict.show_verdict(stage.verdict)
            name = self.angle.currentData()
            keys = [key for key in (f"{name}_l", f"{name}_r", name) if key in CONVENTIONS]
            self.angle.setToolTip(CONVENTIONS[keys[0]])
            self._key.setVisible(len(keys) == 2)
            self.plot.curves[1].setData([], [])
            for curve, key in zip(self.plot.curves, keys, strict=False):
                curve.setData(stage.motion.time_s, stage.angles_deg[key])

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
        live = loaded.stages["live"].motion
        time_s = float(stage.motion.time_s[index])
        points = stage.motion.points[index]
        rig = rig_at(stage.rigs, time_s) if stage.rigs else ()
        ghost = live.points[row_at(live.time_s, time_s)] if self.stage_choice.currentData() == "both" else None
        self.scene.show_scene(Scene(points, stage.motion.views[index], rig, ghost), "No pose at this moment")
        self._cursor.setValue(time_s)
        self._time.setText(f"{clock(time_s)} / {clock(stage.motion.time_s[-1])}")
        for camera, (view, player, track) in enumerate(zip(self.views, self._players, loaded.tracks, strict=True)):
            own_s = time_s - (rig[camera].offset_s if rig else 0)
            if player:
                player.ask(own_s)
            seen = row_at(track.time_s, player.time_s if player else own_s)
            marks = Marks(
                None if seen is None else track.points[seen], (), rig[camera].project(points) if rig else None
            )
            view.show_note("no place" if rig and not rig[camera].is_placed else "")
            size = loaded.take.sources[camera].size
            view.show_picture(player.picture if player else BLANK, marks, player.fault if player else "", size)
