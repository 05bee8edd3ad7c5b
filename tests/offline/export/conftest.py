import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support.exported import known_take
from tests.support.gestures import gesture_take
from tests.support.group import group_take
from tools.install_checkers import python_of

OUTSIDE = Path(__file__).parent / "outside"


@pytest.fixture(scope="session")
def known(tmp_path_factory):
    return known_take(tmp_path_factory.mktemp("known") / "take")


@pytest.fixture(scope="session")
def gestures(tmp_path_factory):
    return gesture_take(tmp_path_factory.mktemp("gestures") / "take")


@pytest.fixture(scope="session")
def group(tmp_path_factory):
    return group_take(tmp_path_factory.mktemp("group") / "take")


@pytest.fixture(scope="session")
def checkers():
    folder = os.environ.get("STEREOMOCAP_CHECKERS")
    if not folder:
        pytest.skip("needs the outside programs: see tools/install_checkers.py")
    return Path(folder)


@pytest.fixture
def outside(checkers, tmp_path, monkeypatch):
    """Runs a script of `outside/` with the program that it is for, and gives what it found."""
    monkeypatch.setenv(
        "STEREOMOCAP_BLENDER", os.environ.get("STEREOMOCAP_BLENDER") or str(python_of(checkers, "blender"))
    )

    def run(script, *arguments):
        python = python_of(checkers, "blender" if script.startswith("blender") else "science")
        found = tmp_path / "found.json"
        found.unlink(missing_ok=True)
        done = subprocess.run(
            ["node" if script.endswith(".js") else python, OUTSIDE / script, found, *map(str, arguments)],
            env=os.environ | {"NODE_PATH": str(checkers / "gltf" / "node_modules")},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert found.exists(), done.stdout + done.stderr
        return json.loads(found.read_text())

    return run
