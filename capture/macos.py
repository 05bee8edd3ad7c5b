"""What macOS needs before its cameras can be used. No other system needs any of it.

`AVFoundation` is PyObjC's, which cv2-enumerate-cameras installs there.
"""

import importlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable

from stereomocap_base.errors import UserError

# AVAuthorizationStatus.
UNDECIDED = 0
AUTHORISED = 3
ASKING_EVERY_S = 0.1


def await_camera_permission(stop: threading.Event, notify: Callable[[str], None]) -> None:
    """Returns when the user has allowed cameras, or at `stop`. OpenCV asks too, but fails without waiting."""
    import AVFoundation

    def status() -> int:
        return int(AVFoundation.AVCaptureDevice.authorizationStatusForMediaType_(AVFoundation.AVMediaTypeVideo))

    if status() == UNDECIDED:
        notify("macOS is asking whether the camera may be used: press Allow")
        AVFoundation.AVCaptureDevice.requestAccessForMediaType_completionHandler_(
            AVFoundation.AVMediaTypeVideo, lambda granted: None
        )
    while status() == UNDECIDED:
        if stop.wait(ASKING_EVERY_S):
            return
    if status() != AUTHORISED:
        raise UserError(
            "macOS does not let this program use cameras: allow your terminal in System Settings > "
            "Privacy & Security > Camera, and start it again"
        )


def run_main_loop() -> None:
    """Lets macOS deliver its news of cameras that come and go, which only the main thread's run loop receives.

    Qt runs that loop. With no window, whatever the main thread waits in must call this now and then.
    """
    if (foundation := sys.modules.get("AVFoundation")) and threading.current_thread() is threading.main_thread():
        foundation.NSRunLoop.currentRunLoop().runUntilDate_(foundation.NSDate.dateWithTimeIntervalSinceNow_(0))


def import_quietly(*modules: str) -> None:
    """OpenCV and PyAV each bundle FFmpeg's capture classes, and the system warns of every twin on standard error.

    We use neither copy. Anything else that is written meanwhile is passed on.
    """
    if sys.stderr is None:
        return
    with tempfile.TemporaryFile() as written:
        usual = os.dup(2)
        os.dup2(written.fileno(), 2)
        try:
            for module in modules:
                importlib.import_module(module)
        finally:
            os.dup2(usual, 2)
            os.close(usual)
            written.seek(0)
            os.write(2, b"".join(line for line in written if b"is implemented in both" not in line))
