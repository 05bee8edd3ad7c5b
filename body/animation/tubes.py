"""Solid shapes between joints: tubes with elliptical cross-sections, as a mesh of quadrilaterals."""

from collections.abc import Sequence

import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.vectors import unit

# How far along the tube it is (0 at the start, 1 at the end), its half width and half depth, and how far it is
# shifted forwards, in metres.
Ring = tuple[float, float, float, float]


class Tubes:
    """A fixed set of tubes, each a list of rings. `tube` and `band` say where each quadrilateral belongs."""

    def __init__(self, profiles: Sequence[Sequence[Ring]], sides: int) -> None:
        self._rings = np.array([ring for profile in profiles for ring in profile])
        self._owner = np.repeat(np.arange(len(profiles)), [len(profile) for profile in profiles])
        self._angle = 2 * np.pi * (np.arange(sides) + 0.5) / sides
        lower = np.flatnonzero(self._owner[:-1] == self._owner[1:])
        here = lower[:, None] * sides + np.arange(sides)
        ahead = lower[:, None] * sides + np.roll(np.arange(sides), -1)
        self._corners = np.stack([here, ahead, ahead + sides, here + sides], -1).reshape(-1, 4)
        self.tube = np.repeat(self._owner[lower], sides)
        self.band = np.repeat(lower - np.searchsorted(self._owner, self._owner[lower]), sides)

    def place(self, start: Array, end: Array, left: Array) -> Array:
        """Quadrilaterals (face, corner, xyz) for tubes from `start` to `end`, each (tube, xyz).

        `left` is roughly the direction of each tube's width. For a tube that runs upwards, forwards is then the
        way a person would face. Corners run anticlockwise when seen from outside.
        """
        axis = end - start
        forward = unit(np.cross(left, axis))
        left = np.cross(unit(axis), forward)
        start, axis, forward, left = (vectors[self._owner, None] for vectors in (start, axis, forward, left))
        along, width, depth, shift = self._rings.T[..., None, None]
        cos, sin = np.cos(self._angle)[:, None], np.sin(self._angle)[:, None]
        vertices = start + along * axis + (shift + depth * cos) * forward + width * sin * left
        return vertices.reshape(-1, 3)[self._corners]


def face_normals(faces: Array) -> Array:
    """Outward unit normals (face, xyz) of quadrilaterals (face, corner, xyz)."""
    return unit(np.cross(faces[:, 2] - faces[:, 0], faces[:, 3] - faces[:, 1]))
