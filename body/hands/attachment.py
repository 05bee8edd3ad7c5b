"""Joins fitted hands to the body. A hand's network places the wrist and the knuckles better than the body's does."""

import numpy as np

from body.hands.skeleton import ARMS, INDEX_KNUCKLE, LITTLE_KNUCKLE, WRIST
from stereomocap_base.arrays import Array, is_known, nan_to_zero
from stereomocap_base.vectors import length, unit

# A bent arm settles in this many passes. A straight one hardly bends in them, and its shoulder gives way instead:
# there, two centimetres at the wrist would be 30 degrees at the elbow.
PASSES = 4


def with_hands(body: Array, landmarks: Array) -> Array:
    """The poses (..., joint, xyz) with the wrists and knuckles of `landmarks` (..., side, landmark, xyz), if known.

    The arms follow, and keep their lengths: Aristidou and Lasenby, "FABRIK: A Fast, Iterative Solver for the Inverse
    Kinematics Problem".
    """
    shoulders, elbows, wrists = (body[..., joints, :] for joints in ARMS.T[:3])
    upper_m = length(elbows - shoulders)[..., None]
    lower_m = length(wrists - elbows)[..., None]
    wrists = landmarks[..., WRIST, :]
    for _ in range(PASSES):
        elbows = elbows + nan_to_zero(shoulders + upper_m * unit(elbows - shoulders) - elbows)
        elbows = wrists + lower_m * unit(elbows - wrists)
    shoulders = elbows + upper_m * unit(shoulders - elbows)
    knuckles = landmarks[..., INDEX_KNUCKLE, :], landmarks[..., LITTLE_KNUCKLE, :]
    arms = np.stack([shoulders, elbows, wrists, *knuckles], -2)
    joined = body.copy()
    joined[..., ARMS, :] = np.where(is_known(arms)[..., None], arms, body[..., ARMS, :])
    return joined
