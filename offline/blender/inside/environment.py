"""What surrounds the figures: floor, light, the take's cameras and a view of it all."""

from typing import Any

import bpy
import numpy as np
from mathutils import Matrix, Vector

# Motion hides the noise of few samples, and a film has many frames.
PICTURE_SAMPLES = 24
FILM_SAMPLES = 6
SENSOR_MM = 36.0
FLOOR_M = 60.0
TILE_M = 0.5
TILES = ((0.36, 0.38, 0.42, 1), (0.44, 0.46, 0.5, 1))
SKY = (0.62, 0.66, 0.74, 1)
CAMERA_BODY = (0.02, 0.02, 0.03, 1)
CAMERA_LENGTH_M = 0.2
# Blender's cameras look along -Z with Y up; ours along +Z with Y down.
_FLIP = np.diag([1.0, -1, -1])


def add_object(name: str, data: Any) -> Any:
    thing = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(thing)
    return thing


def add_mesh(name: str, vertices: list, faces: list, colour: Any) -> Any:
    mesh = bpy.data.meshes.new(name)
    material = bpy.data.materials.new(name)
    mesh.from_pydata(vertices, [], faces)
    material.use_nodes = True
    material.diffuse_color = colour
    _node(material, "BSDF_PRINCIPLED").inputs["Base Color"].default_value = colour
    mesh.materials.append(material)
    return add_object(name, mesh)


def set_keys(thing: Any, rows: np.ndarray, moves: bool = True) -> None:
    """Keys an object or a pose bone from frame 1 on. A row is a location, then a quaternion as wxyz."""
    rows[1:, 3:] *= np.cumprod(np.where((rows[1:, 3:] * rows[:-1, 3:]).sum(1) < 0, -1, 1))[:, None]
    thing.rotation_mode = "QUATERNION"
    channels = {"rotation_quaternion": rows[:, 3:]}
    if moves:
        channels["location"] = rows[:, :3]
    for what, values in channels.items():
        thing.keyframe_insert(what, frame=1)
        for index, column in enumerate(values.T):
            curve = _curves(thing.id_data).find(thing.path_from_id(what), index=index)
            curve.keyframe_points.add(len(column) - 1)
            curve.keyframe_points.foreach_set("co", np.column_stack([np.arange(len(column)) + 1, column]).ravel())
            curve.update()


def build(job: dict[str, Any]) -> None:
    scene = bpy.context.scene
    scene.frame_start = 1
    scene.frame_end = job["frames"]
    scene.render.fps = round(job["fps"])
    scene.render.fps_base = scene.render.fps / job["fps"]
    scene.render.resolution_x, scene.render.resolution_y = job["size"]
    _floor()
    _light(scene)
    cameras = {
        index: _camera(f"Camera {index}", camera, index != job["through"])
        for index, camera in enumerate(job["cameras"])
        if camera
    }
    scene.camera = _camera("Overview", job["overview"], False) if job["through"] is None else cameras[job["through"]]
    # Cycles needs no graphics card or display.
    scene.render.engine = "CYCLES"
    scene.render.use_persistent_data = True
    scene.cycles.samples = FILM_SAMPLES if scene.frame_end > 1 and not job["save"] else PICTURE_SAMPLES
    scene.cycles.max_bounces = 0
    scene.cycles.use_denoising = False
    scene.view_settings.view_transform = "Standard"


def _curves(thing: Any) -> Any:
    action = thing.animation_data.action
    if hasattr(action, "fcurves"):
        return action.fcurves
    return action.layers[0].strips[0].channelbag(thing.animation_data.action_slot).fcurves  # Blender 5


def _node(owner: Any, kind: str) -> Any:
    return next(node for node in owner.node_tree.nodes if node.type == kind)


def _floor() -> None:
    corners = [(x * FLOOR_M / 2, y * FLOOR_M / 2, 0) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    material = add_mesh("Floor", corners, [range(4)], TILES[0]).data.materials[0]
    tree = material.node_tree
    checker = tree.nodes.new("ShaderNodeTexChecker")
    place = tree.nodes.new("ShaderNodeNewGeometry")
    checker.inputs["Color1"].default_value, checker.inputs["Color2"].default_value = TILES
    checker.inputs["Scale"].default_value = 1 / TILE_M
    tree.links.new(place.outputs["Position"], checker.inputs["Vector"])
    matte = tree.nodes.new("ShaderNodeBsdfDiffuse")  # the floor fills the picture, and this is the cheapest to render
    tree.links.new(checker.outputs["Color"], matte.inputs["Color"])
    tree.links.new(matte.outputs[0], _node(material, "OUTPUT_MATERIAL").inputs["Surface"])


def _light(scene: Any) -> None:
    scene.world = bpy.data.worlds.new("Sky")
    scene.world.use_nodes = True
    scene.world.cycles.sampling_method = "NONE"
    _node(scene.world, "BACKGROUND").inputs["Color"].default_value = SKY
    sun = add_object("Sun", bpy.data.lights.new("Sun", "SUN"))
    sun.data.energy = 2.0
    sun.data.angle = 0.1
    sun.rotation_euler = (0.7, 0, 0.5)


def _camera(name: str, description: dict[str, Any], shown: bool) -> Any:
    """A pinhole camera, keyed if it moves. Cameras do not appear in renders, so one that is `shown` gets a body."""
    width, height = description["size"]
    matrix = np.array(description["matrix"])
    camera = add_object(name, bpy.data.cameras.new(name))
    side = max(width, height)
    camera.data.sensor_width = SENSOR_MM
    camera.data.lens = SENSOR_MM * matrix[0, 0] / side
    camera.data.shift_x = ((width - 1) / 2 - matrix[0, 2]) / side
    camera.data.shift_y = (matrix[1, 2] - (height - 1) / 2) / side
    camera.data.display_size = 2 * CAMERA_LENGTH_M
    quaternions = [Matrix(np.transpose(rotation) @ _FLIP).to_quaternion() for rotation in description["rotations"]]
    set_keys(camera, np.hstack([description["centres"], quaternions]))
    if shown:
        half = Vector((width, height)) * CAMERA_LENGTH_M / (2 * matrix[0, 0])
        corners = [(x * half.x, y * half.y, -CAMERA_LENGTH_M) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
        body = add_mesh(f"{name} body", [*corners, (0, 0, 0)], [(i, (i + 1) % 4, 4) for i in range(4)], CAMERA_BODY)
        body.parent = camera
        body.modifiers.new("Edges", "WIREFRAME").thickness = CAMERA_LENGTH_M / 10
    return camera
