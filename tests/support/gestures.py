"""A take whose fingers are known exactly."""

import numpy as np

from body.hands.attachment import with_hands
from body.hands.model import HandShape
from body.hands.skeleton import ARMS, Hands
from body.skeleton import BODY
from body.synthetic.gestures import gesture_angles, hands_on
from capture.take.reader import SourceInfo, StoredTake
from capture.take.writer import TakeWriter
from tests.support.postures import angle_deg
from tests.support.scenes import make_scene

NO_LEFT_HAND = slice(50, 56)
# (side, digit, joint): the bones that start at each digit's first three joints.
MIXAMO = np.array(
    [
        [[f"{side}Hand{digit}{k}" for k in (1, 2, 3)] for digit in ("Thumb", "Index", "Middle", "Ring", "Pinky")]
        for side in ("Left", "Right")
    ]
)


def gesturing(poses, time_s):
    """The poses with their hands' knuckles, and the landmarks."""
    landmarks = hands_on(poses, gesture_angles(time_s), HandShape.of_length(0.18))
    return with_hands(poses, landmarks), landmarks


def as_hands(landmarks):
    points = landmarks[:, 1:].reshape(-1, 3)
    return Hands(points, 2 * np.isfinite(points[:, 0]))


def gesture_take(folder):
    """The take, in which each hand makes all three gestures, and its landmarks (frame, side, landmark, xyz)."""
    scene = make_scene(3, 4.4, noise=0.0, faults=False)
    time_s = scene.tracks[0].time_s
    poses, landmarks = gesturing(scene.truth, time_s)
    poses[NO_LEFT_HAND, ARMS[0, 2:]] = landmarks[NO_LEFT_HAND, 0] = np.nan
    sources = [SourceInfo(name, camera.lens.size) for name, camera in zip("ab", scene.rig, strict=True)]
    with TakeWriter(folder, scene.setup(hands=True), sources) as writer:
        writer.add_rig(0.0, scene.rig)
        for at_s, pose, own in zip(time_s, poses, landmarks, strict=True):
            writer.add_row(at_s, pose, np.full(len(BODY), 2), hands=[as_hands(own)])
    return StoredTake.open(folder), landmarks


def bone_errors_deg(joints, landmarks):
    """How far the bones between `joints` (frame, side, digit, joint, xyz) point from those of the true hands.

    The frames in and just after the gap are left out.
    """
    truth = landmarks[:, :, 1:].reshape(-1, 2, 5, 4, 3)[..., : joints.shape[-2], :]
    errors = angle_deg(np.diff(joints, axis=-2), np.diff(truth, axis=-2))
    return np.delete(errors, np.s_[NO_LEFT_HAND.start : NO_LEFT_HAND.stop + 25], 0)
