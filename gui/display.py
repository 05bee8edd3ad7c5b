"""Whether a window can be opened here, found out without Qt, which aborts the process when it cannot start.

bootstrap.py imports this before anything is installed, so it needs only the standard library.
"""

import ctypes
import os
import shlex
import shutil
import sys

from stereomocap_base.errors import UserError

# What Qt needs from a Linux system: each library, and its package for apt and for pacman.
CORE_LIBRARIES = {
    "libEGL.so.1": ("libegl1", "libglvnd"),
    "libGL.so.1": ("libgl1", "libglvnd"),
    "libdbus-1.so.3": ("libdbus-1-3", "dbus"),
    "libfontconfig.so.1": ("libfontconfig1", "fontconfig"),
    "libglib-2.0.so.0": ("libglib2.0-0", "glib2"),
    "libxkbcommon.so.0": ("libxkbcommon0", "libxkbcommon"),
}
X11_LIBRARIES = {
    "libX11-xcb.so.1": ("libx11-xcb1", "libx11"),
    "libxcb-cursor.so.0": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm.so.4": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-image.so.0": ("libxcb-image0", "xcb-util-image"),
    "libxcb-keysyms.so.1": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-randr.so.0": ("libxcb-randr0", "libxcb"),
    "libxcb-render-util.so.0": ("libxcb-render-util0", "xcb-util-renderutil"),
    "libxcb-shape.so.0": ("libxcb-shape0", "libxcb"),
    "libxcb-sync.so.1": ("libxcb-sync1", "libxcb"),
    "libxcb-xfixes.so.0": ("libxcb-xfixes0", "libxcb"),
    "libxkbcommon-x11.so.0": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
}
LIBRARIES = CORE_LIBRARIES | X11_LIBRARIES


def has_display() -> bool:
    if sys.platform != "linux":
        return True
    return any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))


def missing_libraries(x11: bool = True) -> list[str]:
    if sys.platform != "linux":
        return []
    return [name for name in (LIBRARIES if x11 else CORE_LIBRARIES) if not _loads(name)]


def install_line(libraries: list[str]) -> str:
    """The command that installs these libraries on this system."""
    if shutil.which("apt-get") is None:
        if shutil.which("pacman"):
            return "sudo pacman -S " + " ".join(sorted({LIBRARIES[name][1] for name in libraries}))
        for installer in filter(shutil.which, ("dnf", "zypper")):
            return shlex.join(["sudo", installer, "install", *(f"{name}()(64bit)" for name in libraries)])
    return "sudo apt-get install " + " ".join(LIBRARIES[name][0] for name in libraries)


def check() -> None:
    """Raises UserError, with the remedy, unless Qt can be expected to start."""
    if not has_display():
        raise UserError("there is no display for the window; use a desktop, or run `live` or `demo` with --headless")
    usual = "wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb"
    x11 = sys.platform == "linux" and (os.environ.get("QT_QPA_PLATFORM") or usual).startswith("xcb")
    if missing := missing_libraries(x11):
        raise UserError(f"the window needs system libraries that are missing; run: {install_line(missing)}")
    if x11 and not _x_server_answers():
        raise UserError(
            f"the display {os.environ.get('DISPLAY')!r} does not answer; correct DISPLAY, or use --headless"
        )


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _x_server_answers() -> bool:
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    failed = xcb.xcb_connection_has_error(connection)
    xcb.xcb_disconnect(connection)
    return not failed
