"""The posed humanoid as a tree of OpenSim bodies, and the values of their coordinates.

With every coordinate at zero the skeleton stands upright with its arms hanging and its palms forward, and every body
has OpenSim's axes: X forward, Y up, Z right. Coordinates have the names and signs of Rajagopal et al., "Full-Body
Musculoskeletal Model for Muscle-Driven Simulation of Human Gait", where that model has them.

The humanoid's spine, collarbones and neck have more joints than markers can fix. Here the back has one joint, and the
shoulders and the head slide on the torso to where the humanoid has them.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import find_objects, label
from scipy.spatial.transform import Rotation

from body.animation.angles import HANGING, animation_angles
from body.animation.euler import continuous_euler, opensim_euler, twist_first_euler
from body.animation.humanoid import BONES, FORWARD, OPENSIM_FROM_WORLD, Animation, Humanoid, both
from body.animation.orientations import apply
from body.animation.trunk import WAIST_SHARE
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.rotations import wrap_angle
from stereomocap_base.vectors import UP, length

X, Y, Z = np.eye(3)
# The pelvis's origin lies between the front corners of the hip bones: this far ahead of and above mid-hip, in distances
# between the hips. That is within a centimetre of where Rajagopal's and Pose2Sim's models have it.
PELVIS_ORIGIN = 0.31 * FORWARD + 0.36 * UP
THUMB_FORWARD_DEG = 90.0  # of `pro_sup`

# An arm or a pelvis that is nearer than this to the vertical is far from its gimbal lock.
RAISED_DEG = 45.0

# Each coordinate that is an angle of `body.animation.angles`, and its name there.
_OF_TRUNK = {"lumbar_bending": "trunk_bending", "lumbar_rotation": "trunk_rotation"}
_OF_LIMBS = {
    "hip_flexion": "hip_flexion",
    "hip_adduction": "hip_adduction",
    "hip_rotation": "hip_rotation",
    "knee_angle": "knee_flexion",
    "ankle_angle": "ankle_dorsiflexion",
    "arm_flex": "shoulder_flexion",
    "arm_add": "shoulder_adduction",
    "arm_rot": "shoulder_rotation",
    "elbow_flex": "elbow_flexion",
}
_OF_FEET = {"subtalar_angle": "ankle_inversion", "ankle_rotation": "ankle_rotation"}
# (side, 3, 3): from a hanging hand with its palm forward to that hand in the T-pose.
_PALM_FORWARD = HANGING @ Rotation.from_rotvec(np.outer([-1, 1], THUMB_FORWARD_DEG * UP), degrees=True).as_matrix()


@dataclass(frozen=True, eq=False)
class Segment:
    """A body, and the joint that carries it at `place` (xyz) in its parent.

    Its `translations` are along the parent's axes, and its `rotations` about each new axis in order. Both map a
    coordinate's name to its axis. The body turns as the humanoid's `bone` times `rest`, and reaches to `tip` (xyz).
    """

    name: str
    parent: str
    joint: str
    bone: str
    place: Array
    tip: Array
    rotations: dict[str, Array] = field(default_factory=dict)
    translations: dict[str, Array] = field(default_factory=dict)
    rest: Array = field(default_factory=lambda: np.eye(3))


def segments(humanoid: Humanoid) -> dict[str, Segment]:
    """The person's skeleton by the names of its bodies, parents first."""
    at = dict(zip(humanoid.bones, humanoid.rest @ OPENSIM_FROM_WORLD.T, strict=True))
    tips = dict(zip(humanoid.bones, humanoid.tips @ OPENSIM_FROM_WORLD.T, strict=True))
    size = dict(zip(humanoid.bones, length(humanoid.tips - humanoid.rest), strict=True))
    origin = at["Hips"] + OPENSIM_FROM_WORLD @ _pelvis_origin(humanoid)
    waist = at["Hips"] + WAIST_SHARE * humanoid.backbone_m * Y
    top = at["Hips"] + humanoid.backbone_m * Y

    def of(part: str, **axes: Array) -> dict[str, Array]:
        return {f"{part}_{name}": axis for name, axis in axes.items()}

    tilts = of("pelvis", tilt=Z, list=X, rotation=Y)
    lumbar = of("lumbar", extension=Z, bending=X, rotation=Y)
    neck = of("neck", extension=Z, bending=X, rotation=Y)
    across = at["RightUpperArm"] - top
    found = [
        Segment(
            "pelvis", "ground", "ground_pelvis", "Hips", 0 * Y, waist - origin, tilts, of("pelvis", tx=X, ty=Y, tz=Z)
        ),
        Segment("torso", "pelvis", "back", "UpperChest", waist - origin, top - waist, lumbar),
        Segment("shoulders", "torso", "girdle", "UpperChest", top - waist, across, {}, of("shoulders", ty=Y, tz=Z)),
        Segment(
            "head", "torso", "neck", "Head", at["Head"] - waist, size["Head"] * Y, neck, of("head", tx=X, ty=Y, tz=Z)
        ),
    ]
    for column, (side, word) in enumerate((("l", "Left"), ("r", "Right"))):
        inward = (-1, 1)[column]  # turns about X and Y are mirrored on the left
        thigh, shin, arm, forearm = (
            -size[word + bone] * Y for bone in ("UpperLeg", "LowerLeg", "UpperArm", "LowerArm")
        )
        # A hand bone that has fingers ends at the knuckles, but this body is the whole hand.
        fingertip = tips[f"{word}MiddleDistal" if humanoid.has_fingers else f"{word}Hand"]
        hand = -length(fingertip - at[f"{word}Hand"]) * Y
        foot = tips[f"{word}Toes"] - at[f"{word}Foot"]
        hip = of("hip", flexion=Z, adduction=inward * X, rotation=inward * Y)
        ankle = {"ankle_rotation": inward * Y, "ankle_angle": Z, "subtalar_angle": inward * X}
        shoulder = of("arm", flex=Z, add=inward * X, rot=inward * Y)
        wrist = {"pro_sup": inward * Y, "wrist_flex": Z, "wrist_dev": inward * X}
        leg_rows = (
            ("femur", "hip", "UpperLeg", thigh, hip, np.eye(3)),
            ("tibia", "knee", "LowerLeg", shin, {"knee_angle": -Z}, np.eye(3)),
            ("calcn", "ankle", "Foot", foot, ankle, np.eye(3)),
        )
        arm_rows = (
            ("humerus", "acromial", "UpperArm", arm, shoulder, HANGING[column]),
            ("ulna", "elbow", "LowerArm", forearm, {"elbow_flex": Z}, HANGING[column]),
            ("hand", "wrist", "Hand", hand, wrist, _PALM_FORWARD[column]),
        )
        limbs = (("pelvis", at[f"{word}UpperLeg"] - origin, leg_rows), ("shoulders", inward * across, arm_rows))
        for parent, place, rows in limbs:
            for name, joint, bone, tip, axes, rest in rows:
                rotations = {f"{coordinate}_{side}": axis for coordinate, axis in axes.items()}
                found.append(
                    Segment(f"{name}_{side}", parent, f"{joint}_{side}", word + bone, place, tip, rotations, {}, rest)
                )
                parent = found[-1].name
                place = tip
    return {segment.name: segment for segment in found}


def coordinates(animation: Animation) -> dict[str, Array]:
    """Every coordinate as (frame,), in degrees or metres. The order is that of the columns of a .mot, and is kept."""
    skeleton = segments(animation.humanoid)
    angles = animation_angles(animation)
    pelvis, torso, head = (animation.rotations[:, BONES.index(bone)] for bone in ("Hips", "UpperChest", "Head"))
    origin = animation.root + pelvis @ _pelvis_origin(animation.humanoid)
    values: dict[str, Array] = {}
    values |= zip(skeleton["pelvis"].rotations, np.degrees(_pelvis_euler(pelvis)).T, strict=True)
    values |= zip(skeleton["pelvis"].translations, OPENSIM_FROM_WORLD @ origin.T, strict=True)
    values |= {theirs: angles[ours] for theirs, ours in _OF_TRUNK.items()}
    values |= {f"{theirs}_{side}": angles[f"{ours}_{side}"] for side in "rl" for theirs, ours in _OF_LIMBS.items()}
    values["lumbar_extension"] = -angles["lumbar_flexion"]
    values |= {f"{theirs}_{side}": angles[f"{ours}_{side}"] for side in "rl" for theirs, ours in _OF_FEET.items()}
    for side in "rl":
        shoulder = skeleton[f"humerus_{side}"].rotations
        euler = np.radians([values[name] for name in shoulder]).T
        euler = _without_flips(euler, angles[f"shoulder_elevation_{side}"] > RAISED_DEG)
        values |= zip(shoulder, np.degrees(euler).T, strict=True)
        elbow = values[f"elbow_flex_{side}"]
        values |= _wrist(animation, skeleton[f"humerus_{side}"], elbow, skeleton[f"hand_{side}"])
    values |= zip(skeleton["head"].rotations, np.degrees(opensim_euler(torso.mT @ head)).T, strict=True)

    joints = animation.positions()
    waist = animation.root + pelvis @ (WAIST_SHARE * animation.humanoid.backbone_m * UP)
    for name, where in (("shoulders", joints[:, both("UpperArm")].mean(1)), ("head", joints[:, BONES.index("Head")])):
        shift = apply(torso.mT, where - waist) @ OPENSIM_FROM_WORLD.T - skeleton[name].place
        values |= {coordinate: shift @ axis for coordinate, axis in skeleton[name].translations.items()}
    return values


def rotation_of(segment: Segment, animation: Animation) -> Array:
    """The body's rotation (frame, 3, 3) in our world."""
    return animation.rotations[:, BONES.index(segment.bone)] @ segment.rest


def _pelvis_origin(humanoid: Humanoid) -> Array:
    left, right = humanoid.rest[both("UpperLeg")]
    return length(left - right) * PELVIS_ORIGIN


def _pelvis_euler(pelvis: Array) -> Array:
    """Its tilt, list and rotation (frame, 3), which count on past half a turn."""
    is_tipped = pelvis @ UP @ UP < np.cos(np.radians(RAISED_DEG))
    euler = np.unwrap(_without_flips(opensim_euler(pelvis), is_tipped), axis=0)
    # A few frames upside down at the start must not leave a whole turn in the tilt or list of the rest.
    euler[:, :2] -= 2 * np.pi * np.round(np.median(euler[:, :2], 0) / (2 * np.pi))
    return euler


def _without_flips(euler: Array, is_raised: Mask) -> Array:
    """A ball joint's angles (frame, 3), made continuous while it is raised from the vertical, as OpenSim needs.

    An arm that goes up one way and comes down another would end on other angles than those of a hanging arm. It gets
    one jump, where it is nearest to the gimbal lock: there the two sets of angles are easiest to pass between.
    """
    euler = euler.copy()
    labels, _ = label(is_raised)
    for (run,) in find_objects(labels):
        rising = continuous_euler(euler[run])
        falling = continuous_euler(euler[run][::-1])[::-1]
        if run.stop == len(euler):
            euler[run] = rising
        elif run.start == 0:
            euler[run] = falling
        else:
            lock = np.abs(np.sin(euler[run, 1])).argmax()
            euler[run] = np.concatenate([rising[:lock], falling[lock:]])
    return euler


def _wrist(animation: Animation, humerus: Segment, elbow_deg: Array, hand: Segment) -> dict[str, Array]:
    """The humanoid's forearm takes half of the hand's twist, but the ulna takes none."""
    hinged = Rotation.from_rotvec(np.outer(elbow_deg, Z @ OPENSIM_FROM_WORLD), degrees=True).as_matrix()
    ulna = rotation_of(humerus, animation) @ hinged
    euler = twist_first_euler(ulna.mT @ rotation_of(hand, animation)) * [axis.sum() for axis in hand.rotations.values()]
    neutral = np.radians([THUMB_FORWARD_DEG, 0, 0])
    return dict(zip(hand.rotations, np.degrees(neutral + wrap_angle(euler - neutral)).T, strict=True))
