#!/usr/bin/env python3
"""Installs stereomocap into .venv in this checkout, and then runs it. It needs only Python 3.11 or newer.

python3 bootstrap.py demo          install, and run the demo
python3 bootstrap.py test [...]    install with the test tools, and run the tests; the rest goes to pytest
python3 bootstrap.py install       install with the test tools, and stop
python3 bootstrap.py [...]         install, and run stereomocap with these arguments
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent
VENV = CHECKOUT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
# Debian packages that the tests use, each with a file that shows it is there.
TEST_PACKAGES = {
    "xvfb": "bin/Xvfb",
    "libgl1-mesa-dri": "lib/*/dri/swrast_dri.so",
    "libglx-mesa0": "lib/*/libGLX_mesa.so.0",
    "fonts-dejavu-core": "share/fonts/truetype/dejavu/DejaVuSans.ttf",
}


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("stereomocap needs Python 3.11 or newer; get it from https://www.python.org/downloads/")
    if arguments in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    sys.path.insert(0, str(CHECKOUT))
    from gui import display

    developing = arguments[:1] in (["test"], ["install"])
    install_python_packages(".[dev]" if developing else ".")
    if not developing:
        return run([PYTHON, "-m", "stereomocap", *arguments])

    packages = [display.LIBRARIES[name][0] for name in display.missing_libraries()]
    install_system_packages(
        packages + [name for name, file in TEST_PACKAGES.items() if not any(Path("/usr").glob(file))]
    )
    if arguments[0] == "install":
        return 0
    without_qt = []
    if missing := display.missing_libraries(x11=False):
        print(f"Leaving out the window's tests. To include them, run: {display.install_line(missing)}", flush=True)
        without_qt = ["-p", "no:pytest-qt", "--ignore", "tests/gui"]
    return run([PYTHON, "-m", "pytest", "-n", "2", "--dist", "loadfile", *without_qt, *arguments[1:]], cwd=CHECKOUT)


def install_python_packages(target):
    """Does nothing if the same requirements were installed last time."""
    requirements = b"".join((CHECKOUT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(requirements + bytes(CHECKOUT)).hexdigest()
    stamp = VENV / "installed"
    if os.path.exists(PYTHON) and stamp.exists() and stamp.read_text() in (digest + target, digest + ".[dev]"):
        return
    print(f"Installing into {VENV}; the first time takes a few minutes.", file=sys.stderr)
    if run([sys.executable, "-m", "venv", str(VENV)]):
        sys.exit("Python could not make an environment. On Debian and Ubuntu, run: sudo apt-get install python3-venv")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--prefer-binary", "-e", target]
    if run([*pip, "--constraint", "constraints.txt"], cwd=CHECKOUT):
        print("The tested versions could not be installed here; trying the newest that can.", file=sys.stderr)
        if os.environ.get("CI") or run(pip, cwd=CHECKOUT):
            sys.exit("The packages could not be installed; see pip's message above, and check the network.")
    stamp.write_text(digest + target)


def install_system_packages(packages):
    """Installs with apt where there is root or somebody to give sudo a password; elsewhere the tests do without."""
    if not packages or not shutil.which("apt-get"):
        return
    sudo = [] if os.geteuid() == 0 else ["sudo"] if sys.stdin.isatty() else ["sudo", "-n"]
    if sudo and not shutil.which("sudo"):
        return
    print("Installing system packages for the window's tests:", *packages, file=sys.stderr)
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    if run([*apt, "update"]) == 0:
        run([*apt, "install", "--yes", "--no-install-recommends", *packages])


def run(command, cwd=None):
    with subprocess.Popen(command, cwd=cwd) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                pass  # The child has had Ctrl-C too, and may need a moment to close its take.


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
