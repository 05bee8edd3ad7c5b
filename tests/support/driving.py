"""Uses the window as a person does."""

import numpy as np
from PySide6.QtCore import QEventLoop, Qt, QTimer
from PySide6.QtGui import QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QFileDialog, QLineEdit

PATIENCE_S = 180


def until(condition, window=None):
    """Lets the window run until `condition` holds. QTest's own waits would starve the session's threads."""
    loop = QEventLoop()
    for _ in range(50 * PATIENCE_S):
        if result := condition():
            return result
        QTimer.singleShot(20, loop.quit)
        loop.exec()
    raise AssertionError(f"it never happened; the window says: {window and window.notices.text.text()!r}")


def click(button):
    until(lambda: button.isVisible() and button.isEnabled(), button.window())
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def enter(field, text):
    field.selectAll()
    QTest.keyClicks(field, str(text))
    QTest.keyClick(field, Qt.Key.Key_Return)


def answer_dialog(window, path):
    dialog = until(lambda: next((each for each in window.findChildren(QFileDialog) if each.isVisible()), None))
    dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
    dialog.accept()


def says(window, words):
    until(lambda: window.notices.isVisible() and words in window.notices.text.text(), window)


def pixels(widget):
    """(row, column, rgb)."""
    image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBX8888)
    return np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)[..., :3].astype(int)
