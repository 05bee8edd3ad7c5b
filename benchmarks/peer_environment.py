"""Runs MediaPipe in an environment of its own, which is made on first use: MediaPipe needs an old NumPy."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from capture.detect.models.weights import cache_folder

REQUIREMENT = "mediapipe==0.10.21"
FOLDER = Path(os.environ.get("STEREOMOCAP_PEER") or cache_folder() / "peer")


def run_peer(*videos: Path, script: str = "peer.py") -> dict[str, Any]:
    """What it prints: for peer.py, the `rate` in frames a second, and `landmarks` (frame, video, landmark, xy)."""
    python = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists() or subprocess.run([python, "-c", "import mediapipe"], capture_output=True).returncode:
        print(f"Installing {REQUIREMENT} into {FOLDER} ...", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", FOLDER], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
    # The peer chooses its own number of threads.
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = [python, "-I", Path(__file__).with_name(script), *videos]
    return json.loads(subprocess.run(command, capture_output=True, check=True, env=environment).stdout)
