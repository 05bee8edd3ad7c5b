"""A small pyqtgraph plot against time, in the window's colours."""

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QFont
from PySide6.QtWidgets import QGraphicsItem

from gui import theme


class TimePlot(pg.PlotWidget):
    """Two curves: one blue and solid, one orange and dashed."""

    def __init__(self, name: str) -> None:
        super().__init__(enableMenu=False)
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.curves = [
            self.plot(pen=pg.mkPen(colour, width=1, style=style), connect="finite", antialias=True)
            for colour, style in ((theme.LEFT, Qt.PenStyle.SolidLine), (theme.RIGHT, Qt.PenStyle.DashLine))
        ]
        for each in self.curves:  # a long take has far more points than pixels, and its cursor moves over them
            each.setDownsampling(auto=True, method="peak")
            each.curve.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
        self.getAxis("left").setWidth(30)
        self.restyle()

    def restyle(self) -> None:
        colours = theme.current()
        font = QFont()
        font.setPixelSize(10)
        self.setBackground(colours.card)
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.setPen(colours.line)
            axis.setTextPen(colours.muted)
            axis.setStyle(tickFont=font, maxTickLevel=0)
