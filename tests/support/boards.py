"""A calibration board that is waved in front of known cameras."""

from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from calib.board.sheet import draw
from calib.geometry.camera import Camera, Intrinsics

LENS = replace(Intrinsics.guess((640, 480), 560), distortions=np.array([-0.12, 0.05, 0, 0, 0]), focal_sd=0.0)


RIG = tuple(Camera.looking_at(LENS, np.array([x, -0.6, 0.05]), np.zeros(3)) for x in (-0.2, 0.25, 0.0))


def waved(points, time_s):
    """Points on a board that faces -Y and is tilted and moved about."""
    rotation = Rotation.from_rotvec(0.4 * np.sin(np.array([0.9, 0.5, 1.3]) * time_s + [0, 1, 2]))
    upright = points[:, [0, 2, 1]] * [1, 1, -1]
    return rotation.apply(upright) + 0.07 * np.sin(np.array([0.7, 1.1, 0.4]) * time_s)


def photograph(board, time_s):
    sheet = np.pad(draw(board, 80), 80, constant_values=255)
    on_sheet = board.corners[:, :2] / board.square_m * 80 + (np.array(sheet.shape[::-1]) - 1) / 2
    rays = LENS.normalise(RIG[0].project(waved(board.corners, time_s)))
    pixels = np.indices(LENS.size[::-1], float)[::-1].transpose(1, 2, 0)[::8, ::8]
    coarse = LENS.normalise(pixels + 3.5)
    places = cv2.perspectiveTransform(cv2.resize(coarse, LENS.size), cv2.findHomography(rays, on_sheet)[0])
    return cv2.remap(cv2.GaussianBlur(sheet, (0, 0), 1.5), places.astype("f4"), None, cv2.INTER_LINEAR, borderValue=128)
