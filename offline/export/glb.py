"""Binary glTF 2.0: the mannequin, skinned and animated."""

import json
import struct
from pathlib import Path
from typing import Any

import numpy as np

from body.animation.humanoid import BONES, MIXAMO_NAMES, PARENTS, Y_UP_FROM_WORLD
from body.animation.mannequin import Surface, linear_rgba, mannequin
from offline.export.clip import Clip

GENERATOR = "stereomocap"
_COMPONENTS = {"<u1": 5121, "<u2": 5123, "<f4": 5126}
_SHAPES = {(): "SCALAR", (3,): "VEC3", (4,): "VEC4", (4, 4): "MAT4"}
_VERTEX_DATA = 34962
_INDEX_DATA = 34963


class _Buffer:
    """The file's one block of numbers, and the tables that describe it."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[dict[str, Any]] = []
        self.accessors: list[dict[str, Any]] = []

    def add(self, values: np.ndarray, kind: str = "<f4", target: int | None = None) -> int:
        values = values.astype(kind)
        view = {"buffer": 0, "byteOffset": len(self.data), "byteLength": values.nbytes}
        self.views.append(view | ({"target": target} if target else {}))
        flat = values.reshape(len(values), -1)
        self.accessors.append(
            {"bufferView": len(self.accessors), "componentType": _COMPONENTS[kind], "count": len(values)}
            | {"type": _SHAPES[values.shape[1:]], "min": flat.min(0).tolist(), "max": flat.max(0).tolist()}
        )
        self.data += values.tobytes() + bytes(-values.nbytes % 4)
        return len(self.accessors) - 1


def write_glb(clip: Clip, path: Path) -> None:
    animation = clip.animation
    buffer = _Buffer()
    humanoid = animation.humanoid
    surfaces = mannequin(humanoid)

    nodes: list[dict[str, Any]] = [
        {"name": name, "translation": offset.tolist()}
        for name, offset in zip(MIXAMO_NAMES, humanoid.offsets @ Y_UP_FROM_WORLD.T, strict=True)
    ]
    for bone, parent in enumerate(PARENTS[1:], 1):
        nodes[parent].setdefault("children", []).append(bone)
    nodes += [{"name": "Performer", "children": [0]}, {"name": "Mannequin", "mesh": 0, "skin": 0}]
    bone_from_rest = np.tile(np.eye(4), (len(BONES), 1, 1))
    bone_from_rest[:, :3, 3] = -humanoid.rest @ Y_UP_FROM_WORLD.T

    times = buffer.add(animation.time_s - animation.time_s[0])
    curves = [(0, "translation", animation.root @ Y_UP_FROM_WORLD.T)]
    curves += [(b, "rotation", q) for b, q in enumerate(animation.local_quaternions(Y_UP_FROM_WORLD).swapaxes(0, 1))]
    samplers = [{"input": times, "output": buffer.add(values)} for _, _, values in curves]
    channels = [{"sampler": i, "target": {"node": bone, "path": what}} for i, (bone, what, _) in enumerate(curves)]
    primitives = [_primitive(buffer, surface) | {"material": i} for i, surface in enumerate(surfaces.values())]
    matte = {"metallicFactor": 0, "roughnessFactor": 0.55}
    document = {
        "asset": {"version": "2.0", "generator": GENERATOR},
        "scene": 0,
        "scenes": [{"nodes": [len(BONES), len(BONES) + 1]}],
        "nodes": nodes,
        "meshes": [{"name": "Mannequin", "primitives": primitives}],
        "materials": [
            {"name": n, "pbrMetallicRoughness": {"baseColorFactor": linear_rgba(n)} | matte} for n in surfaces
        ],
        "skins": [{"joints": list(range(len(BONES))), "inverseBindMatrices": buffer.add(bone_from_rest.mT)}],
        "animations": [{"name": "Take", "samplers": samplers, "channels": channels}],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{"byteLength": len(buffer.data)}],
    }
    text = json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    chunks = (
        struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(buffer.data), b"BIN") + buffer.data
    )
    path.write_bytes(struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks)


def _primitive(buffer: _Buffer, surface: Surface) -> dict[str, Any]:
    weights, bones = (np.pad(values, [(0, 0), (0, 2)]) for values in (surface.weights, surface.bones))
    attributes = {
        "POSITION": buffer.add(surface.vertices @ Y_UP_FROM_WORLD.T, target=_VERTEX_DATA),
        "NORMAL": buffer.add(surface.normals @ Y_UP_FROM_WORLD.T, target=_VERTEX_DATA),
        "JOINTS_0": buffer.add(bones * (weights > 0), "<u1", _VERTEX_DATA),
        "WEIGHTS_0": buffer.add(weights, target=_VERTEX_DATA),
    }
    triangles = surface.quads[:, [0, 1, 2, 0, 2, 3]].ravel()
    return {"attributes": attributes, "indices": buffer.add(triangles, "<u2", _INDEX_DATA)}
