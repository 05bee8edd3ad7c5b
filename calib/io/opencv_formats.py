"""What `cv2.FileStorage` reads: the files of OpenCV's samples, of EasyMocap, and of ROS for one camera."""

import itertools
import re
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from calib.io.entry import LARGEST_MB, MOST_CAMERAS, REMEDY, Entry, check_nesting, plain_key, telling_keys
from calib.io.units import unit_named
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

Nodes = dict[str, Any]

MOST_KEYS = 10 * MOST_CAMERAS
# Keys as `plain_key` spells them.
_MATRIX_KEYS = ("m", "k", "cameramatrix")
_DISTORTION_KEYS = ("d", "dist", "distcoeffs", "distortioncoefficients")
_RECTIFICATION_KEYS = ("p", "p1", "p2")
# OpenCV's base64 starts with a type's name, padded with spaces (`ICAg`). Its parser hangs where the name is missing.
_HEADLESS_BASE64 = re.compile(r"""([!:^]binary\b|\$base64\$|["']binary["']>)(?![>\s|]*(?!ICAg)\w{4}ICAg)""")
# Whether each of the names that ROS and others give a distortion model is a fisheye.
_MODELS = {
    "plumbbob": False,
    "rationalpolynomial": False,
    "radtan": False,
    "equidistant": True,
    "fisheye": True,
}


def read_opencv(text: str, path: Path) -> list[Entry]:
    """A rig may be split over two files, `intri` and `extri` or `intrinsics` and `extrinsics`. Either may be named."""
    nodes = _nodes(text, path)
    for own, other in itertools.permutations(("intri", "extri")):
        sibling = path.with_name(path.name.replace(own, other).replace(own.title(), other.title()))
        if sibling != path and sibling.is_file():
            nodes = _nodes(read_text(sibling, LARGEST_MB), sibling) | nodes

    # Each reader takes out of `unread` what it uses.
    names = _easymocap_names(nodes)
    unread = nodes if names else {plain_key(key): value for key, value in nodes.items()}
    spelled = {plain_key(key): key for key in nodes}
    common = _common_values(unread, path)
    unit_key = next((key for key in ("unit", "units") if unit_named(unread.get(key))), None)
    unit = unit_named(unread.pop(unit_key)) if unit_key else None
    entries = [_easymocap_camera(name, unread) for name in names] if names else _sample_cameras(unread)
    unused = tuple(spelled.get(key, key) for key in telling_keys(unread))
    if entries and not any("matrix" in entry.values for entry in entries):
        raise UserError(f"{path} holds no lenses: keep EasyMocap's intri.yml and extri.yml in one folder")
    if not entries and {"r", "t"} <= unread.keys():
        raise UserError(f"{path} holds no lenses: keep OpenCV's intrinsics and extrinsics files in one folder")
    return [replace(each, values=common | each.values, unit=unit, unused=each.unused + unused) for each in entries]


def _common_values(unread: Nodes, path: Path) -> dict[str, Any]:
    """The picture size and the lens model, which hold for every camera."""
    keys = {plain_key(key): key for key in unread}
    values: dict[str, Any] = {}
    if {"imagewidth", "imageheight"} <= keys.keys():
        values["size"] = [unread.pop(keys["imagewidth"]), unread.pop(keys["imageheight"])]
    if "imagesize" in keys:
        values.setdefault("size", unread.pop(keys["imagesize"]))
    for key in ("fisheyemodel", "fisheye"):
        if key in keys:
            flag = unread.pop(keys[key])
            values["fisheye"] = {"true": True, "false": False}.get(str(flag).lower(), flag)
    if "distortionmodel" in keys:
        model = str(unread.pop(keys["distortionmodel"]))
        if plain_key(model) not in _MODELS:
            raise UserError(
                f"{path} has the distortion model {model!r}, which is not read: "
                "calibrate with plumb_bob, rational_polynomial or equidistant"
            )
        values["fisheye"] = _MODELS[plain_key(model)]
    return values


def _easymocap_names(nodes: Nodes) -> list[str]:
    """The cameras that have keys like `K_name`, in the order of `names`. Empty for a file of another kind."""
    found = dict.fromkeys(match[1] for key in nodes if (match := re.fullmatch(r"(?:K|T)_(.+)", key)))
    listed = nodes.get("names")
    if not isinstance(listed, list):
        is_stereo_pair = {"r", "t"} <= set(map(plain_key, nodes))
        return [] if is_stereo_pair else [name for name in found if {f"K_{name}", f"dist_{name}"} <= nodes.keys()]
    # A name without quotes arrives as a number, and has lost its leading zeros.
    numbered = {float(name): name for name in found if name.isdecimal()}
    names = [numbered.get(name, f"{name:g}") if isinstance(name, float) else str(name) for name in listed]
    return [name.split(".")[0] for name in names if name != "none"] if found else []


def _easymocap_camera(name: str, unread: Nodes) -> Entry:
    """EasyMocap writes the rotation twice, as the vector `R` and the matrix `Rot`, and itself reads only the first."""
    own = {
        key: unread.pop(f"{key}_{name}")
        for key in ("K", "dist", "D", "R", "Rot", "T", "H", "W")
        if f"{key}_{name}" in unread
    }
    meanings = {"K": "matrix", "D": "distortions", "dist": "distortions", "Rot": "rotation", "R": "rotation"}
    values = {meaning: own[key] for key, meaning in (meanings | {"T": "translation"}).items() if key in own}
    if all(own.get(side, 0) not in (0, -1) for side in "WH"):  # its marks for a size that is not known
        values["size"] = [own["W"], own["H"]]
    is_stale = "R" in own and "Rot" in own and not _is_same_rotation(own["R"], own["Rot"])
    return Entry(name, values, unused=(f"Rot_{name}",) if is_stale else ())


def _is_same_rotation(vector: Any, matrix: Any) -> bool:
    try:
        rotation = np.array(vector, float)
        rotation = cv2.Rodrigues(rotation)[0] if rotation.size == 3 else rotation
        return bool(np.allclose(rotation.ravel(), np.array(matrix, float), atol=2e-3))
    except (ValueError, cv2.error):
        return False


def _sample_cameras(unread: Nodes) -> list[Entry]:
    """A stereo pair whose keys end in 1 and 2, or the like, or else one camera."""

    def lens(suffix: str) -> dict[str, Any]:
        meanings = dict.fromkeys(_MATRIX_KEYS, "matrix") | dict.fromkeys(_DISTORTION_KEYS, "distortions")
        return {meaning: unread.pop(key + suffix) for key, meaning in meanings.items() if key + suffix in unread}

    def has_matrix(suffix: str) -> bool:
        return any(isinstance(unread.get(key + suffix), list) for key in _MATRIX_KEYS)

    if suffixes := next((pair for pair in (("0", "1"), ("1", "2"), ("left", "right")) if has_matrix(pair[0])), None):
        first, second = map(lens, suffixes)
        if {"r", "t"} <= unread.keys():
            first |= {"rotation": np.eye(3), "translation": np.zeros(3)}
            second |= {"rotation": unread.pop("r"), "translation": unread.pop("t")}
        names, aliases = (suffixes, ("", "")) if suffixes[0].isdecimal() else (("1", "2"), suffixes)
        entries = [Entry(names[0], first, alias=aliases[0]), Entry(names[1], second, alias=aliases[1])]
    else:
        entries = [Entry("1", lens(""))] if has_matrix("") else []
    for key in _RECTIFICATION_KEYS:
        if isinstance(unread.get(key), list):
            del unread[key]
    return entries


def _nodes(text: str, path: Path) -> Nodes:
    """The top-level numbers, texts and flat lists. A matrix is the list of its elements."""
    text = text.lstrip() if text.lstrip().startswith(("<", "{")) else _one_yaml_document(text)
    check_nesting(text, path)
    if _HEADLESS_BASE64.search(text):
        raise UserError(f"{path} has a damaged matrix in base64: export it again")
    try:
        storage = cv2.FileStorage(text + "\n", cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        keys = storage.root().keys()
        if len(keys) > MOST_KEYS:
            raise UserError(f"{path} has more than {MOST_KEYS} keys, as no calibration does: check the file")
        return {key: _value(storage.getNode(key)) for key in keys}
    except (cv2.error, SystemError, ValueError, TypeError):
        raise UserError(f"{path} is not a file that OpenCV can read: export it again, or {REMEDY}") from None


def _one_yaml_document(text: str) -> str:
    """Under OpenCV's header, and with nothing that ends its top level early: its parser can hang on what follows."""
    lines = [line for line in text.expandtabs(2).split("\n") if not re.match(r"\s*(%|#|---|\.\.\.|$)", line)]
    body = textwrap.dedent("\n".join(lines))
    return "%YAML:1.0\n---\n" + (body if re.match(r"[\w\"']", body) else "")


def _value(node: cv2.FileNode) -> Any:
    """NaN for what is neither a number, a text, nor a short list of those."""
    node = node.getNode("data") if node.isMap() else node
    if node.isSeq() and node.size() <= MOST_CAMERAS:
        items = [_value(node.at(index)) for index in range(node.size())]
        return [each for item in items for each in (item if isinstance(item, list) else [item])]
    if node.isString():
        return node.string()
    return node.real() if node.isReal() or node.isInt() else np.nan
