"""Starts Qt and shows the window. Call `gui.display.check` before importing this."""

import os
import sys
from types import TracebackType

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QSurfaceFormat
from PySide6.QtWidgets import QApplication

from gui.scene.view import opengl_renderer
from gui.window import Window
from realtime.processes.signals import signals_noted
from realtime.session import Session
from stereomocap_base.errors import DEBUG_VARIABLE

SIGNALS_EVERY_MS = 100


def application() -> QApplication:
    if isinstance(running := QApplication.instance(), QApplication):
        return running
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_ShareOpenGLContexts)  # pyqtgraph's views share shaders
    if sys.platform == "darwin":
        modern = QSurfaceFormat()
        modern.setProfile(QSurfaceFormat.OpenGLContextProfile.CoreProfile)
        modern.setVersion(4, 1)
        QSurfaceFormat.setDefaultFormat(modern)
    made = QApplication(["stereomocap"])
    made.setStyle("Fusion")
    return made


def describe_screens() -> dict[str, object]:
    """What Qt makes of this display."""
    app = application()
    sizes = [f"{each.size().width()}x{each.size().height()} at {each.devicePixelRatio():g}x" for each in app.screens()]
    return {"qt_platform": app.platformName(), "screens": ", ".join(sizes), "opengl": opengl_renderer() or "none"}


def run(session: Session | None = None) -> None:
    """Returns when the window closes, at Ctrl-C, or when `session` ends by itself. The session is then stopped."""
    with signals_noted() as signals:
        app = application()
        window = Window(session)

        def show_fault(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
            if os.environ.get(DEBUG_VARIABLE):
                sys.__excepthook__(kind, error, trace)
            window.notices.fail(error if isinstance(error, Exception) else repr(error))

        signal_timer = QTimer(window, interval=SIGNALS_EVERY_MS)
        signal_timer.timeout.connect(lambda: signals and window.close())
        signal_timer.start()
        usual_hook = sys.excepthook
        sys.excepthook = show_fault
        try:
            window.show()
            app.exec()
        finally:
            sys.excepthook = usual_hook
            window.close()
