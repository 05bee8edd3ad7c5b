"""Installs the outside programs that the heavy tests open our exports in. They take about 3 GB, and need Python 3.11
(Blender 4.5 is built for no other) and Node.js.

    python3.11 tools/install_checkers.py FOLDER
    STEREOMOCAP_CHECKERS=FOLDER python3 bootstrap.py test -m heavy
"""

import os
import subprocess
import sys
from pathlib import Path

# Blender and the rest want different releases of NumPy, so each group has an environment of its own.
ENVIRONMENTS = {"blender": ["bpy==4.5.*"], "science": ["opensim==4.6", "aniposelib==0.8.0", "ezc3d==1.7.2"]}
GLTF_VALIDATOR = "gltf-validator@2.0.0-dev.3.10"


def python_of(folder: Path, environment: str) -> Path:
    return folder / environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(folder: Path) -> None:
    for name, packages in ENVIRONMENTS.items():
        subprocess.run([sys.executable, "-m", "venv", folder / name], check=True)
        subprocess.run([python_of(folder, name), "-m", "pip", "install", "--quiet", *packages], check=True)
    subprocess.run(["npm", "install", "--prefix", folder / "gltf", GLTF_VALIDATOR], check=True, shell=os.name == "nt")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    install(Path(sys.argv[1]).resolve())
