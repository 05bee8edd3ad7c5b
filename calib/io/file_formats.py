"""Finds the cameras in the calibration files of Anipose, Pose2Sim, Caliscope and OpenCV."""

import itertools
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

# A camera takes under 1 kB, and a matrix nests two deep. OpenCV's sample also stores every corner that it found.
LARGEST_MB = 16
DEEPEST = 32
_NOT_CAMERAS = ("metadata", "capture_volume", "charuco", "checkerboard")
_MATRIX_NAMES = ("m", "k", "cameramatrix")
_DISTORTION_NAMES = ("d", "distcoeffs", "distortioncoefficients")


@dataclass(frozen=True)
class Entry:
    """One camera as a file has it: `values` holds Anipose's keys, unchecked."""

    name: str
    values: dict[str, Any]


def read_entries(path: Path) -> list[Entry]:
    text = read_text(path, LARGEST_MB)
    is_opencv = text.lstrip().startswith(("%YAML", "<", "{")) or path.suffix.lower() in (".yml", ".yaml")
    entries = _opencv(text, path) if is_opencv else _toml(text, path)
    if not entries:
        raise UserError(f"{path} holds no camera: give a calibration from Anipose, Pose2Sim, Caliscope or OpenCV")
    return entries


def _check_nesting(text: str, path: Path) -> None:
    """The parsers recurse, and OpenCV's would take the process with it."""
    marks = re.findall(r"</|/>|<(?![?!])|[\[\]{}]", text)
    brackets = max(
        itertools.accumulate((1 if mark in "<[{" else -1 for mark in marks), lambda a, b: max(a + b, 0)), default=0
    )
    in_line = max(line.count(":") + line.count("- ") for line in text.split("\n")) if text.startswith("%YAML") else 0
    if max(brackets, in_line) > DEEPEST or re.search(rf"^ {{{8 * DEEPEST}}}", text, re.MULTILINE):
        raise UserError(
            f"{path} nests more than {DEEPEST} deep, as no calibration does: check that it is the right file"
        )


def _toml(text: str, path: Path) -> list[Entry]:
    _check_nesting(text, path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not a TOML calibration ({error}): correct it, or export it again") from None
    tables = document["cameras"] if isinstance(document.get("cameras"), dict) else document
    cameras = {key: table for key, table in tables.items() if isinstance(table, dict) and key not in _NOT_CAMERAS}
    keys = [key for key, table in cameras.items() if {"matrix", "size"} & table.keys()]
    if all(re.fullmatch(r"(cam_)?\d{1,9}", key) for key in keys):
        keys.sort(key=lambda key: int(key.removeprefix("cam_")))
    return [
        Entry(str(cameras[key].get("name", f"cam_{key}" if key.isdecimal() else key)), cameras[key]) for key in keys
    ]


def _opencv(text: str, path: Path) -> list[Entry]:
    """One camera, or a stereo pair. OpenCV's stereo sample splits a pair over two files, and either may be named."""
    nodes = _opencv_nodes(text, path)
    for own, other in itertools.permutations(("intrinsics", "extrinsics")):
        sibling = path.with_name(path.name.replace(own, other))
        if own in path.name and sibling.is_file():
            nodes = _opencv_nodes(read_text(sibling, LARGEST_MB), sibling) | nodes

    def camera(*suffixes: str) -> dict[str, Any]:
        values = {
            key: nodes[name + suffix]
            for key, names in (("matrix", _MATRIX_NAMES), ("distortions", _DISTORTION_NAMES))
            for name, suffix in itertools.product(names, suffixes)
            if name + suffix in nodes
        }
        if {"imagewidth", "imageheight"} <= nodes.keys():
            values["size"] = [nodes["imagewidth"], nodes["imageheight"]]
        elif "imagesize" in nodes:
            values["size"] = nodes["imagesize"]
        return values | {"fisheye": bool(np.any(nodes.get("fisheyemodel", 0)))}

    first, second = camera("1", "left"), camera("2", "right")
    if "matrix" not in first:
        return [Entry("1", camera(""))] if "matrix" in camera("") else []
    if {"r", "t"} <= nodes.keys():
        first |= {"rotation": np.eye(3), "translation": np.zeros(3)}
        second |= {"rotation": nodes["r"], "translation": nodes["t"]}
    return [Entry("1", first), Entry("2", second)]


def _opencv_nodes(text: str, path: Path) -> dict[str, Any]:
    """The top-level numbers and matrices, by their names in lower case without underscores."""
    text = text.lstrip()
    text = text if text.startswith(("%YAML", "<", "{")) else f"%YAML:1.0\n{text}"
    _check_nesting(text, path)
    nodes: dict[str, Any] = {}
    try:
        storage = cv2.FileStorage(text + "\n", cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        for key in storage.root().keys():  # noqa: SIM118 - a FileNode cannot be iterated
            node = storage.getNode(key)
            node = node.getNode("data") if node.isMap() else node
            name = key.lower().replace("_", "")
            if node.isSeq() and node.size() <= 16:
                nodes[name] = [_real(node.at(index)) for index in range(node.size())]
            elif node.isReal() or node.isInt():
                nodes[name] = node.real()
    except (cv2.error, SystemError, ValueError, TypeError):
        raise UserError(f"{path} is not a calibration that OpenCV can read: export it again") from None
    return nodes


def _real(node: cv2.FileNode) -> float:
    return node.real() if node.isReal() or node.isInt() else np.nan
