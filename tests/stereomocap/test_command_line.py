import json
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from stereomocap.cli import run

CHECKOUT = Path(__file__).resolve().parents[2]


def test_help_lists_the_commands_without_importing_anything_slow():
    command = [sys.executable, "-X", "importtime", "-m", "stereomocap", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {"demo", "live", "track", "refine", "export"} <= set(done.stdout.split())
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not imported & {"numpy", "cv2", "scipy", "av", "PySide6", "openvino"}


def test_doctor_prints_what_a_bug_report_needs():
    done = subprocess.run([sys.executable, "-m", "stereomocap", "doctor", "--json"], capture_output=True, check=True)
    report = json.loads(done.stdout)
    assert report["system"]["python"].endswith(platform.python_version())
    assert report["packages"]["numpy"] == metadata.version("numpy")
    assert 1 <= report["processor"]["cores"] <= os.cpu_count()
    assert report["network"]["time_ms"] > 0
    assert report["cameras"] and report["display"]


def test_doctor_reports_a_broken_part_and_goes_on(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("stereomocap.diagnosis._display", lambda: {"screens": "one"})
    assert run(["doctor", "--model", str(tmp_path / "missing.onnx")]) == 0
    network, rest = capsys.readouterr().out.split("\nNetwork\n")[1].split("\nCameras\n")
    assert network.split()[0] == "problem" and "missing.onnx" in network
    assert rest.split()[-2:] == ["screens", "one"]


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_the_demo_outside_the_checkout(tmp_path, kind):
    def execute(*command):
        return subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout

    target = f"git+{CHECKOUT.as_uri()}"
    if kind == "wheel":
        execute(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, CHECKOUT)
        (target,) = tmp_path.glob("*.whl")
    execute(sys.executable, "-m", "venv", "environment")
    scripts = tmp_path / "environment" / ("Scripts" if sys.platform == "win32" else "bin")
    execute(scripts / "python", "-m", "pip", "install", "--quiet", "--only-binary", ":all:", target)
    (tmp_path / "capture.py").write_text("raise SystemExit('a user\\'s file of the same name was imported')")
    summary = json.loads(execute(scripts / "stereomocap", "demo", "--headless", "--seconds", "30", "--json"))
    assert summary["error_mm"] < 150
