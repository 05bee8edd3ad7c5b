"""Drives any humanoid armature from our bones' rotations, whatever its axes, size, rest pose and bone rolls.

Everything is worked out in the world, where a bone's roll plays no part. The rig is stood on our axes, each limb gets
the rotation that brings it from its own rest to our T-pose, and our rotations from the T-pose are applied on top.
"""

from itertools import pairwise, zip_longest
from typing import Any

import bpy
import numpy as np
from mathutils import Matrix, Quaternion, Vector

from offline.blender.inside.bone_names import DIGITS, PHALANGES, Roles
from offline.blender.inside.environment import add_object, set_keys
from stereomocap_base.errors import UserError

# An elbow bent by more than this at rest shows which way the arm is twisted.
BENT_RAD = np.radians(20)
# A rig this near to upright on one of its file's axes is taken to stand on that axis.
UPRIGHT_RAD = np.radians(25)
FORWARD = Vector((0, -1, 0))


def retarget(armature: Any, roles: Roles, humanoid: dict[str, Any], root: list, rotations: list) -> None:
    """Keys the armature from `root` (frame, xyz) and `rotations` (frame, bone, wxyz), starting at frame 1."""
    _reset_to_rest(armature)
    ours = {role: Vector(place) for role, place in zip(humanoid["roles"], humanoid["rest"], strict=True)}
    roles = {role: names for role, names in roles.items() if role in ours}  # unless we have fingers, its own rest
    _align_and_scale(armature, roles, ours)
    rest = {bone.name: armature.matrix_world @ bone.matrix_local for bone in armature.data.bones}
    heads = _heads(armature, roles)
    to_t_pose = _t_pose(armature, roles, heads, ours)
    parents = _parent_roles(humanoid, roles)
    role_of = {name: role for role, names in roles.items() for name in names}
    carriers = {name: _carrying_role(armature.data.bones[name], role_of) for name in role_of}
    mid_hip = (heads["LeftUpperLeg"] + heads["RightUpperLeg"]) / 2

    keys: dict[str, list] = {name: [] for name in role_of}
    for place, frame in zip(root, rotations, strict=True):
        posed_from_rest: dict[str | None, Any] = {None: Matrix.Identity(4)}
        for role, rotation in zip(humanoid["roles"], frame, strict=True):
            if role in roles:
                pivot = heads[role] if parents[role] else mid_hip
                moved = posed_from_rest[parents[role]] @ pivot if parents[role] else Vector(place)
                rotated = (Quaternion(rotation) @ to_t_pose[role]).to_matrix().to_4x4()
                posed_from_rest[role] = Matrix.Translation(moved) @ rotated @ Matrix.Translation(-pivot)
        for name, role in role_of.items():
            basis = (posed_from_rest[carriers[name]] @ rest[name]).inverted() @ posed_from_rest[role] @ rest[name]
            keys[name].append([*basis.to_translation(), *basis.to_quaternion()])
    for name, rows in keys.items():
        set_keys(
            armature.pose.bones[name],
            np.array(rows),
            moves=carriers[name] != parents[role_of[name]] or not carriers[name],
        )


def _reset_to_rest(armature: Any) -> None:
    """Back to rest, and free of the animation, drivers and constraints that would fight our keys."""
    armature.animation_data_clear()
    armature.data.pose_position = "POSE"
    for bone in armature.pose.bones:
        bone.matrix_basis = Matrix.Identity(4)
        bone.bone.bbone_segments = 1
        bone.bone.use_inherit_rotation = True
        bone.bone.use_local_location = True
        for constraint in bone.constraints:
            constraint.mute = True
    bpy.context.view_layer.update()


def _heads(armature: Any, roles: Roles) -> dict[str, Any]:
    return {role: armature.matrix_world @ armature.data.bones[names[0]].head_local for role, names in roles.items()}


def _align_and_scale(armature: Any, roles: Roles, ours: dict[str, Any]) -> None:
    """Rotates the rig upright to face -Y, and scales it until its legs are as long as the person's."""
    heads = _heads(armature, roles)
    shoulders, hips = (heads[f"LeftUpper{limb}"] + heads[f"RightUpper{limb}"] for limb in ("Arm", "Leg"))
    up = (shoulders - hips).normalized()
    axes = [sign * Vector(axis) for axis in np.eye(3) for sign in (1, -1)]
    up = next((axis for axis in axes if axis.dot(up) > np.cos(UPRIGHT_RAD)), up)
    back = up.cross(heads["LeftUpperLeg"] - heads["RightUpperLeg"]).normalized()
    leg = [name for name in ("LeftUpperLeg", "LeftLowerLeg", "LeftFoot") if name in roles]
    theirs_m, ours_m = (sum((at[a] - at[b]).length for a, b in pairwise(leg)) for at in (heads, ours))
    if theirs_m == 0 or back.length == 0:
        raise UserError("the rig's hips, knees and shoulders are not laid out like a person's: check the mapping")
    change = (Matrix([back.cross(up), back, up]) * (ours_m / theirs_m)).to_4x4()
    if not np.allclose(change, np.eye(4), atol=1e-4):
        top = armature
        while top.parent:
            top = top.parent
            top.animation_data_clear()
        top.parent = add_object("Performer's size", None)
        top.parent.matrix_world = change
        bpy.context.view_layer.update()


def _t_pose(armature: Any, roles: Roles, heads: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """Each role's rotation from the rig's rest to our T-pose. The trunk and the feet are right as they stand."""
    result = {role: Quaternion() for role in roles}
    for side in ("Left", "Right"):
        for limb, end in (("Arm", side + "Hand"), ("Leg", side + "Foot")):
            upper = f"{side}Upper{limb}"
            lower = f"{side}Lower{limb}"
            wrist = heads.get(end) or armature.matrix_world @ armature.data.bones[roles[lower][0]].tail_local
            first = heads[lower] - heads[upper]
            second = wrist - heads[lower]
            along = ours[lower] - ours[upper]
            rotation = first.rotation_difference(along)
            if limb == "Arm" and first.angle(second, 0) > BENT_RAD:
                bend = rotation @ second
                axis = along.normalized()
                rotation = Quaternion(axis, np.arctan2(axis.dot(bend.cross(FORWARD)), bend.dot(FORWARD))) @ rotation
            result[upper] = rotation
            result[lower] = (rotation @ second).rotation_difference(along) @ rotation
        result[side + "Hand"] = result[side + "LowerArm"]
        _straighten_hand(side, heads, ours, result)
    return result


def _straighten_hand(side: str, heads: dict[str, Any], ours: dict[str, Any], to_t_pose: dict[str, Any]) -> None:
    """Lays the palm as ours lies, if its knuckles show how, and then each bone of a finger along ours.

    A last bone goes with the one before it, since an imported bone's tail says nothing.
    """
    hand = side + "Hand"
    knuckles = [role for digit in DIGITS[1:] if (role := side + digit + PHALANGES[0]) in heads]
    if hand in heads and len(knuckles) > 1:
        frames = []
        for at in (ours, heads):
            along = (at[knuckles[0]] + at[knuckles[-1]] - 2 * at[hand]).normalized()
            normal = along.cross(at[knuckles[-1]] - at[knuckles[0]]).normalized()
            frames.append(Matrix([along, normal, along.cross(normal)]))
        to_t_pose[hand] = (frames[0].transposed() @ frames[1]).to_quaternion()
    for digit in DIGITS:
        rotation = to_t_pose[hand]
        chain = [role for bone in PHALANGES if (role := side + digit + bone) in heads]
        for role, following in zip_longest(chain, chain[1:]):
            if following:
                theirs = rotation @ (heads[following] - heads[role])
                rotation = theirs.rotation_difference(ours[following] - ours[role]) @ rotation
            to_t_pose[role] = rotation


def _parent_roles(humanoid: dict[str, Any], roles: Roles) -> dict[str, Any]:
    """For each role, the nearest one above it in our hierarchy that the rig has."""
    result: dict[str, Any] = {}
    for role, parent in zip(humanoid["roles"], humanoid["parents"], strict=True):
        above = humanoid["roles"][parent] if parent >= 0 else None
        result[role] = above if above is None or above in roles else result[above]
    return result


def _carrying_role(bone: Any, role_of: dict[str, str]) -> Any:
    """The role that carries this bone in the rig's own hierarchy, if any."""
    return next((role_of[above.name] for above in bone.parent_recursive if above.name in role_of), None)
