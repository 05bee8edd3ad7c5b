"""Sources, clocks, the keypoint detector and the take on disk."""

import sys

if sys.platform == "darwin":
    from capture.macos import import_quietly

    import_quietly("cv2", "av")
