"""Our other packages have plain names, such as `calib`, so a user's file of the same name can be found first."""

import importlib.util
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def require(*packages: str) -> None:
    """Raises ImportError, saying what to rename, unless each name leads to our package. No user's file is run."""
    for name in packages:
        if name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None)
        else:
            found = getattr(importlib.util.find_spec(name), "origin", None)
        if found and (path := Path(found).resolve()).parent != ROOT / name:
            culprit = path.parent if path.stem == "__init__" else path
            raise ImportError(
                f"{culprit} hides stereomocap's own package `{name}`: rename it, for example to my_{culprit.name}",
                name=name,
                path=str(culprit),
            )


def leave_out_working_folder() -> None:
    """`python -m` looks for modules in the working folder first, and the command line needs none of the user's."""
    if sys.path[0] == os.getcwd() and Path.cwd().resolve() != ROOT:
        del sys.path[0]
