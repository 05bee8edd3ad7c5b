"""What the straight edges in each camera's picture say of the rig."""

import itertools

import cv2
import numpy as np

from body.skeleton import Array
from calib import vanishing
from calib.camera import Lens
from capture.take import Take
from offline.steady import Turns

# The median of a few frames has less noise than one, and less of the person.
FRAMES, EVERY = 5, 4
LONGEST_SIDE_PX = 1920


def room_bearing(take: Take, camera: int, lens: Lens, turns: Turns) -> vanishing.Bearing | None:
    """For the camera as it first stood; None if there is no video, or it shows no square room."""
    if not take.has_video(camera):
        return None
    frames = list(itertools.islice(take.frames(camera), 0, FRAMES * EVERY, EVERY))
    if not frames:
        return None
    time_s = frames[0].time_s
    still = [frame for frame in frames if np.array_equal(turns.at(frame.time_s), turns.at(time_s))]
    grey = np.median([cv2.cvtColor(frame.picture.rgb(), cv2.COLOR_RGB2GRAY) for frame in still], 0).astype(np.uint8)
    return vanishing.bearing(turns.steadied(_edges(grey), time_s), lens)


def _edges(grey: np.ndarray) -> Array:
    shrink = max(max(grey.shape) / LONGEST_SIDE_PX, 1.0)
    small = cv2.resize(grey, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    return (vanishing.find_edges(np.asarray(small, np.uint8)) + 0.5) * shrink - 0.5
