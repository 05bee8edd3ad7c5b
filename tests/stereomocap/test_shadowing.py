"""A user's file may have the name of one of our packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["calib.py", "body.py", "capture/__init__.py"])
def test_a_script_is_told_what_to_rename_and_the_file_is_not_run(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("raise SystemExit('it was run')")
    (tmp_path / "script.py").write_text("import stereomocap\nstereomocap.track")
    last_line = python(tmp_path, "script.py").stderr.splitlines()[-1]
    culprit = name.partition("/")[0]
    assert last_line.startswith("ImportError: ")
    assert f"{os.sep}{culprit} hides stereomocap's own package" in last_line
    assert last_line.endswith(f"rename it, for example to my_{culprit}")


def test_what_a_script_does_not_need_may_keep_its_name(tmp_path):
    (tmp_path / "gui.py").write_text("NAME = 'mine'")
    (tmp_path / "capture").mkdir()  # a folder of videos
    (tmp_path / "script.py").write_text("import gui\nfrom stereomocap import *\nprint(gui.NAME, live.__name__)")
    assert python(tmp_path, "script.py").stdout.split() == ["mine", "live"]


def test_the_command_line_runs_beside_any_such_file(tmp_path):
    for name in ("calib", "gui", "body", "realtime"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('it was run')")
    done = python(tmp_path, "-m", "stereomocap", "demo", "--headless", "--seconds", "0.5")
    assert done.returncode == 0, done.stderr
