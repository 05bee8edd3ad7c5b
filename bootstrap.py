#!/usr/bin/env python3
"""Installs stereomocap into .venv in this checkout, and then runs it. It needs only Python 3.11 to 3.14.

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
    if arguments in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    sys.path.insert(0, str(CHECKOUT))
    from tools import supported

    problem = supported.problem(supported.this_machine())
    if problem:
        sys.exit("stereomocap: " + problem)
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
    missing = display.missing_libraries(x11=False)
    if missing:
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
    print(f"Installing into {VENV}; the first time takes a few minutes, and about 1.3 GB.", file=sys.stderr)
    # An environment that another Python made is cleared, as its packages would not load.
    clearing = ["--clear"] if is_of_another_python() else []
    if run([sys.executable, "-m", "venv", *clearing, str(VENV)]):
        sys.exit("Python could not make an environment. On Debian and Ubuntu, run: sudo apt-get install python3-venv")
    # Only ready-made wheels: compiling OpenCV takes an hour, where a slightly older release has a wheel.
    pip = [PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "--only-binary", ":all:", "-e", target]
    # Its progress goes to standard error, since the command that follows may print JSON.
    if run([*pip, "--constraint", "constraints.txt"], cwd=CHECKOUT, stdout=sys.stderr):
        print("The tested versions could not be installed here; trying the newest that can.", file=sys.stderr)
        if os.environ.get("CI") or run(pip, cwd=CHECKOUT, stdout=sys.stderr):
            sys.exit("The packages could not be installed; see pip's message above, and check the network.")
    stamp.write_text(digest + target)


def is_of_another_python():
    settings = VENV / "pyvenv.cfg"
    return settings.exists() and f" = {sys.version_info[0]}.{sys.version_info[1]}." not in settings.read_text("utf-8")


def install_system_packages(packages):
    """Installs with apt where there is root or somebody to give sudo a password; elsewhere the tests do without."""
    if not packages or not shutil.which("apt-get"):
        return
    sudo = []
    if os.geteuid() != 0:
        sudo = ["sudo"] if sys.stdin.isatty() else ["sudo", "-n"]
    if sudo and not shutil.which("sudo"):
        return
    print("Installing system packages for the window's tests:", *packages, file=sys.stderr)
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    if run([*apt, "update"]) == 0:
        run([*apt, "install", "--yes", "--no-install-recommends", *packages])


def run(command, cwd=None, stdout=None):
    with subprocess.Popen(command, cwd=cwd, stdout=stdout) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:
                pass  # The child has had Ctrl-C too, and may need a moment to close its take.


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
