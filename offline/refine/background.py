"""What the straight edges in each camera's picture say of the rig."""

import itertools

import numpy as np

from calib.background import vanishing
from calib.geometry.camera import Intrinsics
from capture.image.pyramid import Pyramid
from capture.take.reader import StoredTake
from offline.refine.stabilisation import RotationHistory

# The median of a few frames has less noise than one, and less of the person.
FRAMES = 5
EVERY = 4
LONGEST_SIDE_PX = 1920


def background_frame(
    take: StoredTake, camera: int, lens: Intrinsics, rotations: RotationHistory
) -> vanishing.ManhattanFrame | None:
    """For the camera as it first stood; None if there is no video, or it shows no square room."""
    if not take.has_video(camera):
        return None
    frames = list(itertools.islice(take.frames(camera), 0, FRAMES * EVERY, EVERY))
    if not frames:
        return None
    time_s = frames[0].time_s
    still = [frame for frame in frames if np.array_equal(rotations.at(frame.time_s), rotations.at(time_s))]
    greys, scales = zip(*(Pyramid(frame.picture).grey(LONGEST_SIDE_PX) for frame in still), strict=True)
    edges = (vanishing.find_edges(np.median(greys, 0).astype(np.uint8)) + 0.5) * scales[0] - 0.5
    return vanishing.manhattan_frame(rotations.stabilised(edges, time_s), lens)
