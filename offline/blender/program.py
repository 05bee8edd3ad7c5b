"""Finds Blender and runs a job in it, as a process of its own."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Generator
from pathlib import Path
from typing import Any

from offline.blender.inside.protocol import DONE, FAILED, FRAME
from stereomocap_base.errors import UserError

VARIABLE = "STEREOMOCAP_BLENDER"
SCRIPT = Path(__file__).parent / "inside" / "start.py"
_INSTALLED = (("/Applications", "Blender*.app/Contents/MacOS/Blender"), ("C:/Program Files", "Blender*/*/blender.exe"))


def find_blender() -> list[str]:
    """The command that runs our script: with Blender, or with a Python that has its module."""
    if named := os.environ.get(VARIABLE):
        program = shutil.which(named)
        if program is None:
            raise UserError(f"{VARIABLE} is {named!r}, which is not a program: set it to Blender's path, or unset it")
    else:
        installed = [str(path) for folder, pattern in _INSTALLED for path in sorted(Path(folder).glob(pattern))]
        module = sys.executable if importlib.util.find_spec("bpy") else None
        program = shutil.which("blender") or (installed[-1] if installed else module)
    if program is None:
        raise UserError(
            f"Blender was not found: install it from blender.org (set {VARIABLE} to its path if it is not on PATH), "
            "or on Python 3.13 install stereomocap's `blender` extra; .glb and .bvh need neither"
        )
    if Path(program).name.lower().startswith("python"):
        return [program, str(SCRIPT)]
    return [program, "--background", "--factory-startup", "--disable-autoexec", "--python", str(SCRIPT), "--"]


def run_job(job: dict[str, Any]) -> Generator[Path, None, None]:
    """Runs the job, and gives each picture as it is rendered. A picture is gone once the next is asked for."""
    command = find_blender()
    with tempfile.TemporaryDirectory(prefix="stereomocap-") as scratch:
        job_file = Path(scratch, "job.json")
        job_file.write_text(json.dumps(job, default=lambda array: array.round(6).tolist()), "utf-8")
        process = subprocess.Popen(
            [*command, str(job_file)], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        last = deque(["it said nothing"], maxlen=1)
        try:
            for raw in process.stdout or ():
                line = raw.decode(errors="replace").strip()
                if line == DONE:
                    return
                if line.startswith(FAILED):
                    raise UserError(json.loads(line.removeprefix(FAILED)))
                if line.startswith(FRAME):
                    picture = Path(scratch, line.removeprefix(FRAME))
                    yield picture
                    picture.unlink()
                elif line and line != "Blender quit":
                    last.append(line)
        finally:
            with process:
                process.kill()
    raise UserError(f"Blender stopped early ({last[0][:200]}): use 3.4 or newer, and no older than the rig's file")
