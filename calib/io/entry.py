"""A camera as a calibration file has it, and what the formats' readers have in common."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stereomocap_base.errors import UserError

# A camera takes under 1 kB, and a matrix nests two deep. OpenCV's sample also stores every corner that it found.
LARGEST_MB = 16
DEEPEST = 32
MOST_CAMERAS = 1000
REMEDY = (
    "give the TOML of Anipose, Pose2Sim, Caliscope or FreeMoCap, the YAML, XML or JSON of OpenCV, "
    "EasyMocap's intri.yml, bodypose3d's c0.dat, or one camera's YAML from ROS"
)
# Keys that speak of geometry, as `plain_key` spells them. Dates, errors and boards change no result.
_GEOMETRY = re.compile(
    r"dist(?!ance)|coef|skew|model|fish|focal|principal|offset|crop|flip|mirror|unit|^scale|^ignore$|^xi\d?$"
    r"|^[dkmp]\d?$|^(image|img|frame)?(width|height|size|shape|resolution)"
)


@dataclass(frozen=True)
class Entry:
    """`values` holds Anipose's keys, unchecked.

    `name` was made up from the camera's place in the file unless it `is_named`, and `alias` is a second name for it.
    `unit` is a key of `UNITS_M`, if the file states one. `unused` lists keys that may matter and were not read.
    `may_be_square` marks a lens from a program that crops its pictures to their middle square.
    `unplaced` names the cameras of its rig that the file left out, as they had no place.
    """

    name: str
    values: dict[str, Any]
    is_named: bool = True
    alias: str = ""
    unit: str | None = None
    unused: tuple[str, ...] = ()
    may_be_square: bool = False
    unplaced: tuple[str, ...] = ()


def plain_key(key: str) -> str:
    return re.sub(r"[\s_-]", "", key.lower())


def telling_keys(unread: Mapping[str, Any]) -> tuple[str, ...]:
    """Those keys that could change a result: they speak of geometry, and are neither zero nor false."""
    return tuple(key for key, value in unread.items() if _GEOMETRY.search(plain_key(key)) and _is_set(value))


def _is_set(value: Any) -> bool:
    return any(map(_is_set, value)) if isinstance(value, list) else bool(value)


def check_nesting(text: str, path: Path) -> None:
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
