"""Opens a file in Blender with default settings, and notes where its bones and skin are at every key."""

import json
import os
import sys
from pathlib import Path

import bpy
import numpy as np

found, file = sys.argv[1:]
bpy.ops.wm.read_factory_settings(use_empty=True)
{".bvh": bpy.ops.import_anim.bvh, ".glb": bpy.ops.import_scene.gltf, ".blend": bpy.ops.wm.open_mainfile}[
    Path(file).suffix
](filepath=file)
scene = bpy.context.scene
armature = next(
    each for each in scene.objects if each.type == "ARMATURE" and each.animation_data and each.animation_data.action
)
skins = [each for each in scene.objects if each.type == "MESH" and each.find_armature() == armature]
bones = {bone.name: [] for bone in armature.pose.bones}
tops = []
for key in armature.animation_data.action.fcurves[0].keyframe_points:
    scene.frame_set(int(key.co.x), subframe=key.co.x % 1)
    for bone in armature.pose.bones:
        bones[bone.name].append(list(armature.matrix_world @ bone.head))
    posed = [skin.evaluated_get(bpy.context.evaluated_depsgraph_get()) for skin in skins]
    corners = np.array([skin.matrix_world @ vertex.co for skin in posed for vertex in skin.data.vertices])
    tops.append([corners[:, 2].min(), corners[:, 2].max()] if skins else None)
cameras = {each.name: list(each.matrix_world.translation) for each in scene.objects if each.type == "CAMERA"}
Path(found).write_text(json.dumps({"bones": bones, "skin_z": tops, "cameras": cameras}))
os._exit(0)  # once an add-on has run, the module may hang on its way out
