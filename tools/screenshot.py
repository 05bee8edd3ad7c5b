"""Makes docs/window.png from the demo. It needs a display and a quiet machine.

xvfb-run python -m tools.screenshot
"""

import os
import tempfile
from pathlib import Path

from capture.sources.demo.cameras import Demo
from gui.app import application
from gui.window import Window
from realtime.processes.interpreter import tune_for_frames
from realtime.session import Session
from realtime.settings import Settings
from tests.support.driving import until

PICTURE = Path(__file__).parents[1] / "docs" / "window.png"
SIZE = (1366, 728)
# By then the calibration has a history, and the performer is facing the cameras with arms raised.
TIME_S = 16.1


def main() -> None:
    tune_for_frames()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CONFIG_HOME"] = scratch
        application()
        session = Session(Demo().sources(), Settings(height_m=Demo().height_m))
        window = Window(session)
        window.resize(*SIZE)
        window.show()
        until(lambda: session.pose and session.pose.time_s >= TIME_S)
        window.grab().save(str(PICTURE))
        window.close()


if __name__ == "__main__":
    main()
