"""Settings for a whole process that handles frames. They are for our own processes: a library call leaves them be."""

import ctypes
import functools
import os
import sys
import threading
import time
from collections.abc import Callable

import cv2

# By default a thread that wants the interpreter waits 5 ms for it, and a frame changes hands many times.
SWITCH_INTERVAL_S = 0.001
# glibc keeps what is freed, such as the 90 MB from describing a background, until it is asked to give it back.
TRIM_EVERY_S = 5.0
# Frames come first, but slow work beside them still gets a third of a frame's share of a busy core.
NICENESS = 5


@functools.cache
def tune_for_frames() -> None:
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    cv2.setNumThreads(1)  # every camera has a thread already, and OpenCV's own would spin against them
    if sys.platform == "win32":
        ctypes.windll.winmm.timeBeginPeriod(1)  # else every timed wait, the switch interval too, takes up to 15.6 ms
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        threading.Thread(target=_keep_trimming, args=(trim,), name="trim", daemon=True).start()


def lower_thread_priority() -> None:
    """Lets other threads go before this one. Elsewhere than on Linux it would slow the whole process."""
    if sys.platform == "linux":
        os.nice(NICENESS)


def _keep_trimming(trim: Callable[[ctypes.c_size_t], int]) -> None:
    while True:
        time.sleep(TRIM_EVERY_S)
        trim(ctypes.c_size_t(0))
