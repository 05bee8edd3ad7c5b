"""Anipose's TOML, and its dialects from Pose2Sim, Caliscope and FreeMoCap."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.io.entry import Entry, check_nesting, telling_keys
from calib.io.units import unit_named
from stereomocap_base.errors import UserError

_NOT_CAMERAS = ("metadata", "capture_volume", "charuco", "checkerboard")
_READ = ("size", "matrix", "distortions", "rotation", "translation", "fisheye", "focal_sd")
_UNIT_KEYS = ("unit", "units")
# FreeMoCap asks for its board's square in millimetres. A smaller number is another unit, or its placeholder of 1.
SMALLEST_SQUARE_MM = 15


def read_toml(text: str, path: Path) -> list[Entry]:
    check_nesting(text, path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not a TOML calibration ({error}): correct it, or export it again") from None
    tables = _table(document, "cameras") or document
    cameras = {key: table for key, table in tables.items() if isinstance(table, dict) and key not in _NOT_CAMERAS}
    keys = [key for key, table in cameras.items() if {"matrix", "size"} & table.keys()]
    if all(re.fullmatch(r"(cam_)?\d{1,9}", key) for key in keys):
        keys.sort(key=lambda key: int(key.removeprefix("cam_")))
    metadata = _table(document, "metadata")
    common = {key: value for key, value in (document | metadata).items() if key in (*_UNIT_KEYS, "scale")}
    unplaced = tuple(map(str, names)) if isinstance(names := metadata.get("unplaced"), list) else ()
    return [replace(_entry(key, common | cameras[key], _freemocap_unit(metadata)), unplaced=unplaced) for key in keys]


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    return parent[key] if isinstance(parent.get(key), dict) else {}


def _freemocap_unit(metadata: dict[str, Any]) -> str | None:
    """Version 1 stores the square as `charuco_square_size`, and version 2 in the table `board`."""
    square = metadata.get("charuco_square_size", _table(metadata, "board").get("square_length_mm"))
    return "millimetres" if isinstance(square, int | float) and square >= SMALLEST_SQUARE_MM else None


def _entry(key: str, table: dict[str, Any], format_unit: str | None) -> Entry:
    unread = dict(table)
    if "size" not in unread and "image_size" in unread:
        unread["size"] = unread.pop("image_size")
    values = {"fisheye": False} | {name: unread.pop(name) for name in _READ if name in unread}
    stated = [unit_named(unread.pop(name)) for name in _UNIT_KEYS if unit_named(unread.get(name))]
    name = str(table.get("name", "")).strip()
    return Entry(
        name or (f"cam_{key}" if key.isdecimal() else key),
        values,
        is_named=bool(name) or not re.fullmatch(r"cam_\d+", key),
        alias=f"cam_{table['index']}" if "index" in table else "",
        unit=stated[0] if stated else format_unit,
        unused=telling_keys(unread),
    )
