"""The script that Blender is given. Its last argument is the job's file."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).resolve().parents[3]))  # last, so that Blender keeps its own NumPy
    from offline.blender.inside.job import run

    run(Path(sys.argv[-1]))
