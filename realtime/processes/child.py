"""Helper processes of our own, which Ctrl-C does not reach and which cannot outlive us, even after `kill -9`.

Every helper is started by `spawn`, and begins in this module's `_main`.
"""

import contextlib
import importlib
import os
import subprocess
import sys
from collections.abc import Sequence
from typing import IO

from realtime.processes import logs
from stereomocap_base.errors import DEBUG_VARIABLE

# A frame's matrices are small, and threaded linear algebra would only fight the detector for the cores.
SINGLE_THREADED = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def spawn(module: str, descriptors: Sequence[int] = ()) -> "subprocess.Popen[bytes]":
    """Runs `module.serve(orders, answers)` in a new process, which inherits `descriptors`.

    `orders` reads the returned process's `stdin`, and `answers` writes to its `stdout`.
    `serve` must end when `orders` does.
    `multiprocessing` is not used, because it would run the user's script again in the child.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if os.environ.get(DEBUG_VARIABLE) or logs.is_verbose() else subprocess.DEVNULL,
        env=os.environ | SINGLE_THREADED | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        pass_fds=descriptors,
        process_group=0,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def send_orders(process: "subprocess.Popen[bytes]", line: bytes) -> None:
    """Writes one line to the helper. If it has died, the caller finds out when no answer comes."""
    assert process.stdin
    with contextlib.suppress(OSError, ValueError):
        process.stdin.write(line + b"\n")
        process.stdin.flush()


def wait_until_closed(orders: IO[bytes]) -> None:
    """In a helper that has read its orders: returns when the parent closes the pipe, or dies."""
    with contextlib.suppress(OSError):
        orders.read()


def end(process: "subprocess.Popen[bytes]") -> None:
    """Kills a helper and closes its pipes. It holds nothing that could be lost, so it is not asked to stop first."""
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            if pipe:
                pipe.close()


def _main(module: str) -> None:
    """Moves both pipes off the standard descriptors before any library is loaded.

    Windows serialises calls on a pipe, and the Fortran runtime in NumPy and SciPy examines descriptor 0 as it loads.
    While a thread waited there for orders, any such import would hang.
    Whatever a library prints goes to standard error, not among the answers.
    """
    orders = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    logs.configure()
    importlib.import_module(module).serve(orders, answers)
    os._exit(0)  # an orderly exit would wait for the thread that reads `orders`


if __name__ == "__main__":
    _main(sys.argv[1])
