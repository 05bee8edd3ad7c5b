"""Hands whose angles are known exactly, on the arms of the procedural performer."""

import numpy as np

from body.hands import model
from body.hands.model import Articulation, HandShape
from body.hands.skeleton import ARMS
from stereomocap_base.arrays import Array

# In degrees, in the order of `model.IS_FREE`: the thumb's five angles, and then four for each finger.
_CURLED = (80, 0, 95, 55)
_THUMB_ACROSS = (20, -25, 40, 0, 40)
GESTURES = {
    "flat": np.radians([0, -5, 0, 0, 0, 0, -8, 0, 0, 0, 0, 0, 0, 0, 7, 0, 0, 0, 16, 0, 0]),
    "fist": np.radians([*_THUMB_ACROSS, *_CURLED * 4]),
    "pointing": np.radians([*_THUMB_ACROSS, 5, 0, 0, 0, *_CURLED * 3]),
}
GESTURE_S = 1.5
CHANGE_S = 0.3  # the last part of each, in which it turns into the next


def gesture_angles(time_s: Array) -> Array:
    """(frame, side, angle): each hand makes the `GESTURES` in turn, and the right is one ahead of the left."""
    turns, within_s = np.divmod(time_s[:, None] + GESTURE_S * np.arange(2), GESTURE_S)
    share = (1 - np.cos(np.pi * ((within_s - GESTURE_S) / CHANGE_S + 1).clip(0, 1)))[..., None] / 2
    now, then = (np.take([*GESTURES.values()], turns.astype(int) + step, 0, mode="wrap") for step in (0, 1))
    return np.asarray(now + share * (then - now))


def hands_on(poses: Array, angles: Array, shape: HandShape) -> Array:
    """Landmarks (frame, side, landmark, xyz) at `angles`, on the wrists of poses (frame, joint, xyz)."""
    wrists, indexes, pinkies = (poses[:, joints] for joints in ARMS.T[2:])
    axes = model.palm_axes(indexes + pinkies - 2 * wrists, pinkies - indexes, np.arange(2))
    local = np.array([[Articulation(shape, own).points for own in frame] for frame in angles])
    return np.asarray(wrists[:, :, None] + local @ axes.mT)
