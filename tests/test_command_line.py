import json
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]


def test_help_lists_the_commands_without_importing_anything_slow():
    command = [sys.executable, "-X", "importtime", "-m", "stereomocap", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {"demo", "live", "track", "refine", "export"} <= set(done.stdout.split())
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert not imported & {"numpy", "cv2", "scipy", "av", "PySide6", "openvino"}


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_an_install_runs_the_demo_outside_the_checkout(tmp_path, kind):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout

    target = f"git+{CHECKOUT.as_uri()}"
    if kind == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, CHECKOUT)
        (target,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "environment")
    scripts = tmp_path / "environment" / ("Scripts" if sys.platform == "win32" else "bin")
    run(scripts / "python", "-m", "pip", "install", "--quiet", target)
    (tmp_path / "capture.py").write_text("raise SystemExit('a user\\'s file of the same name was imported')")
    summary = json.loads(run(scripts / "stereomocap", "demo", "--headless", "--seconds", "30", "--json"))
    assert summary["error_mm"] < 150
