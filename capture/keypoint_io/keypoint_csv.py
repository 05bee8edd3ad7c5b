"""Keypoint tables: our own, DeepLabCut's, SLEAP's, and those that MediaPipe's users write.

A wide table has a row for each frame or person. A long one has a row for each keypoint, and is made wide first.
"""

import array
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from capture.keypoint_io import columns
from capture.keypoint_io.cells import NumberReader, Rows, is_error, split_table
from capture.keypoint_io.clock import find_clock, split_numbered
from capture.keypoint_io.listing import FIELDS, LARGEST_STAMP, Clock, Listing, blank_values, check_size, some
from capture.keypoint_io.names import squashed, words
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Warn
from stereomocap_base.text_files import read_text

# An hour at 60 frames a second is about 130 MB.
LARGEST_MB = 1024
_SUMMARIES = ("total", "sum", "mean", "average")
_PICTURE = re.compile(r"\.(png|jpe?g|bmp|tiff?)$", re.IGNORECASE)


class _Roles(NamedTuple):
    """The columns that say what a row is of. Each is None if the table has none."""

    stamp: int | None
    person: int | None
    keypoint: int | None
    camera: int | None


class _Table(NamedTuple):
    """Each row's line number, stamp, person and keypoint, and its `numbers` (row, column)."""

    lines: list[int]
    stamps: Array
    people: list[str]
    keypoints: list[str]
    numbers: Array


def read_table(path: Path, has_fps: bool, warn: Warn, fingers: bool = False) -> Listing:
    names, rows = split_table(read_text(path, LARGEST_MB), path)
    stamp, clock = find_clock(tuple(names), has_fps) or (None, Clock.ROWS)
    if stamp is None and squashed(names[0]) in ("", "index", "unnamed0"):
        stamp, clock = 0, Clock.FRAMES  # the index of a pandas table
    roles = _Roles(stamp, columns.person_column(names), columns.keypoint_column(names), columns.camera_column(names))
    if stamp is None and (roles.person is not None or roles.keypoint is not None):
        raise UserError(f"{path} does not say which frame a row belongs to: add a `time` or `frame` column")
    if stamp is not None and list(map(squashed, names)).count(squashed(names[stamp]) or "index") > 1:
        raise UserError(f"{path} has two columns named {some([names[stamp]])}: keep one")

    if roles.keypoint is None:
        chosen, is_named = columns.keypoint_columns(names, set(roles), path, warn, fingers)
        wanted = np.unique(chosen[chosen != columns.ABSENT])
        table = _parse(rows, names, roles, wanted.tolist(), path, warn)
        chosen = np.where(chosen == columns.ABSENT, chosen, np.searchsorted(wanted, chosen))
    else:
        fields = columns.bare_fields(names, set(roles), path, warn)
        table = _parse(rows, names, roles, fields, path, warn)
        table, names = _widened(table, [names[field] for field in fields], path)
        chosen, is_named = columns.keypoint_columns(names, set(), path, warn, fingers)

    has_people = roles.person is not None
    kept = _without_repeats(table, has_people, path)
    stamps = np.repeat(table.stamps[kept], len(chosen))
    values = blank_values(len(stamps), chosen.shape[1], path)
    is_given = (chosen != columns.ABSENT).ravel()
    values.reshape(len(kept), -1)[:, is_given] = table.numbers[np.ix_(kept, chosen.ravel()[is_given])]
    is_one_person = len(set(table.people)) == 1 and len(np.unique(stamps)) == len(stamps)
    listing = Listing(path, clock, stamps, values, is_named, is_one_person)
    return listing.with_empty_frames() if has_people else listing


def _parse(rows: Rows, names: list[str], roles: _Roles, wanted: list[int], path: Path, warn: Warn) -> _Table:
    """The rows that have a stamp, with the numbers in the `wanted` columns."""
    reader = NumberReader(path)
    wanted_names = [names[column] for column in wanted]
    lines: list[int] = []
    timeless: list[int] = []
    stamps: list[float] = []
    people: list[str] = []
    keypoints: list[str] = []
    cameras: set[str] = set()
    numbers = array.array("d")
    for line, row in rows:
        if roles.stamp is None:
            stamps.append(len(stamps))
        elif is_error(row[roles.stamp]):
            timeless.append(line)
            continue
        else:
            stamps.append(_stamp(row[roles.stamp], names[roles.stamp], line, reader, path))
        lines.append(line)
        people.append(_text(row, roles.person))
        if people[-1].lower() in _SUMMARIES:
            raise UserError(f"{path} line {line} is a row of totals, not a person: delete it")
        keypoints.append(_text(row, roles.keypoint))
        cameras.add(_text(row, roles.camera))
        numbers.extend(reader.read([row[column] for column in wanted], wanted_names, line))
        check_size(len(lines), len(numbers) // len(FIELDS), path)

    if len(cameras - {""}) > 1:
        raise UserError(f"{path} holds several videos, {some(sorted(cameras))}: give each camera its own file")
    if timeless and not lines:
        raise UserError(f"{path} has a spreadsheet's error in place of every time: mend the formula")
    if not lines:
        raise UserError(f"{path} has a header but no rows: export the keypoints again")
    for faulty, outcome in (
        (timeless, "the time, so the row is left out"),
        (reader.error_lines, "a number, so that keypoint counts as not seen"),
    ):
        if faulty:
            place = f"line{'s' * (len(faulty) > 1)} {some(faulty, 10)}"
            warn(Finding("spreadsheet_errors", f"{path} {place}: a spreadsheet's error stands for {outcome}"))
    return _Table(lines, np.array(stamps, float), people, keypoints, np.frombuffer(numbers).reshape(len(lines), -1))


def _text(row: list[str], column: int | None) -> str:
    return "" if column is None else row[column].strip()


def _stamp(cell: str, name: str, line: int, reader: NumberReader, path: Path) -> float:
    """A number, or the number of a picture that the cell names."""
    if _PICTURE.search(cell) and (numbered := split_numbered(cell)):
        return numbered[1]
    (stamp,) = reader.read([cell], [name], line)
    if not abs(stamp) < LARGEST_STAMP:
        raise UserError(f"{path} line {line} has no time or frame number: fill it in, or delete the line")
    return stamp


def _widened(table: _Table, fields: list[str], path: Path) -> tuple[_Table, list[str]]:
    """A long table as a wide one, and the names of its columns."""
    spelling = {keypoint: "_".join(words(keypoint)) for keypoint in set(table.keypoints)}
    keypoints = [spelling[keypoint] for keypoint in table.keypoints]
    places = {keypoint: place for place, keypoint in enumerate(dict.fromkeys(keypoints))}
    # People who have no label are told apart by order: a frame's second nose is its second person's.
    counts: Counter[tuple[float, str, str]] = Counter()
    poses: dict[tuple[float, str, int], int] = {}
    pose_of_row = []
    for stamp, person, keypoint in zip(table.stamps.tolist(), table.people, keypoints, strict=True):
        counts[stamp, person, keypoint] += 1
        pose_of_row.append(poses.setdefault((stamp, person, counts[stamp, person, keypoint]), len(poses)))
    numbers = blank_values(len(poses), len(places), path)[..., : len(fields)]
    numbers[pose_of_row, [places[keypoint] for keypoint in keypoints]] = table.numbers
    _, firsts = np.unique(pose_of_row, return_index=True)
    lines = [table.lines[row] for row in firsts]
    people = [table.people[row] for row in firsts]
    names = [f"{keypoint}_{field}" for keypoint in places for field in fields]
    return _Table(lines, table.stamps[firsts], people, [], numbers.reshape(len(poses), -1)), names


def _without_repeats(table: _Table, has_people: bool, path: Path) -> Indices:
    """The rows to keep. A row may come twice, but one person cannot be in two places at a time."""
    firsts: dict[tuple[float, str], int] = {}
    kept = []
    for row, (stamp, person) in enumerate(zip(table.stamps.tolist(), table.people, strict=True)):
        first = firsts.setdefault((stamp, person), row)
        if first != row and np.array_equal(table.numbers[first], table.numbers[row], equal_nan=True):
            continue
        is_untracked = has_people and person in ("", "-1")
        if first != row and not is_untracked:
            raise UserError(
                f"{path} lines {table.lines[first]} and {table.lines[row]} have the same time: "
                "give enough decimals in the time, or tell people apart in a `person` column"
            )
        kept.append(row)
    return np.array(kept)
