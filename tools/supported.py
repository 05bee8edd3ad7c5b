"""Whether stereomocap can be installed on this Python and computer, and if not, what to do instead.

The limits are those of the ready-made wheels of PoseLib, OpenVINO, OpenCV, PyAV and Qt.
This runs before anything is installed, on any Python 3, so it keeps to the standard library and to old syntax.
"""

import collections
import platform
import shutil
import subprocess
import sys
import sysconfig

OLDEST_PYTHON = (3, 11)
NEWEST_PYTHON = (3, 14)
ADVISED_PYTHON = "3.13"
OLDEST_MACOS = (14,)
OLDEST_WINDOWS = (10,)
OLDEST_GLIBC = (2, 28)
# The last Qt for an older glibc does not run on Python 3.14.
OLDEST_GLIBC_FOR_3_14 = (2, 34)
SUPPORTED = "Windows 10 or 11, macOS 14 or newer on Apple silicon, or Linux on x86-64 with glibc 2.28 or newer"

# `target` is what Python was built for, as in "win-amd64". `release` is that of Windows, macOS or glibc.
Machine = collections.namedtuple("Machine", ["python", "is_standard", "target", "release", "is_apple_silicon"])


def this_machine():
    # type: () -> Machine
    target = sysconfig.get_platform()
    is_apple_silicon = False
    if sys.platform == "darwin":
        target = "macosx-" + platform.machine()  # a universal Python runs as one or the other
        release = platform.mac_ver()[0]
        is_apple_silicon = "ARM64" in platform.version()
    elif sys.platform == "win32":
        release = platform.version()
    else:
        library, release = platform.libc_ver()
        release = release if library == "glibc" else ""
    is_standard = (
        platform.python_implementation() == "CPython"
        and sys.maxsize > 2**32
        and not sysconfig.get_config_var("Py_GIL_DISABLED")
    )
    numbers = tuple(int(part) for part in release.split(".") if part.isdigit())
    return Machine(sys.version_info[:2], is_standard, target, numbers, is_apple_silicon)


def problem(machine):
    # type: (Machine) -> str | None
    """One line with the cause and the remedy; None if the machine is supported."""
    return _system_problem(machine) or _python_problem(machine)


def _system_problem(machine):
    # type: (Machine) -> str | None
    target = machine.target
    release = machine.release
    if target in ("win32", "win-arm64"):
        return "this Python is not built for x64: install the 'Windows installer (64-bit)', which also runs on ARM"
    if target == "macosx-x86_64" and machine.is_apple_silicon:
        return "this Python runs under Rosetta: install one for Apple silicon, such as python.org's"
    if target == "macosx-arm64" and release < OLDEST_MACOS:
        return "this macOS is too old: update it to 14 or newer"
    if target == "linux-x86_64" and release >= OLDEST_GLIBC:
        if machine.python >= (3, 14) and release < OLDEST_GLIBC_FOR_3_14:
            return "Qt has no build for this Python on this Linux: " + _python_remedy()
        return None
    if target == "macosx-arm64" or (target == "win-amd64" and release >= OLDEST_WINDOWS):
        return None
    return "the libraries that we need are not built for this computer (" + target + "): use " + SUPPORTED


def _python_problem(machine):
    # type: (Machine) -> str | None
    if not OLDEST_PYTHON <= machine.python <= NEWEST_PYTHON:
        versions = [".".join(map(str, each)) for each in (machine.python, OLDEST_PYTHON, NEWEST_PYTHON)]
        return "this is Python {}, and {} to {} is needed: ".format(*versions) + _python_remedy()
    if not machine.is_standard:
        return "this Python is not the standard 64-bit CPython, with its GIL: " + _python_remedy()
    return None


def _python_remedy():
    # type: () -> str
    """Names a Python that is installed already, if there is one."""
    for version in (ADVISED_PYTHON, "3.12", "3.11"):
        command = ["py", "-" + version] if sys.platform == "win32" else ["python" + version]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if shutil.which(command[0]) and subprocess.call([*command, "--version"], **quiet) == 0:
            return "use `" + " ".join(command) + "` instead, or give pipx or uv `--python " + version + "`"
    return "install Python " + ADVISED_PYTHON + " from python.org and use that, or give uv `--python 3.13`"
