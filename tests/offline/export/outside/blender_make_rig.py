"""Makes a character as other programs do: Rigify's own human, or the same under other names, axes and rolls."""

import json
import math
import os
import random
import sys
from pathlib import Path

import bpy  # isort: skip
import addon_utils

found, kind, file, *has_fingers = sys.argv[1:]
bpy.ops.wm.read_factory_settings(use_empty=True)
addon_utils.enable("rigify", default_set=True)
(bpy.ops.object.armature_human_metarig_add if has_fingers else bpy.ops.object.armature_basic_human_metarig_add)()
rig = bpy.context.object
LIMBS = {"upper_arm": "Arm", "forearm": "ForeArm", "hand": "Hand", "thigh": "UpLeg", "shin": "Leg", "foot": "Foot"}
names = {f"{part}.{side[0]}": side + name for part, name in LIMBS.items() for side in ("Left", "Right")}
DIGITS = {"thumb": "Thumb", "f_index": "Index", "f_middle": "Middle", "f_ring": "Ring", "f_pinky": "Pinky"}
fingers = {
    f"{part}.0{k}.{side[0]}": f"{side}Hand{name}{k}"
    for side in ("Left", "Right")
    for part, name in DIGITS.items()
    for k in (1, 2, 3)
}
watched = list(fingers if has_fingers else names)
names |= fingers if has_fingers else {}
if kind == "rigify":
    bpy.ops.pose.rigify_generate()
    rig = bpy.context.object
    watched = [f"DEF-{name}" for name in watched]
else:
    names |= {"spine": "Hips", "spine.001": "Spine", "spine.002": "Spine1", "spine.003": "Spine2"}
    names |= {"spine.004": "Neck", "spine.006": "Head", "shoulder.L": "LeftShoulder", "shoulder.R": "RightShoulder"}
    names = {old: f"mixamorig:{new}" if kind == "mixamo" else f"b{len(old)}{new[::-1]}" for old, new in names.items()}
    watched = [names[name] for name in watched]
    random.seed(1)
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in rig.data.edit_bones:
        bone.name = names.get(bone.name, f"other {bone.name}")
        bone.roll = random.uniform(-3, 3)
bpy.ops.object.mode_set(mode="OBJECT")

vertices = []
faces = []
owners = []
for bone in (bone for bone in rig.data.bones if bone.use_deform):
    ring = [
        bone.matrix_local.col[0].xyz * x + bone.matrix_local.col[2].xyz * z
        for x, z in ((1, 0), (0, 1), (-1, 0), (0, -1))
    ]
    faces += [(len(vertices) + i, len(vertices) + (i + 1) % 4, len(vertices) + 4) for i in range(4)]
    vertices += [*(bone.head_local + 0.03 * corner for corner in ring), bone.tail_local]
    owners.append(bone.name)
skin = bpy.data.objects.new("Skin", bpy.data.meshes.new("Skin"))
skin.data.from_pydata(vertices, [], faces)
bpy.context.scene.collection.objects.link(skin)
for index, name in enumerate(owners):
    skin.vertex_groups.new(name=name).add(range(5 * index, 5 * index + 5), 1, "REPLACE")
skin.parent = skin.modifiers.new("Armature", "ARMATURE").object = rig
if kind != "rigify":
    rig.scale = (100,) * 3
    rig.rotation_euler = (math.pi / 2, 0, math.pi)
    rig.location = (3, 1, 2)

{".blend": bpy.ops.wm.save_as_mainfile, ".fbx": bpy.ops.export_scene.fbx, ".glb": bpy.ops.export_scene.gltf}[
    Path(file).suffix
](filepath=file)
Path(found).write_text(json.dumps({"watched": watched, "names": names}))
os._exit(0)  # once an add-on has run, the module may hang on its way out
