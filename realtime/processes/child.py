"""Helper processes of our own, which Ctrl-C does not reach and which cannot outlive us, even after `kill -9`."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Sequence

from body.errors import DEBUG_VARIABLE

# A frame's matrices are small, and threaded linear algebra would only fight the detector for the cores.
SINGLE_THREADED = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Frames come first, but slow work beside them still gets a third of a frame's share of a busy core.
NICENESS = 5


def give_way() -> None:
    """Lets other threads go before this one. Elsewhere than on Linux it would slow the whole process."""
    if sys.platform == "linux":
        os.nice(NICENESS)


def spawn(module: str, descriptors: Sequence[int] = ()) -> "subprocess.Popen[bytes]":
    """Runs `module`, which must end when its standard input does, and which inherits `descriptors`.

    `multiprocessing` is not used, because it would run the user's script again in the child.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if os.environ.get(DEBUG_VARIABLE) else subprocess.DEVNULL,
        env=os.environ | SINGLE_THREADED | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        pass_fds=descriptors,
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def end(process: "subprocess.Popen[bytes]") -> None:
    """The helpers hold nothing that could be lost, so they are not asked first."""
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            if pipe:
                pipe.close()
