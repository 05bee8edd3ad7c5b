"""The 3D view drawn with a 2D painter, far shapes first. It needs no OpenGL, and costs less than a software one."""

import math

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QLinearGradient, QPainter, QPainterPath, QPaintEvent, QPen, QPixmap
from PySide6.QtWidgets import QWidget

from calib.geometry.camera import Camera
from gui import theme
from gui.picture_view import lines
from gui.scene import shapes
from gui.scene.orbit import Orbit
from gui.scene.shapes import Scene
from stereomocap_base.arrays import Array
from stereomocap_base.wording import camera_letter

# Brightness across a capsule, from its lit edge to its shaded one.
SHADING = ((0.0, 0.85), (0.3, 1.1), (0.7, 0.8), (1.0, 0.5))
FLOOR_SHADES = 6
NEAREST_M = 0.2


class PaintedCanvas(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self._scene = Scene()
        self._orbit = Orbit()
        self._floor: tuple[object, QPixmap] = (None, QPixmap())

    def draw(self, scene: Scene, orbit: Orbit) -> None:
        self._scene = scene
        self._orbit = orbit
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        scene = self._scene
        colours = theme.current()
        eye = self._orbit.camera((self.width(), self.height()))
        key = (self._orbit, self.size(), self.devicePixelRatio(), colours)
        if self._floor[0] != key:
            self._floor = key, self._paint_floor(eye)
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._floor[1])
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            figure = shapes.figures(scene)
            _paint_shadow(painter, eye, figure.ends)
            painter.setPen(QPen(QColor(colours.muted), 1))
            painter.drawLines(lines(eye.project(shapes.camera_lines(scene.rig))))
            for index, camera in enumerate(scene.rig):
                x, y = eye.project(camera.centre + np.array([0, 0, 0.17]))
                if abs(x) + abs(y) < 1e5:
                    painter.drawText(QPointF(x - 4, y), camera_letter(index))
            _paint_capsules(painter, eye, figure)
            if len(ghosts := shapes.ghost_lines(scene)):
                painter.setPen(QPen(QColor(colours.text), 1.5))
                painter.drawLines(lines(eye.project(ghosts)))

    def _paint_floor(self, eye: Camera) -> QPixmap:
        colours = theme.current()
        pixmap = QPixmap(self.size() * self.devicePixelRatio())
        pixmap.setDevicePixelRatio(self.devicePixelRatio())
        pieces = shapes.floor_lines()
        shades = np.ceil(FLOOR_SHADES * shapes.floor_strength(pieces))
        with QPainter(pixmap) as painter:
            backdrop = QLinearGradient(0, 0, 0, self.height())
            backdrop.setStops([(0.0, QColor(colours.sky)), (1.0, QColor(colours.floor))])
            painter.fillRect(self.rect(), backdrop)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(colours.grid), 1))
            for shade in range(1, FLOOR_SHADES + 1):
                painter.setOpacity(shade / FLOOR_SHADES)
                painter.drawLines(lines(eye.project(pieces[shades == shade])))
        return pixmap


def _paint_shadow(painter: QPainter, eye: Camera, ends: Array) -> None:
    shadow = QColor(theme.current().floor).darker(160 if theme.current() is theme.DARK else 112)
    if len(ends) and (depth_m := eye.from_world(ends[0, 0])[2]) > NEAREST_M:
        painter.setPen(QPen(shadow, 0.04 * eye.lens.focal_px / depth_m))
        painter.drawLines(lines(eye.project(ends * [1, 1, 0])))


def _paint_capsules(painter: QPainter, eye: Camera, figure: shapes.Capsules) -> None:
    depths_m = eye.from_world(figure.ends)[..., 2]
    order = [index for index in np.argsort(-depths_m.mean(1)) if depths_m[index].min() > NEAREST_M]
    radii = figure.radii[order] * eye.lens.focal_px / depths_m[order]
    shaded = (figure.colours[order, None] * np.array(SHADING)[:, 1:]).clip(0, 1)
    painter.setPen(Qt.PenStyle.NoPen)
    for ((x0, y0), (x1, y1)), (r0, r1), shades in zip(
        eye.project(figure.ends[order]).tolist(), radii.tolist(), shaded.tolist(), strict=True
    ):
        heading = math.atan2(y0 - y1, x1 - x0)
        # The outline leaves each circle where the two have a tangent in common.
        half_deg = math.degrees(math.acos(min(max((r0 - r1) / (math.hypot(x1 - x0, y1 - y0) + 1e-9), -1), 1)))
        first, second = QRectF(x0 - r0, y0 - r0, 2 * r0, 2 * r0), QRectF(x1 - r1, y1 - r1, 2 * r1, 2 * r1)
        outline = QPainterPath()
        outline.arcMoveTo(first, math.degrees(heading) + half_deg)
        outline.arcTo(first, math.degrees(heading) + half_deg, 360 - 2 * half_deg)
        outline.arcTo(second, math.degrees(heading) - half_deg, 2 * half_deg)
        across = QPointF(math.sin(heading), math.cos(heading)) * max(r0, r1)
        across *= math.copysign(1, across.x() + across.y())
        gradient = QLinearGradient(QPointF(x0, y0) - across, QPointF(x0, y0) + across)
        for (place, _), shade in zip(SHADING, shades, strict=True):
            gradient.setColorAt(place, QColor.fromRgbF(*shade))
        painter.fillPath(outline, gradient)
