import os
import shutil
import subprocess
import sys

import platformdirs
import pytest


@pytest.fixture(scope="session")
def screen():
    """The environment of a screen for windows: on Linux, an Xvfb that ends when this process lets go of it."""
    if sys.platform != "linux":
        return {}
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    ours, theirs = os.pipe()
    command = ["Xvfb", "-displayfd", str(theirs), "-screen", "0", "1366x768x24", "-nolisten", "tcp", "-terminate"]
    subprocess.Popen(command, pass_fds=[theirs], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    os.close(theirs)
    with os.fdopen(ours) as answer:
        return {"DISPLAY": f":{answer.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}


@pytest.fixture(scope="session")
def qapp(screen):
    from PySide6.QtCore import Qt

    from gui.app import application

    with pytest.MonkeyPatch.context() as patch:
        for name, value in screen.items():
            patch.setenv(name, value)
        app = application()
    app.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    return app


@pytest.fixture
def recordings(tmp_path, monkeypatch):
    """The window keeps its takes and its memory in a scratch folder, and finds no webcam."""
    for module in ("capture.take.take_files", "gui.takes.page", "gui.live.recording"):
        monkeypatch.setattr(f"{module}.recordings_folder", lambda: tmp_path / "recordings")
    monkeypatch.setattr(platformdirs, "user_config_path", lambda *_, **__: tmp_path / "config")
    monkeypatch.setattr("gui.start.page.list_webcams", list)
    return tmp_path / "recordings"


@pytest.fixture
def open_window(qtbot, recordings):
    from gui.window import Window

    def opened(session=None):
        window = Window(session)
        qtbot.addWidget(window)
        with qtbot.waitActive(window, timeout=60_000):
            window.show()
            window.activateWindow()
        return window

    return opened
