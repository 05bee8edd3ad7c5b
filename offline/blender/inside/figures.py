"""Puts a figure in the scene, at rest: our mannequin, or the user's own."""

import itertools
import shutil
from pathlib import Path
from typing import Any

import bpy

from offline.blender.inside.bone_names import Roles, find_roles
from offline.blender.inside.environment import add_mesh, add_object
from stereomocap_base.errors import UserError


def mannequin(figure: dict[str, Any]) -> tuple[Any, Roles]:
    humanoid = figure["humanoid"]
    names = humanoid["names"]
    armature = add_object(figure["name"], bpy.data.armatures.new(figure["name"]))
    bpy.context.view_layer.objects.active = armature
    bpy.ops.object.mode_set(mode="EDIT")
    for name, parent, head, tail in zip(names, humanoid["parents"], humanoid["rest"], humanoid["tips"], strict=True):
        bone = armature.data.edit_bones.new(name)
        bone.head = head
        bone.tail = tail
        bone.parent = armature.data.edit_bones[names[parent]] if parent >= 0 else None
    bpy.ops.object.mode_set(mode="OBJECT")
    for colour, surface in figure["surfaces"].items():
        skin = add_mesh(f"{figure['skin_name']} {colour}", surface["vertices"], surface["quads"], surface["colour"])
        skin.data.polygons.foreach_set("use_smooth", [True] * len(surface["quads"]))
        groups = [skin.vertex_groups.new(name=name) for name in names]
        for vertex, (bones, weights) in enumerate(zip(surface["bones"], surface["weights"], strict=True)):
            for bone, weight in zip(bones, weights, strict=True):
                groups[bone].add([vertex], weight, "ADD")
        skin.parent = skin.modifiers.new("Armature", "ARMATURE").object = armature
    return armature, {role: [name] for role, name in zip(humanoid["roles"], names, strict=True)}


def imported(path: Path, mapping: dict[str, str], scratch: Path) -> tuple[Any, Roles]:
    """The armature in a file that moves the most, and what belongs to it. Scripts in the file are not run."""
    earlier = set(bpy.context.scene.objects)
    try:
        _load(path, scratch)
    except (RuntimeError, OSError, AttributeError) as error:
        cause = str(error).strip().splitlines()[-1][:150]
        raise UserError(f"Blender cannot read {path} ({cause}): save it again, or use a newer Blender") from None
    objects = [each for each in bpy.context.scene.objects if each not in earlier]
    armatures = [each for each in objects if each.type == "ARMATURE"]
    if not armatures:
        raise UserError(f"{path} holds no armature: give a rigged character")
    skins = {each: [other for other in objects if _belongs(other, each)] for each in armatures}
    armature = max(armatures, key=lambda each: (len(skins[each]), len(each.data.bones)))
    for other in objects:
        if skins[armature] and other.type != "ARMATURE" and other not in skins[armature]:
            other.hide_render = other.hide_viewport = True
    for skin in skins[armature]:
        if skin.parent is None:
            skin.parent = armature
            skin.matrix_parent_inverse = armature.matrix_world.inverted()
    return armature, find_roles(armature.data.bones.keys(), mapping)


def key_visibility(armature: Any, is_shown: list[bool]) -> None:
    """Hides a figure in those frames, from 1 on, in which it is not shown. Its parts that are hidden stay so."""
    parts = [each for each in bpy.context.scene.objects if each == armature or _belongs(each, armature)]
    changes = [frame for frame, shown in enumerate(is_shown) if frame == 0 or shown != is_shown[frame - 1]]
    for part, switch in itertools.product(parts, ("hide_render", "hide_viewport")):
        if not getattr(part, switch):
            for frame in changes:
                setattr(part, switch, not is_shown[frame])
                part.keyframe_insert(switch, frame=frame + 1)


def _belongs(thing: Any, armature: Any) -> bool:
    return thing.find_armature() == armature or thing in armature.children_recursive


def _load(path: Path, scratch: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".blend":
        with bpy.data.libraries.load(str(path)) as (source, target):
            target.objects = source.objects
        for each in filter(None, target.objects):
            bpy.context.scene.collection.objects.link(each)
    elif suffix == ".fbx":
        bpy.ops.import_scene.fbx(filepath=str(path), use_anim=False)
    else:
        readable = shutil.copy(path, scratch / "avatar.glb") if suffix == ".vrm" else path
        bpy.ops.import_scene.gltf(filepath=str(readable))
    bpy.context.view_layer.update()
