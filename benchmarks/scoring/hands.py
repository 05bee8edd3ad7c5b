"""Compares fingers with the truth."""

import numpy as np

from benchmarks.product import WARM_UP_S
from body.hands import model
from body.hands.skeleton import BONE_STARTS
from body.synthetic.gestures import CHANGE_S, GESTURE_S, GESTURES, gesture_angles
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import length

SETTLED_S = 0.2  # a gesture is scored from this long after it was formed


def joint_errors_deg(landmarks: Array, truth: Array) -> Array:
    """(..., side, digit, bone): the error of each joint's flexion and abduction together.

    Both are (..., side, landmark, xyz). Each is taken in its own palm's frame, so neither need be in the other's world.
    """
    ours, theirs = (model.inverse_kinematics(model.in_palm_frame(each, np.arange(2))[1]) for each in (landmarks, truth))
    return np.degrees(length(ours - theirs))


def gesture_errors_deg(time_s: Array, landmarks: Array, truth: Array) -> dict[str, Array]:
    """For each gesture, each joint's mean error (digit, bone) while a hand held it. Unknown hands are left out."""
    errors = joint_errors_deg(landmarks, truth)
    within_s = time_s[:, None] % GESTURE_S
    is_held = (within_s > SETTLED_S) & (within_s < GESTURE_S - CHANGE_S) & np.isfinite(errors).all((-1, -2))
    angles = gesture_angles(time_s)
    return {name: errors[is_held & np.isclose(angles, own).all(-1)].mean(0) for name, own in GESTURES.items()}


def bone_spread_mm(time_s: Array, landmarks: Array) -> float:
    """The largest standard deviation of a bone's length in (frame, side, landmark, xyz), after the warm-up."""
    landmarks = landmarks[time_s >= WARM_UP_S]
    return 1000 * float(np.nanstd(length(landmarks[:, :, 1:] - landmarks[:, :, BONE_STARTS]), 0).max())
