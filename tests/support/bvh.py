"""Reads an exported .bvh back."""

import re

import numpy as np
from scipy.spatial.transform import Rotation


def read_bvh(path):
    """By name, the place (frame, xyz) of each bone, with Y up; and the rows of channels. A tip is `NAME_end`."""
    hierarchy, motion = path.read_text().split("MOTION\n")
    rows = np.loadtxt(motion.splitlines()[2:])
    stack = [(rows[:, :3], Rotation.identity())]
    positions, tips = {}, {}
    for name, offset, closing in re.findall(r"(\w+)\s*\{\s*OFFSET (.*)|(\})", hierarchy):
        if closing:
            stack.pop()
            continue
        place, rotation = stack[-1]
        place = place + rotation.apply(np.array(offset.split(), float))
        if name == "Site":
            tips[f"{list(positions)[-1]}_end"] = place
        else:
            positions[name] = place
            rotation = rotation * Rotation.from_euler("ZXY", rows[:, 3 * len(positions) :][:, :3], degrees=True)
        stack.append((place, rotation))
    return positions | tips, rows
