"""Draws an empty room, with enough texture for background features to be followed and matched."""

from functools import cache

import cv2
import numpy as np
from numpy.typing import NDArray

from calib.geometry.camera import Camera
from stereomocap_base.vectors import homogeneous

# The room is a box that stands on Z = 0 and is centred on the origin in X and Y.
LOW_M = np.array([-4.0, -5.0, 0.0])
HIGH_M = np.array([4.0, 3.0, 8.0])
TEXELS_PER_M = 96
SIDE = 8 * TEXELS_PER_M


def draw_room(camera: Camera) -> NDArray[np.uint8]:
    """The RGB picture that a camera inside the room sees."""
    width, height = camera.lens.size
    pixels = np.stack(np.meshgrid(np.arange(width), np.arange(height)), -1).astype(float)
    rays = (homogeneous(camera.lens.normalise(pixels)) @ camera.rotation).astype(np.float32)
    with np.errstate(divide="ignore"):
        distances = np.abs((np.where(rays > 0, HIGH_M, LOW_M) - camera.centre) / rays)
    hit_axis = distances.argmin(-1)
    x, y, z = ((camera.centre - LOW_M + rays * distances.min(-1, keepdims=True)) * TEXELS_PER_M).transpose(2, 0, 1)
    sheet = np.choose(hit_axis, [rays[..., 0] > 0, 2, 3])
    column = np.where(hit_axis == 0, y, x).clip(0, SIDE - 1)
    row = np.where(hit_axis == 2, y, z).clip(0, SIDE - 1) + SIDE * sheet
    return np.asarray(cv2.remap(_textures(), column.astype(np.float32), row.astype(np.float32), cv2.INTER_LINEAR))


@cache
def _textures() -> NDArray[np.uint8]:
    """Three walls and the floor, one below the other. A wall's first row is at floor level."""
    rng = np.random.default_rng(0)
    sheets = np.concatenate([_wall(rng, 0.93), _wall(rng, 0.97), _wall(rng, 1.0), _floor(rng)])
    return np.asarray(cv2.GaussianBlur(sheets.clip(0, 255).astype(np.uint8), (3, 3), 0))


def _grain(rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.float32]:
    grain = cv2.resize(rng.standard_normal((rows, columns), dtype=np.float32), (SIDE, SIDE))
    return np.asarray(grain, np.float32)[..., None]


def _floor(rng: np.random.Generator) -> NDArray[np.float32]:
    planks = np.full((SIDE, SIDE, 3), (150, 138, 122), np.float32)
    for left in range(0, SIDE, 16):
        for top in range(-int(rng.integers(120)), SIDE, 120):
            plank = planks[max(top, 0) : top + 120, left : left + 16]
            plank *= rng.uniform(0.9, 1.12)
            plank[:1] *= 0.8
            plank[:, :1] *= 0.8
    return planks + 4 * _grain(rng, 40, 400)


def _wall(rng: np.random.Generator, brightness: float) -> NDArray[np.float32]:
    wall = np.full((SIDE, SIDE, 3), (206, 212, 214), np.float32) + 1.5 * _grain(rng, 90, 90)
    wall[:10] = 238
    for left in range(30, SIDE - 110, 145):
        bottom, width, height = (int(value) for value in rng.integers((105, 60, 55), (140, 105, 90)))
        wall[bottom - 3 : bottom + height + 3, left - 3 : left + width + 3] = 70
        painting = np.full((height, width, 3), 232, np.float32)
        for _ in range(14):
            corners = rng.integers(0, (width, height)) + rng.integers(-22, 22, (3, 2))
            cv2.fillConvexPoly(painting, corners.astype(np.int32), rng.uniform((40, 90, 100), (150, 190, 220)).tolist())
        wall[bottom : bottom + height, left : left + width] = painting
    return np.asarray(wall * brightness, np.float32)
