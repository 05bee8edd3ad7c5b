"""A hand as a rigid palm with five chains of three hinged bones.

Everything is in the frame of a left palm: x towards the middle knuckle, y towards the little finger, and z out of the
back of the hand. A right hand is its mirror image, so the matrix from its frame to the world has the determinant -1.

Each bone flexes by f towards the palm, and then abducts by a, from the frame F of the bone before it:

    F <- F Ry(f) Rz(a),    end = start + length F x.

In that order a finger's abduction is well defined in a fist too. Only the first bone of a finger abducts, and the
first two of the thumb, so a hand has 21 angles.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from body.hands.skeleton import CHAINS, DIGITS, INDEX_KNUCKLE, LANDMARKS, LITTLE_KNUCKLE, MIDDLE_KNUCKLE, WRIST
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.vectors import cross, perpendicular, unit

# An average adult's hand, in metres: where each digit starts (digit, xyz), and its bones (digit, bone).
BASES_M = np.array([[26, -25, -12], [88, -24, 0], [90, 0, 0], [84, 20, 0], [75, 38, 0]]) / 1000
BONES_M = np.array([[40, 32, 26], [42, 24, 21], [46, 28, 22], [43, 26, 21], [34, 19, 19]]) / 1000
LENGTH_M = float(BASES_M[2, 0] + BONES_M[2].sum())  # from the wrist to the middle finger's tip
LENGTH_PER_FOREARM = 0.74
# At zero angles the thumb lies in the palm's plane, as in an avatar's T-pose. It is rolled to flex across the palm.
THUMB_SPREAD_RAD = np.radians(-45)
THUMB_ROLL_RAD = np.radians(60)

# (digit, bone, flexion and abduction): which angles a hand has. An array of angles holds those, in this order.
IS_FREE = np.array([[[1, 1], [1, digit == "thumb"], [1, 0]] for digit in DIGITS], bool)
ANGLES = int(IS_FREE.sum())
# For each angle, in degrees: the least, that of a relaxed hand, the most, and the standard deviation in use.
# fmt: off
_ANGLES_DEG = np.array([
    (-40, 5, 55, 18), (-60, -15, 30, 15), (-25, 15, 70, 18), (-25, 0, 25, 8), (-35, 15, 85, 22),  # thumb
    (-30, 20, 95, 30), (-30, -3, 20, 8), (-5, 30, 110, 35), (-10, 15, 85, 22),
    (-30, 22, 95, 30), (-20, 0, 20, 6), (-5, 35, 110, 35), (-10, 18, 85, 22),
    (-30, 24, 95, 30), (-20, 3, 25, 7), (-5, 38, 110, 35), (-10, 18, 85, 22),
    (-35, 25, 95, 30), (-20, 8, 45, 11), (-5, 35, 110, 35), (-10, 18, 85, 22),
])
# fmt: on
LEAST_RAD, RELAXED_RAD, MOST_RAD, _SD_RAD = np.radians(_ANGLES_DEG.T)
# The correlation of flexions (bone, bone) in one finger, whose last two joints share a tendon; and between neighbours.
_BONE_CORRELATION = np.array([[1, 0.35, 0.3], [0.35, 1, 0.8], [0.3, 0.8, 1]])
_NEIGHBOUR_CORRELATION = 0.6

# A shape's parameters: the logarithm of its scale, a shift of each digit's base, and the logarithm of each bone's
# factor. These are their standard deviations among people, once the forearm is known.
# The knuckles that define the palm's frame stay on its axis or in its plane.
_BASE_SD_M = np.array([[4, 4, 4], [4, 4, 0.01], [4, 0.01, 0.01], [4, 4, 4], [4, 4, 0.01]]) / 1000
SHAPE_SD = np.concatenate([[0.1], _BASE_SD_M.ravel(), np.full(BONES_M.size, 0.07)])

_DIGIT, _BONE, _IS_ABDUCTION = np.nonzero(IS_FREE)
_LANDMARK_DIGIT, _LANDMARK_JOINT = np.divmod(np.arange(LANDMARKS) - 1, 4)
_IS_ON_DIGIT = _LANDMARK_DIGIT[:, None] == np.arange(len(DIGITS))  # (landmark, digit)
_IS_BEYOND = _IS_ON_DIGIT[:, :, None] & (_LANDMARK_JOINT[:, None, None] > np.arange(3))  # (landmark, digit, bone)
# The matrices from the frames of the left and the right palm to the world, in the T-pose.
T_POSE = np.array([np.eye(3), np.diag([-1.0, 1, 1])])


def _hinges(flexion: Array, abduction: Array) -> Array:
    """Ry(flexion) Rz(abduction), as (..., 3, 3)."""
    cf, sf, ca, sa = np.cos(flexion), np.sin(flexion), np.cos(abduction), np.sin(abduction)
    entries = [cf * ca, -cf * sa, sf, sa, ca, np.zeros_like(ca), -sf * ca, sf * sa, cf]
    return np.stack(entries, -1).reshape(*ca.shape, 3, 3)


def _base_frames() -> Array:
    cos, sin = np.cos(THUMB_ROLL_RAD), np.sin(THUMB_ROLL_RAD)
    roll = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    return np.array([_hinges(np.zeros(()), np.array(THUMB_SPREAD_RAD)) @ roll, *[np.eye(3)] * 4])


BASE_FRAMES = _base_frames()  # (digit, 3, 3): the frame of each digit's bones at zero angles


def every_angle(angles: Array) -> Array:
    """A hand's angles as (digit, bone, flexion and abduction), with zero for those that it lacks."""
    every = np.zeros(IS_FREE.shape)
    every[IS_FREE] = angles
    return every


def bone_frames(every: Array) -> Array:
    """(..., digit, bone, 3, 3), from angles as `every_angle` gives them."""
    frames = _hinges(every[..., 0], every[..., 1])
    for bone in range(3):
        frames[..., bone, :, :] = (frames[..., bone - 1, :, :] if bone else BASE_FRAMES) @ frames[..., bone, :, :]
    return frames


def _angle_covariance() -> Array:
    is_coupled = (_DIGIT > 0) & (_IS_ABDUCTION == 0)
    coupling = _NEIGHBOUR_CORRELATION ** np.abs(_DIGIT[:, None] - _DIGIT) * _BONE_CORRELATION[np.ix_(_BONE, _BONE)]
    return np.where(np.outer(is_coupled, is_coupled), coupling, np.eye(ANGLES)) * np.outer(_SD_RAD, _SD_RAD)


ANGLE_COVARIANCE = _angle_covariance()


@dataclass(frozen=True, eq=False)
class HandShape:
    """One hand's constant bones. `parameters` are as in `SHAPE_SD`, and all zero for an average adult."""

    parameters: Array

    @classmethod
    def of_length(cls, length_m: float = LENGTH_M) -> "HandShape":
        return cls(np.pad([np.log(length_m / LENGTH_M)], (0, len(SHAPE_SD) - 1)))

    @property
    def scale(self) -> float:
        return float(np.exp(self.parameters[0]))

    @cached_property
    def bases_m(self) -> Array:
        return self.scale * (BASES_M + self.parameters[1 : 1 + BASES_M.size].reshape(BASES_M.shape))

    @cached_property
    def bones_m(self) -> Array:
        return self.scale * BONES_M * np.exp(self.parameters[-BONES_M.size :].reshape(BONES_M.shape))

    @property
    def length_m(self) -> float:
        return float(self.bases_m[2, 0] + self.bones_m[2].sum())


class Articulation:
    """Forward kinematics: the `points` (landmark, xyz) of a shape at some angles, in its palm's frame."""

    def __init__(self, shape: HandShape, angles: Array) -> None:
        self._scale = shape.scale
        # The base's, and then each bone's.
        self._frames = np.concatenate([BASE_FRAMES[:, None], bone_frames(every_angle(angles))], 1)
        self._bones = shape.bones_m[..., None] * self._frames[:, 1:, :, 0]
        self.points = np.zeros((LANDMARKS, 3))
        self.points[CHAINS] = np.concatenate([shape.bases_m[:, None], self._bones], 1).cumsum(1)

    def angle_jacobian(self) -> Array:
        """(landmark, xyz, angle): a hinge with the axis k at q moves each point p beyond it by k x (p - q)."""
        axes = self._frames[_DIGIT, _BONE + _IS_ABDUCTION, :, 1 + _IS_ABDUCTION]
        arms = self.points[:, None] - self.points[CHAINS[_DIGIT, _BONE]]
        return (cross(axes, arms) * _IS_BEYOND[:, _DIGIT, _BONE, None]).mT

    def shape_jacobian(self) -> Array:
        """(landmark, xyz, parameter)"""
        by_bases = self._scale * _IS_ON_DIGIT[:, None, :, None] * np.eye(3)[:, None]
        by_bones = _IS_BEYOND[:, None] * np.moveaxis(self._bones, -1, 0)
        return np.concatenate([each.reshape(LANDMARKS, 3, -1) for each in (self.points, by_bases, by_bones)], -1)


def palm_axes(along: Array, across: Array, side: Indices | int) -> Array:
    """The matrix (..., 3, 3) from a palm's frame to the world, whose x is `along` and whose y is towards `across`."""
    x = unit(along)
    y = unit(perpendicular(across, x))
    return np.stack([x, y, np.asarray(1 - 2 * side)[..., None] * cross(x, y)], -1)


def in_palm_frame(landmarks: Array, side: Indices | int) -> tuple[Array, Array]:
    """The `palm_axes` of any `landmarks` (..., landmark, xyz), and those landmarks in that frame."""
    points = landmarks - landmarks[..., WRIST, None, :]
    across = points[..., LITTLE_KNUCKLE, :] - points[..., INDEX_KNUCKLE, :]
    axes = palm_axes(points[..., MIDDLE_KNUCKLE, :], across, side)
    return axes, points @ axes


def inverse_kinematics(points: Array) -> Array:
    """The angles that aim each bone along `points` (..., landmark, xyz) in the palm's frame, free of all limits.

    Gives them as (..., digit, bone, flexion and abduction).
    """
    directions = unit(np.diff(points[..., CHAINS, :], axis=-2))
    angles = np.empty((*directions.shape[:-1], 2))
    frame = BASE_FRAMES
    for bone in range(3):
        x, y, z = np.moveaxis((directions[..., bone, None, :] @ frame)[..., 0, :], -1, 0)
        flexion, abduction = np.arctan2(-z, x), np.arcsin(y.clip(-1, 1))
        angles[..., bone, :] = np.stack([flexion, abduction], -1)
        frame = frame @ _hinges(flexion, abduction)
    return angles
