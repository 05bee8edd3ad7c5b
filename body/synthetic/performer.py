"""A procedural performer whose joints are known exactly, for the demo and for tests.

Bones keep their lengths, and a planted foot rolls from heel to toe without sliding.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp

from body.bones import CROWN_ABOVE_EYES_M, SOLE_HEIGHT_M
from body.skeleton import JOINTS, SIDES
from body.synthetic.choreography import LEAD_IN, Choreography, improvise, straight_walk
from body.synthetic.troupe import Troupe
from stereomocap_base.arrays import Array

# A foot is in the air for this share of a beat, which makes stance 60% of a stride.
SWING = 0.8
# Offsets below are (forward, left, up) in metres, for the left side.
EYE_ABOVE_NECK_M = 0.19
FACE_OFFSETS = {"eye": (0.085, 0.033, EYE_ABOVE_NECK_M), "ear": (0.0, 0.075, 0.175)}
NOSE_OFFSET = (0.11, 0.0, 0.155)
HAND_OFFSETS = {"index": (0.025, 0.0, -0.085), "pinky": (-0.025, 0.0, -0.075)}
FOOT_OFFSETS = {"heel": (-0.05, 0.0, 0.0), "big_toe": (0.15, 0.0, 0.0), "ankle": (0.0, 0.0, 0.06)}
STANDING_LEG_SHARE = 0.99
FORWARD = 0
LEFT = 1
UP = 2


def perform(time_s: Array, seed: int = 0, height_m: float = 1.75) -> Array:
    """Joints (frame, joint, xyz) of someone walking about, turning, squatting, reaching and waving.

    They stay within about 1.2 m of the origin, and face -Y at the start and for gestures. The pose at a given time
    depends only on `seed` and `height_m`, so each camera may sample it at its own times.
    """
    time_s = np.asarray(time_s, dtype=float)
    return _pose_joints(_improvisation(_minutes(time_s), seed), _BoneLengths.of(height_m, seed), time_s)


def perform_in(troupe: Troupe, number: int, time_s: Array, height_m: float) -> Array:
    """Joints (frame, joint, xyz) of one of several people, who moves as in `perform` but keeps clear of the rest."""
    time_s = np.asarray(time_s, dtype=float)
    return _pose_joints(troupe.choreography(number, 60.0 * _minutes(time_s)), _BoneLengths.of(height_m, number), time_s)


def walk(
    time_s: Array,
    step_length_m: float = 0.65,
    step_width_m: float = 0.12,
    step_time_s: float = 0.55,
    height_m: float = 1.75,
) -> Array:
    """Joints (frame, joint, xyz) of a straight walk along +X from the origin.

    The left heel strikes at time 0, and the heels then take turns every `step_time_s`.
    """
    time_s = np.asarray(time_s, dtype=float)
    choreography = straight_walk(float(time_s.max(initial=0)), step_length_m, step_width_m, step_time_s)
    return _pose_joints(choreography, _BoneLengths.of(height_m, 0), time_s)


def _minutes(time_s: Array) -> int:
    """Choreographies are written a whole minute at a time."""
    return int(time_s.max(initial=0) // 60) + 1


@lru_cache(maxsize=8)
def _improvisation(minutes: int, seed: int) -> Choreography:
    return improvise(60.0 * minutes, seed)


@dataclass(frozen=True)
class _BoneLengths:
    """One person's lengths in metres. `hip` and `shoulder` are half widths."""

    thigh: float
    shank: float
    spine: float
    hip: float
    shoulder: float
    upper_arm: float
    forearm: float

    @classmethod
    def of(cls, height_m: float, seed: int) -> "_BoneLengths":
        typical = np.array([0.43, 0.41, 0.52, 0.105, 0.175, 0.28, 0.25])
        lengths = typical * np.random.default_rng([seed, 1]).uniform(0.97, 1.03, 7)
        ankle_to_neck = height_m - CROWN_ABOVE_EYES_M - EYE_ABOVE_NECK_M - FOOT_OFFSETS["ankle"][UP] - SOLE_HEIGHT_M
        return cls(*lengths * ankle_to_neck / (STANDING_LEG_SHARE * lengths[:2].sum() + lengths[2]))


def _pose_joints(choreography: Choreography, bone_lengths: _BoneLengths, time_s: Array) -> Array:
    beat = np.maximum(time_s / choreography.beat_s + LEAD_IN, LEAD_IN - 1)
    posture = {name: _blend(values, beat) for name, values in choreography.posture.items()}
    joints: dict[str, Array] = {}
    foot_axes = [_place_foot(joints, choreography, beat, side) for side in range(2)]

    # The pelvis is half a step behind the foot that has just landed.
    pelvis = _axis_rotation(UP, _blend(choreography.heading_rad, beat - 0.5))
    apart = np.einsum("fi,fi->f", joints["left_ankle"] - joints["right_ankle"], pelvis[..., FORWARD])
    stride = np.tanh(apart / 0.5)
    root = np.column_stack([_blend(choreography.place, beat - 0.5), np.zeros(len(beat))])
    root += pelvis[..., LEFT] * (0.012 * np.sin(np.pi * beat))[:, None]
    root -= pelvis[..., FORWARD] * (0.35 * posture["squat"])[:, None]
    pelvis = pelvis @ _axis_rotation(UP, -0.06 * stride)
    pelvis = (
        pelvis
        @ _axis_rotation(LEFT, np.radians(posture["lean"]))
        @ _axis_rotation(FORWARD, np.radians(posture["tilt"]))
    )
    root[:, UP] = _pelvis_height(joints, root, pelvis, bone_lengths, posture["squat"])

    twist = np.radians(posture["twist"]) + 0.14 * stride
    chest = pelvis @ _axis_rotation(UP, twist)
    # Twisting shortens the spine by just enough to keep each shoulder as far from its hip.
    spine = np.sqrt(bone_lengths.spine**2 - 2 * bone_lengths.hip * bone_lengths.shoulder * (1 - np.cos(twist)))
    neck = root + pelvis[..., UP] * spine[:, None]
    head = (
        chest
        @ _axis_rotation(LEFT, -0.6 * np.radians(posture["lean"]))
        @ _axis_rotation(UP, np.radians(posture["look"]))
    )
    joints["nose"] = neck + head @ NOSE_OFFSET

    for side, sign, foot in zip(SIDES, (1, -1), foot_axes, strict=True):
        mirror = np.array([1, sign, 1])
        joints |= {f"{side}_{part}": neck + head @ (mirror * offset) for part, offset in FACE_OFFSETS.items()}
        hip = joints[f"{side}_hip"] = root + sign * bone_lengths.hip * pelvis[..., LEFT]
        joints[f"{side}_knee"] = _knee(hip, joints[f"{side}_ankle"], foot[..., LEFT] + pelvis[..., LEFT], bone_lengths)
        joints[f"{side}_shoulder"] = neck + sign * bone_lengths.shoulder * chest[..., LEFT]
        _place_arm(joints, side, chest, posture, sign * stride, time_s, bone_lengths)
    return np.stack([joints[name] for name in JOINTS], axis=1)


def _place_foot(joints: dict[str, Array], choreography: Choreography, beat: Array, side: int) -> Array:
    """Adds one foot's joints, and returns its level axes (frame, 3, 3)."""
    across = np.column_stack([-np.sin(choreography.heading_rad), np.cos(choreography.heading_rad)])
    prints = choreography.place + (0.5 - side) * choreography.step_width_m * across
    landed = (2 * np.floor((beat - side) / 2) + side).astype(int)
    since = beat - landed
    swing = np.clip((since - (2 - SWING)) / SWING, 0, 1)
    travel = _ease(swing)
    heading = choreography.heading_rad[landed] + travel * (
        choreography.heading_rad[landed + 2] - choreography.heading_rad[landed]
    )
    way = prints[landed + 2] - prints[landed]

    # A longer stride has more roll: toes up at the strike, then flat, then heel up until the toes leave.
    before = np.linalg.norm(prints[landed] - prints[landed - 2], axis=1).clip(0, 1.3)
    after = np.linalg.norm(way, axis=1).clip(0, 1.3)
    pitch = -0.22 * before * (1 - _ease(since / 0.25))
    pitch += after * (0.7 * _ease((since - 0.7) / 0.65) - 0.92 * _ease((since - 1.35) / 0.65))
    lift = 0.045 * np.tanh(after / 0.15) * np.sin(np.pi * swing) ** 2

    level = _axis_rotation(UP, heading)
    rolled = level @ _axis_rotation(LEFT, pitch)
    pivot = np.where(pitch[:, None] > 0, FOOT_OFFSETS["big_toe"], FOOT_OFFSETS["heel"])
    origin = np.column_stack([prints[landed] + travel[:, None] * way, SOLE_HEIGHT_M + lift])
    origin += np.einsum("fij,fj->fi", level - rolled, pivot)
    joints |= {f"{SIDES[side]}_{part}": origin + rolled @ offset for part, offset in FOOT_OFFSETS.items()}
    return level


def _pelvis_height(
    joints: dict[str, Array], root: Array, pelvis: Array, bone_lengths: _BoneLengths, squat: Array
) -> Array:
    """As high as the posture asks, but softly limited so that both legs reach their feet."""
    leg = bone_lengths.thigh + bone_lengths.shank
    limits = [SOLE_HEIGHT_M + FOOT_OFFSETS["ankle"][UP] + leg * (1 - squat)]
    for side, sign in zip(SIDES, (1, -1), strict=True):
        gap = joints[f"{side}_ankle"] - root - sign * bone_lengths.hip * pelvis[..., LEFT]
        limits.append(gap[:, UP] + np.sqrt(np.maximum(leg**2 - (gap[:, :2] ** 2).sum(1), 0)))
    softness_m = (1 - STANDING_LEG_SHARE) * leg / np.log(3)
    return -softness_m * logsumexp(-np.array(limits) / softness_m, axis=0)


def _knee(hip: Array, ankle: Array, hinge: Array, bone_lengths: _BoneLengths) -> Array:
    reach = np.linalg.norm(ankle - hip, axis=1, keepdims=True)
    down = (ankle - hip) / reach
    ahead = np.cross(down, hinge)
    along = (reach**2 + bone_lengths.thigh**2 - bone_lengths.shank**2) / (2 * reach)
    out = np.sqrt(np.maximum(bone_lengths.thigh**2 - along**2, 0))
    return hip + along * down + out * ahead / np.linalg.norm(ahead, axis=1, keepdims=True)


def _place_arm(
    joints: dict[str, Array],
    side: str,
    chest: Array,
    posture: dict[str, Array],
    stride: Array,
    time_s: Array,
    bone_lengths: _BoneLengths,
) -> None:
    lift, out, bend, wave = (np.radians(posture[f"{side}_{name}"]) for name in ("lift", "out", "bend", "wave"))
    out = out if side == "left" else -out
    swing = 0.35 * stride * (1 - posture[f"{side}_busy"])
    # A hanging arm bends forwards; a raised one turns with its plane, and bends upwards.
    upper = (
        chest
        @ _axis_rotation(LEFT, swing)
        @ _axis_rotation(UP, out)
        @ _axis_rotation(LEFT, -lift)
        @ _axis_rotation(UP, -out * (1 - _ease(lift / 2)))
    )
    lower = upper @ _axis_rotation(LEFT, 0.4 * swing - bend - wave * np.sin(2 * np.pi * 1.5 * time_s))
    elbow = joints[f"{side}_elbow"] = joints[f"{side}_shoulder"] - bone_lengths.upper_arm * upper[..., UP]
    wrist = joints[f"{side}_wrist"] = elbow - bone_lengths.forearm * lower[..., UP]
    joints |= {f"{side}_{part}": wrist + lower @ offset for part, offset in HAND_OFFSETS.items()}


def _blend(rows: Array, beat: Array) -> Array:
    """The uniform cubic B-spline over `rows` (row, ...), at fractional row numbers."""
    whole = np.floor(beat).astype(int)
    u = beat - whole
    weights = np.array([(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]) / 6
    return np.einsum("kf,kf...->f...", weights, rows[whole + np.arange(-1, 3)[:, None]])


def _ease(share: Array) -> Array:
    share = np.clip(share, 0, 1)
    return share * share * (3 - 2 * share)


def _axis_rotation(axis: int, angle_rad: Array) -> Array:
    """Rotations (frame, 3, 3) about one axis."""
    a, b = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((len(angle_rad), 3, 3))
    matrix[:, axis, axis] = 1
    matrix[:, a, a] = matrix[:, b, b] = np.cos(angle_rad)
    matrix[:, b, a] = np.sin(angle_rad)
    matrix[:, a, b] = -matrix[:, b, a]
    return matrix
