"""Reads an exported .glb back."""

import json
import struct

import numpy as np
from scipy.spatial.transform import Rotation


class Gltf:
    """`curves` holds the times and values of each (node, property) that is animated."""

    def __init__(self, path):
        self._data = path.read_bytes()
        (self._size,) = struct.unpack_from("<I", self._data, 12)
        self.document = json.loads(self._data[20 : 20 + self._size])
        self.nodes = self.document["nodes"]
        (animation,) = self.document["animations"]
        self.curves = {}
        for channel in animation["channels"]:
            sampler = animation["samplers"][channel["sampler"]]
            target = channel["target"]["node"], channel["target"]["path"]
            self.curves[target] = self._values(sampler["input"])[:, 0], self._values(sampler["output"])

    def positions(self, root):
        """By name, the place (frame, xyz) of that node and of each below it, with Y up."""
        positions = {}
        waiting = [(root, 0, Rotation.identity())]
        for index, place, rotation in waiting:
            node = self.nodes[index]
            _, offset = self.curves.get((index, "translation"), (None, node["translation"]))
            place = positions[node["name"]] = place + rotation.apply(offset)
            rotation = rotation * Rotation.from_quat(self.curves[index, "rotation"][1])
            waiting += [(child, place, rotation) for child in node.get("children", [])]
        return positions

    def scales(self, node):
        """In each frame, from a curve of steps."""
        steps_s, scales = self.curves.get((node, "scale"), ([0], np.ones((1, 3))))
        return scales[np.searchsorted(steps_s, self.curves[node, "rotation"][0], "right") - 1, 0]

    def _values(self, index):
        accessor = self.document["accessors"][index]
        view = self.document["bufferViews"][accessor["bufferView"]]
        values = np.frombuffer(self._data, "<f4", view["byteLength"] // 4, 28 + self._size + view["byteOffset"])
        return values.reshape(accessor["count"], -1).copy()
