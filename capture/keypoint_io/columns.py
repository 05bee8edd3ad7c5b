"""What the columns of a keypoint table hold, from their names."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from capture.keypoint_io.listing import CONFIDENCE, FIELDS, X, Y, Z, some
from capture.keypoint_io.names import select_keypoints, split_joint, squashed, words
from stereomocap_base.arrays import Indices
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity, Warn

ABSENT = -1
# Where a keypoint has several of these, the earliest is used.
_CONFIDENCES = (
    *("confidence", "score", "likelihood", "visibility", "probability"),
    *("conf", "prob", "vis", "c", "p", "s", "v", "presence"),
)
FIELD_OF = {"x": X, "y": Y, "z": Z} | dict.fromkeys(_CONFIDENCES, CONFIDENCE)
# Words that may follow a field. Where a keypoint has it in several units, the earliest is used.
_UNITS = ("", "px", "pix", "pixel", "pixels", "norm", "normalized", "normalised")
# Only a 3D result says how many cameras saw a joint.
_OF_3D = ("views", "ncams")
# Columns of a joint that are no loss.
_ORDINARY = ("z", "presence", "angle", "world")
_PERSON_COLUMN = re.compile("(track|person|individual|instance|subject)(id|idx|index|name)?")
_KEYPOINT_COLUMN = re.compile("(node|landmark|joint|keypoint|bodypart|point)(id|idx|index|name|number)?|name|id")
_CAMERA_COLUMN = re.compile("(video|camera|cam)(id|idx|index|name|path)?")


class Column(NamedTuple):
    """A column of one field of one keypoint. Of two for the same field, that of the lower `rank` is used."""

    keypoint: str
    field: int
    rank: tuple[int, int]


def parse_column(name: str) -> Column | None:
    """The field comes last, as in `nose.score` and `Nose X (px)`, or first, or before a number, as in `x11`."""
    parts = words(name)
    unit = parts.pop() if len(parts) > 1 and parts[-1] in _UNITS else ""
    is_numbered = len(parts) > 1 and parts[-1].isdecimal()
    for place in (-2 if is_numbered else -1, 0):
        if parts and parts[place] in FIELD_OF:
            field = parts.pop(place)
            return Column("_".join(parts), FIELD_OF[field], (list(FIELD_OF).index(field), _UNITS.index(unit)))
    return None


def person_column(names: list[str]) -> int | None:
    return _first(_PERSON_COLUMN, names)


def camera_column(names: list[str]) -> int | None:
    return _first(_CAMERA_COLUMN, names)


def keypoint_column(names: list[str]) -> int | None:
    """In a long table, which has a row for each keypoint and bare `x` and `y` columns, the one that says which."""
    bare = {column.field for column in map(parse_column, names) if column and not column.keypoint}
    return _first(_KEYPOINT_COLUMN, names) if {X, Y} <= bare else None


def _first(pattern: re.Pattern[str], names: list[str]) -> int | None:
    return next((index for index, name in enumerate(names) if pattern.fullmatch(squashed(name))), None)


def is_header(names: list[str]) -> bool:
    with_x = [column.keypoint for column in map(parse_column, names) if column and column.field == X]
    is_wide = len(with_x) > 3 or (len(names) > 1 and any(map(split_joint, with_x)))
    return is_wide or keypoint_column(names) is not None


def keypoint_columns(
    names: list[str], taken: set[int | None], path: Path, warn: Warn, fingers: bool = False
) -> tuple[Indices, bool]:
    """The column of each (person, keypoint, field), or ABSENT, and whether the keypoints are our joints by name.

    `taken` are the columns that have another use. Those that are left over are said.
    `fingers` is as in `select_keypoints`.
    """
    if any(words(name)[-1] in _OF_3D and _joint_before_last_word(name) for name in names if words(name)):
        raise UserError(f"{path} holds 3D positions: give one camera's keypoints, in pixels")
    fields = _fields(names, path)
    for keypoint, columns in fields.items():
        if split_joint(keypoint) and (X in columns) != (Y in columns):
            raise UserError(f"{path} has only one of {keypoint}_x and {keypoint}_y: add the other")
    points = [keypoint for keypoint, columns in fields.items() if keypoint and X in columns and Y in columns]
    if not points:
        raise UserError(f"{path} has no pair of columns such as nose_x and nose_y: see docs/keypoint-files.md")
    people, is_named = select_keypoints(points, path, warn, fingers)
    chosen = np.array(
        [
            [[fields[name].get(field, ABSENT) if name else ABSENT for field in FIELDS] for name in each]
            for each in people
        ]
    )

    used = {name for person in people for name in person if name}
    said = {column for name in points if name not in used for column in fields[name].values()}
    done = taken | said | set(chosen[..., [X, Y, CONFIDENCE]].ravel().tolist())
    _say_unused(names, done, used, path, warn)
    return chosen, is_named


def bare_fields(names: list[str], taken: set[int | None], path: Path, warn: Warn) -> list[int]:
    """The columns of a long table's fields. Those that are neither these nor `taken` are said."""
    fields = list(_fields(names, path)[""].values())
    _say_unused(names, taken | set(fields), set(), path, warn)
    return fields


def _joint_before_last_word(name: str) -> bool:
    return split_joint(" ".join(words(name)[:-1])) is not None


def _fields(names: list[str], path: Path) -> dict[str, dict[int, int]]:
    """For each keypoint, the column of each field."""
    parsed = {index: column for index, column in enumerate(map(parse_column, names)) if column}
    fields: dict[str, dict[int, int]] = {column.keypoint: {} for column in parsed.values()}
    for index, column in sorted(parsed.items(), key=lambda item: item[1].rank):
        first = fields[column.keypoint].setdefault(column.field, index)
        is_keypoint = split_joint(column.keypoint) or column.keypoint[-1:].isdecimal()
        if first != index and parsed[first] == column and is_keypoint:
            raise UserError(f"{path} has two columns named {some([names[index]])}: keep one")
    return fields


def _say_unused(names: list[str], done: set[int | None], keypoints: set[str], path: Path, warn: Warn) -> None:
    unused = [name for index, name in enumerate(names) if index not in done and words(name)]

    def is_of_a_joint(name: str) -> bool:
        parts = words(name)
        rests = ("_".join(rest) for cut in (1, 2) for rest in (parts[:-cut], parts[cut:]))
        return not set(parts) & set(_ORDINARY) and any(rest in keypoints or split_joint(rest) for rest in rests)

    if of_joints := list(filter(is_of_a_joint, unused)):
        message = f"{path} has {some(of_joints)}, which were not used: a joint has one _x, _y and _confidence"
        warn(Finding("unused_columns", message))
    if others := [name for name in unused if not is_of_a_joint(name)]:
        warn(Finding("unused_columns", f"{path} has other columns, not used: {some(others)}", Severity.NOTICE))
