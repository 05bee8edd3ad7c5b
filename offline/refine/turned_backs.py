"""Undoes the long swaps of left and right that a detector makes from behind.

Most begin or end with a jump. One view cannot tell the others from a turn, but the live filter has followed the person
through them in all the views.
"""

import numpy as np

from body.keypoints import KeypointTrack
from body.motion import LONGEST_GAP_FRAMES, Motion, resample
from body.sides import orders_from_behind
from body.swap_continuity import without_whole_swaps
from calib.geometry.camera import RigHistory

# A live rig stands for those of the time that follows it, up to this long.
RIG_EVERY_S = 0.5


def with_backs_mended(track: KeypointTrack, camera: int, live: Motion, rigs: RigHistory) -> KeypointTrack:
    """`track` is in the pixels of that camera."""
    track = without_whole_swaps(track)
    if not rigs or len(live.time_s) < 2:
        return track
    orders = np.tile(np.arange(track.points.shape[1]), (len(track.time_s), 1))
    longest_gap_s = LONGEST_GAP_FRAMES * float(np.median(np.diff(live.time_s)))
    _, chosen = np.unique([time_s // RIG_EVERY_S for time_s, _ in rigs], return_index=True)
    ends_s = [*(rigs[index][0] for index in chosen[1:]), np.inf]
    for index, end_s in zip(chosen, ends_s, strict=True):
        start_s, rig = rigs[index]
        view = rig[camera]
        frames = slice(*np.searchsorted(track.time_s, np.array([start_s, end_s]) - view.offset_s))
        points = resample(live.time_s, live.points, track.time_s[frames] + view.offset_s, longest_gap_s)
        orders[frames] = orders_from_behind(track.points[frames], view.project(points), points, view.centre)
    return track.reordered(orders)
