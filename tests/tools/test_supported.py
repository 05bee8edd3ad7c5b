"""Who is told that they cannot install, and what to do about it."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tools import supported
from tools.supported import Machine

CHECKOUT = Path(__file__).resolve().parents[2]
WINDOWS = Machine((3, 13), True, "win-amd64", (10, 0, 26100), False)
MAC = Machine((3, 13), True, "macosx-arm64", (14, 2), True)
LINUX = Machine((3, 13), True, "linux-x86_64", (2, 28), False)


@pytest.mark.parametrize(
    "machine",
    [WINDOWS, MAC, LINUX, MAC._replace(python=(3, 14)), LINUX._replace(python=(3, 11)), supported.this_machine()],
)
def test_a_supported_machine_is_let_through(machine):
    assert supported.problem(machine) is None


@pytest.mark.parametrize(
    ("machine", "words"),
    [
        (WINDOWS._replace(python=(3, 15)), "this is Python 3.15, and 3.11 to 3.14 is needed: "),
        (MAC._replace(python=(3, 9)), "this is Python 3.9"),
        (WINDOWS._replace(is_standard=False), "standard 64-bit CPython"),
        (WINDOWS._replace(target="win-arm64"), "Windows installer (64-bit)"),
        (WINDOWS._replace(release=(6, 3)), "use Windows 10 or 11"),
        (MAC._replace(target="macosx-x86_64"), "under Rosetta"),
        (MAC._replace(target="macosx-x86_64", is_apple_silicon=False), "on Apple silicon"),
        (MAC._replace(release=(13, 6)), "update it to 14"),
        (LINUX._replace(target="linux-aarch64"), "Linux on x86-64"),
        (LINUX._replace(release=()), "glibc 2.28"),
        (LINUX._replace(python=(3, 14)), "--python 3.1"),
    ],
)
def test_any_other_gets_the_cause_and_the_remedy(machine, words):
    assert words in supported.problem(machine)


def test_pip_is_told_the_same_range_of_pythons():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["requires-python"] == f">=3.{supported.OLDEST_PYTHON[1]},<3.{supported.NEWEST_PYTHON[1] + 1}"


def test_bootstrap_stops_before_it_installs_anything(tmp_path):
    (tmp_path / "tools").mkdir()
    for name in ("bootstrap.py", "tools/supported.py"):
        (tmp_path / name).write_bytes((CHECKOUT / name).read_bytes())
    script = "import sys, bootstrap; sys.version_info = (3, 99, 0); bootstrap.main(['demo'])"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("stereomocap: this is Python 3.99")
    assert not (tmp_path / ".venv").exists()
