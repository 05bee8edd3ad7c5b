"""Reads the studio's cameras from the file that its Qualisys system wrote after a calibration with a wand."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from calib.geometry.camera import Camera, Intrinsics

UNITS_PER_PIXEL = 64
# A Qualisys camera looks along -z with y up, and OpenCV's along +z with y down.
OPENCV_FROM_QUALISYS = np.diag([1.0, -1.0, -1.0])
DISTORTIONS = (
    "radialDistortion1",
    "radialDistortion2",
    "tangentalDistortion1",
    "tangentalDistortion2",
    "radialDistortion3",
)


def read_cameras(path: Path) -> dict[str, Camera]:
    """The cameras of a `.qca.txt` file by name, in metres."""
    return {element.attrib["serial"]: _camera(element) for element in ElementTree.parse(path).iter("camera")}


def _camera(element: ElementTree.Element) -> Camera:
    parts = {part.tag: {name: float(value) for name, value in part.items()} for part in element}
    picture, lens, pose = parts["fov_video"], parts["intrinsic"], parts["transform"]
    size = (int(picture["right"] - picture["left"]) + 1, int(picture["bottom"] - picture["top"]) + 1)
    matrix = np.eye(3)
    matrix[[0, 1], [0, 1]] = np.array([lens["focalLengthU"], lens["focalLengthV"]]) / UNITS_PER_PIXEL
    matrix[:2, 2] = np.array([lens["centerPointU"], lens["centerPointV"]]) / UNITS_PER_PIXEL
    matrix[:2, 2] -= picture["left"], picture["top"]
    rotation = OPENCV_FROM_QUALISYS @ [[pose[f"r{row}{column}"] for column in "123"] for row in "123"]
    centre_m = np.array([pose[axis] for axis in "xyz"]) / 1000
    return Camera(
        Intrinsics(size, matrix, np.array([lens[name] for name in DISTORTIONS])), rotation, -rotation @ centre_m
    )
