"""Opens a file in Blender, and notes at each frame of 1/30 s where each figure's bones are and whether it shows."""

import json
import os
import sys
from pathlib import Path

import bpy
import numpy as np

found, file, count = sys.argv[1:]
bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.context.scene.render.fps = 30
is_gltf = file.endswith(".glb")
(bpy.ops.import_scene.gltf if is_gltf else bpy.ops.wm.open_mainfile)(filepath=file)
scene = bpy.context.scene
armatures = [each for each in scene.objects if each.type == "ARMATURE"]
figures = {each.name: {"bones": {bone.name: [] for bone in each.pose.bones}, "tall_m": []} for each in armatures}
for frame in range(int(count)):
    scene.frame_set(frame + (not is_gltf), subframe=0.01)
    graph = bpy.context.evaluated_depsgraph_get()
    for armature in armatures:
        figure = figures[armature.name]
        for bone in armature.pose.bones:
            figure["bones"][bone.name].append(list(armature.matrix_world @ bone.head))
        skins = [each for each in scene.objects if each.type == "MESH" and each.find_armature() == armature]
        shown = [skin.evaluated_get(graph) for skin in skins if not (skin.hide_render and skin.hide_viewport)]
        heights_m = [(skin.matrix_world @ vertex.co).z for skin in shown for vertex in skin.data.vertices]
        figure["tall_m"].append(float(np.ptp(heights_m or [0])))
Path(found).write_text(json.dumps(figures))
os._exit(0)  # once an add-on has run, the module may hang on its way out
