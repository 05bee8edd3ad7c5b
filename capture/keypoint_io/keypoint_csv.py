"""Keypoint tables, as programs write them and as spreadsheets save them."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from body.keypoints import KeypointTrack
from body.skeleton import JOINTS
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

# An hour at 60 frames a second is about 130 MB.
LARGEST_MB = 1024
MOST_TITLE_LINES = 50
# No picture is this many pixels across, and no take this many seconds long, even counted from 1970.
FARTHEST_PX = 1e6
LATEST_S = 1e10
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "—", "–"}
_TIME_NAMES = ("time", "time_s", "time_sec", "time_seconds")
_GROUPED = re.compile(r"[-+]?\d{1,3}(([.,])\d{3})(\2\d{3})*(?!\2)[.,]\d+")


def read_table(path: Path, fps: float | None = None) -> KeypointTrack:
    """A CSV of `time` (or `frame`, with `fps`) and `JOINT_x`, `JOINT_y`, `JOINT_confidence` columns."""
    text = read_text(path, LARGEST_MB)
    names, rows = _split(text, path)
    clock = next(name for name in (*_TIME_NAMES, "frame") if name in names)
    if clock == "frame" and not fps:
        raise UserError(f"{path} has frame numbers but no times: give the frame rate with --fps")
    wanted = [clock, *(f"{joint}_{part}" for joint in JOINTS for part in ("x", "y", "confidence"))]
    _check_columns(names, wanted, path)
    present = [name for name in wanted if name in names]
    lines, values = _numbers(rows, names, present, path)

    table = np.full((len(values), len(wanted)), np.nan)
    table[:, [wanted.index(name) for name in present]] = values
    if clock == "frame" and fps:
        table[:, 0] /= fps
    table = _in_order(table, lines, path)
    joints = table[:, 1:].reshape(len(table), len(JOINTS), 3)
    joints[:, [f"{joint}_confidence" not in names for joint in JOINTS], 2] = 1.0
    points, confidence = seen_only(joints, path)
    return KeypointTrack(table[:, 0], points, confidence)


def seen_only(joints: Array, path: Path) -> tuple[Array, Array]:
    """(..., joint, x y confidence) as points and confidence, with NaN and 0 for every joint that was not seen."""
    points = joints[..., :2]
    confidence = joints[..., 2]
    seen = (np.abs(points) < FARTHEST_PX).all(-1) & points.any(-1) & (confidence > 0)
    if not seen.any():
        raise UserError(f"{path} has no keypoint in it: check that the detector found somebody")
    if np.quantile(np.abs(points[seen]), 0.9) < 2:
        raise UserError(f"{path} holds shares of the picture or metres, not pixels: multiply by the picture's size")
    if np.median(confidence[seen].clip(max=100)) > 2:
        raise UserError(f"{path} has confidences over 1: scale them to lie between 0 and 1")
    return np.where(seen[..., None], points, np.nan), np.where(seen, confidence.clip(max=1), 0.0)


def _name(cell: str) -> str:
    """`Left Knee X`, `left-knee.x` and `leftKnee_x` are all `left_knee_x`."""
    cell = unicodedata.normalize("NFKC", cell)
    words = re.findall("[a-z0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell).lower())
    return "_".join(words)


def _split(text: str, path: Path) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header's names, and the rows under it, each with its line number."""
    lines = io.StringIO(text)
    for number, line in enumerate(itertools.islice(lines, MOST_TITLE_LINES), 1):
        for delimiter in ",;\t|":
            names = [_name(cell) for cell in line[: 2**16].split(delimiter)]
            if {*_TIME_NAMES, "frame"} & {*names} and any(f"{joint}_x" in names for joint in JOINTS):
                return names, _rows(lines, delimiter, number, len(names), text.endswith("\n"), path)
    raise UserError(f"{path} has no header with `time` and columns such as `nose_x`: see docs/cameras.md for the form")


def _rows(
    lines: io.StringIO, delimiter: str, header_line: int, width: int, is_whole: bool, path: Path
) -> Iterator[tuple[int, list[str]]]:
    end = len(lines.getvalue())
    reader = csv.reader(iter(lines.readline, ""), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            line = header_line + reader.line_num
            if len(row) < width and not is_whole and lines.tell() == end:
                row = row[:-1]  # the file was cut off, perhaps in the middle of a number
            if any(cell.strip() for cell in row[width:]):
                raise UserError(
                    f"{path} line {line} has more cells than the header: "
                    "with decimal commas, separate the cells by semicolons"
                )
            if any(cell.strip() for cell in row) and not row[0].startswith("#"):
                yield line, row + [""] * (width - len(row))
    except csv.Error as error:
        raise UserError(f"{path} line {header_line + reader.line_num} is not CSV ({error}): save it again") from None


def _check_columns(names: list[str], wanted: list[str], path: Path) -> None:
    for name in wanted:
        if names.count(name) > 1:
            raise UserError(f"{path} has two columns named {name}: keep one")
    for joint in JOINTS:
        if f"{joint}_z" in names and f"{joint}_confidence" not in names:
            raise UserError(f"{path} holds 3D positions: give one camera's keypoints, in pixels")
        if (f"{joint}_x" in names) != (f"{joint}_y" in names):
            raise UserError(f"{path} has only one of {joint}_x and {joint}_y: add the other")


def _numbers(
    rows: Iterator[tuple[int, list[str]]], names: list[str], present: list[str], path: Path
) -> tuple[list[int], Array]:
    """Each row's line number, and its values (row, present column)."""
    columns = [names.index(name) for name in present]
    lines = []
    values = []
    first_with: dict[str, int] = {}
    for line, row in rows:
        cells = [row[column] for column in columns]
        if _name(cells[0]) == present[0]:
            continue  # the header again, where two files were joined
        try:
            numbers = [float(cell) if cell else math.nan for cell in cells]
            if "." not in first_with and any("." in cell for cell in cells):
                first_with["."] = line
        except ValueError:
            numbers = [_number(cell, name, line, first_with, path) for cell, name in zip(cells, present, strict=True)]
        if len(first_with) > 1:
            raise UserError(
                f"{path} has a decimal point in line {first_with['.']} and a decimal comma in line {first_with[',']}: "
                "use one of them, with no thousands separator"
            )
        if not abs(numbers[0]) < LATEST_S:
            raise UserError(f"{path} line {line} has no time in seconds: fill it in, or delete the line")
        lines.append(line)
        values.append(np.array(numbers))
    if not values:
        raise UserError(f"{path} has a header but no rows: export the keypoints again")
    return lines, np.array(values)


def _number(cell: str, name: str, line: int, first_with: dict[str, int], path: Path) -> float:
    """A number in any country's spelling. `first_with` keeps the first line that used each decimal mark."""
    text = re.sub(r"[\s'’\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    if text.lower() in _EMPTY:
        return math.nan
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[2], "")
    for mark in ".,":
        if mark in text:
            first_with.setdefault(mark, line)
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise UserError(f"{path} line {line} has {cell[:30]!r} for {name}: give a number or an empty cell") from None


def _in_order(table: Array, lines: list[int], path: Path) -> Array:
    """Rows by time, without repeats."""
    order = np.argsort(table[:, 0], kind="stable")
    table = table[order]
    repeats = np.flatnonzero(np.diff(table[:, 0]) == 0)
    for row in repeats:
        if not np.array_equal(table[row], table[row + 1], equal_nan=True):
            raise UserError(
                f"{path} lines {lines[order[row]]} and {lines[order[row + 1]]} have the same time: "
                "give one person's keypoints, with enough decimals in the time"
            )
    return np.delete(table, repeats, axis=0)
