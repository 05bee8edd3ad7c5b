"""Gives a posed humanoid its fingers, and its palms their true orientation."""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from body.animation.humanoid import Animation, Humanoid, both
from body.hands import model
from body.hands.model import BASE_FRAMES, T_POSE, HandShape
from body.hands.skeleton import CHAINS, DIGITS
from stereomocap_base.arrays import Array, Mask, is_known
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import length

# A hand whose arm is lost eases to rest with this time constant, and back when it is found.
EASING_S = 0.15

_HANDS = both("Hand")
_SIDES = np.arange(2)
_RELAXED = np.concatenate([np.zeros(3), model.every_angle(model.RELAXED_RAD).ravel()])


def with_fingers(humanoid: Humanoid, landmarks: Array) -> Humanoid:
    """With the median bones of `landmarks` (frame, side, landmark, xyz), or ordinary ones for a hand never known."""
    local = model.in_palm_frame(landmarks, _SIDES)[1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        bases_m = np.nanmedian(local[:, :, CHAINS[:, 0]], 0)
        bones_m = np.nanmedian(length(np.diff(local[:, :, CHAINS], axis=-2)), 0)
    ordinary = HandShape.of_length(float(length(humanoid.tips - humanoid.rest)[_HANDS[0]]))
    bases_m = np.where(np.isnan(bases_m), ordinary.bases_m, bases_m)
    bones = np.where(np.isnan(bones_m), ordinary.bones_m, bones_m)[..., None] * BASE_FRAMES[:, None, :, 0]
    chains = np.concatenate([bases_m[:, :, None], bones], 2).cumsum(2)  # (side, digit, joint, xyz)
    chains = humanoid.rest[_HANDS, None, None] + chains @ T_POSE[:, None]
    tips = humanoid.tips.copy()
    tips[_HANDS] = chains[:, DIGITS.index("middle"), 0]
    return Humanoid(
        np.vstack([humanoid.rest, chains[:, :, :-1].reshape(-1, 3)]), np.vstack([tips, chains[:, :, 1:].reshape(-1, 3)])
    )


class FingerPoser:
    """Like `Poser`, it is causal, and gives the same however the frames are batched."""

    def __init__(self) -> None:
        self._time_s = -np.inf
        self._known = np.zeros(2, bool)
        self._shown = np.tile(_RELAXED, (2, 1))
        self._lag = np.zeros_like(self._shown)

    def pose(self, humanoid: Humanoid, body: Animation, landmarks: Array) -> Animation:
        """`humanoid` is the `body`'s, with fingers. `landmarks` is (frame, side, landmark, xyz), NaN if unknown."""
        known = np.asarray(is_known(landmarks).all(-1))
        axes, local = model.in_palm_frame(landmarks[known], np.nonzero(known)[1])
        # For each hand: the turn from the body's guess to the true palm, and every angle.
        values = np.tile(_RELAXED, (*known.shape, 1))
        guesses = body.rotations[:, _HANDS] @ T_POSE
        if known.any():
            values[known, :3] = Rotation.from_matrix(guesses[known].mT @ axes).as_rotvec()
            values[known, 3:] = model.inverse_kinematics(local).reshape(len(local), -1)
        self._ease(body.time_s, values, known)
        palms = guesses @ rotation_matrices(values[..., :3])
        frames = model.bone_frames(values[..., 3:].reshape(*known.shape, *model.IS_FREE.shape))
        fingers = palms[:, :, None, None] @ frames @ BASE_FRAMES.mT[:, None] @ T_POSE[:, None, None]
        rotations = np.concatenate([body.rotations, fingers.reshape(len(palms), -1, 3, 3)], 1)
        rotations[:, _HANDS] = palms @ T_POSE
        return Animation(humanoid, body.time_s, body.root, rotations)

    def _ease(self, time_s: Array, values: Array, known: Mask) -> None:
        for now, is_seen, step_s in zip(values, known, np.diff(time_s, prepend=self._time_s).clip(0), strict=True):
            changed = is_seen != self._known
            self._lag[changed] = (self._shown - now)[changed]
            self._lag *= np.exp(-step_s / EASING_S)
            now += self._lag
            self._known = is_seen
            self._shown = now
        self._time_s = time_s[-1]


def animate_fingers(body: Animation, landmarks: Array) -> Animation:
    """A whole take's animation, with the hands `landmarks` (frame, side, landmark, xyz)."""
    return FingerPoser().pose(with_fingers(body.humanoid, landmarks), body, landmarks)
