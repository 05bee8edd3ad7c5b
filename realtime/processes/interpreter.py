"""Settings for a whole process that handles frames. They are for our own processes: a library call leaves them be."""

import sys

import cv2

# By default a thread that wants the interpreter waits 5 ms for it, and a frame changes hands many times.
SWITCH_INTERVAL_S = 0.001


def share_cores() -> None:
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    cv2.setNumThreads(1)  # every camera has a thread already, and OpenCV's own would spin against them
