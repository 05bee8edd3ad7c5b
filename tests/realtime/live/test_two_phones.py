"""Two browsers as phones, from the addresses on the terminal to a calibrated rig."""

import contextlib
import re
import signal

import numpy as np
import pytest

from calib.io.files import read_rig
from capture.sources.video_file import VideoFile
from capture.take.reader import StoredTake
from tests.support import chromium
from tests.support.running import Running
from tests.support.scenes import rig_error_deg

pytestmark = pytest.mark.heavy
SETTLED_S = 6.0
SCORED_S = 6.0
# Real phones encode their own pictures. These two share our cores, and at 30 a second would take most of two.
OFFERED_FPS = 15


def test_two_chromium_phones_calibrate_from_the_person(studio, tmp_path):
    with contextlib.ExitStack() as closing:
        cameras = []
        for name in ("cam03", "cam04"):
            frames = VideoFile(studio / f"loop_720p30/{name}.mp4").frames()
            camera = chromium.camera(tmp_path / f"{name}.y4m", (each.picture.rgb() for each in frames), 30, OFFERED_FPS)
            cameras.append(closing.enter_context(camera))
        arguments = ("phone:127.0.0.1", "phone:127.0.0.1", "--headless", "--record", tmp_path / "take")
        running = closing.enter_context(Running("live", *arguments))
        running.wait_for(lambda: "".join(running.lines).count("https://") == 2)
        for address, camera in zip(re.findall(r"https://\S+", "".join(running.lines)), cameras, strict=True):
            closing.enter_context(chromium.phone(address, camera))
        first = running.wait_for(lambda: next((each for each in running.messages if each["state"] == "tracking"), None))
        running.wait_for(lambda: running.messages[-1]["time"] > first["time"] + SETTLED_S + SCORED_S)
        status, summary = running.finish(signal.SIGINT)
    assert status == 0, "".join(running.lines)

    take = StoredTake.open(tmp_path / "take")
    scored = take.row_times() > first["time"] + SETTLED_S
    assert (np.array(take.states())[scored] == "tracking").mean() > 0.9
    assert summary["calibrated"]
    reference = read_rig(studio / "loop_720p30/calibration.toml", [(720, 1280)] * 2, ["cam03", "cam04"])
    assert rig_error_deg(take.rigs()[-1][1], reference) < 4
