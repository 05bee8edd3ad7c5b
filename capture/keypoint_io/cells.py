"""The header, rows and numbers of a table, as programs write them and as spreadsheets save them."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from capture.keypoint_io.columns import is_header
from capture.keypoint_io.formats import FORMATS_READ
from capture.keypoint_io.names import squashed
from stereomocap_base.errors import UserError

MOST_TITLE_LINES = 50
MOST_COLUMNS = 10_000
LONGEST_HEADER = 2**20  # characters
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "—", "–"}
_GROUPED = re.compile(r"[-+]?\d{1,3}(([.,])\d{3})(\2\d{3})*(?!\2)[.,]\d+")
# What a spreadsheet saves in place of a number, in any language: #DIV/0!, #NV, #¿NOMBRE?, ##### or Err:502.
_ERROR = re.compile(r"#+|#[^\sa-z\d.+#-][^\sa-z]{0,20}|Err:\d+")

Rows = Iterator[tuple[int, list[str]]]


def split_table(text: str, path: Path) -> tuple[list[str], Rows]:
    """The columns' names, and the rows under them, each with its line number."""
    lines = io.StringIO(text)
    individuals: list[str] = []
    parts: list[str] = []
    header: list[list[str]] = []
    for line in itertools.islice(lines, MOST_TITLE_LINES):
        delimiter = max(",;\t|", key=line[:LONGEST_HEADER].count)
        names = _header_cells(line, delimiter, path)
        level = squashed(names[0])
        header.append(names)
        if level == "individuals":
            individuals = names
        elif level == "bodyparts":
            parts = names
        elif level == "coords" and parts:
            names = _deeplabcut_names(individuals, parts, names)
            break
        elif level != "scorer" and is_header(names):
            break
    else:
        raise UserError(f"{path} has no header with columns such as `time` and `nose_x`: add one; {FORMATS_READ}")
    rows = _rows(lines, delimiter, len(header), len(names), text, path)
    # The header comes again where two files were joined.
    repeats = [cells[1:] for cells in header if any(cells[1:])]
    return names, ((line, row) for line, row in rows if row[1:] not in repeats)


def _header_cells(line: str, delimiter: str, path: Path) -> list[str]:
    if len(line) > LONGEST_HEADER or line.count(delimiter) >= MOST_COLUMNS:
        raise UserError(f"{path} is no table, or has over {MOST_COLUMNS} columns: keep only the body's keypoints")
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:
        return [""]


def _deeplabcut_names(individuals: list[str], parts: list[str], coords: list[str]) -> list[str]:
    """DeepLabCut's header rows as one. The frame is in the last column before the coordinates."""
    numbers = {individual: number for number, individual in enumerate(dict.fromkeys(individuals[1:]), 1)}
    columns = list(itertools.zip_longest(individuals, parts, coords, fillvalue=""))[1:]
    names = [f"person{numbers[who]} {part} {coord}" if who else f"{part} {coord}" for who, part, coord in columns]
    unnamed = len(list(itertools.takewhile(lambda name: not name.strip(), names)))
    return [*names[:unnamed], "frame", *names[unnamed:]]


def _rows(lines: io.StringIO, delimiter: str, header_line: int, width: int, text: str, path: Path) -> Rows:
    reader = csv.reader(iter(lines.readline, ""), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            line = header_line + reader.line_num
            if not any(cell.strip() for cell in row) or _is_comment(row):
                continue
            if len(row) < width and not text.endswith("\n") and lines.tell() == len(text):
                row = row[:-1]  # the file was cut off, perhaps in the middle of a number
            if any(cell.strip() for cell in row[width:]):
                raise UserError(
                    f"{path} line {line} has more cells than the header: "
                    "with decimal commas, separate the cells by semicolons"
                )
            if row:
                yield line, row + [""] * (width - len(row))
    except csv.Error as error:
        raise UserError(f"{path} line {header_line + reader.line_num} is not CSV ({error}): save it again") from None


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's error begins with # too, but has numbers or more errors beside it."""
    if not row[0].startswith("#"):
        return False
    has_data = any(re.search(r"\d", cell) or is_error(cell) for cell in row[1:])
    return not (is_error(row[0]) and (has_data or row[0].endswith(("!", "?", "N/A"))))


def is_error(cell: str) -> bool:
    return _ERROR.fullmatch(cell.strip()) is not None


class NumberReader:
    """Reads numbers in any country's spelling, and holds one file to one decimal mark.

    `error_lines` are those in which a spreadsheet's error stood for a number.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._first_line_with: dict[str, int] = {}
        self.error_lines: list[int] = []

    def read(self, cells: list[str], names: list[str], line: int) -> list[float]:
        """The numbers in one line's cells, which are in the columns of these names. An empty cell is NaN."""
        first = self._first_line_with
        try:
            numbers = [float(cell) if cell else math.nan for cell in cells]
            if "." not in first and any("." in cell for cell in cells):
                first["."] = line
        except ValueError:
            numbers = [self._number(cell, name, line) for cell, name in zip(cells, names, strict=True)]
        if len(first) > 1:
            raise UserError(
                f"{self._path} has a decimal point in line {first['.']} and a decimal comma in line {first[',']}: "
                "use one of them, with no thousands separator"
            )
        return numbers

    def _number(self, cell: str, name: str, line: int) -> float:
        text = re.sub(r"[\s'’\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
        if text.lower() in _EMPTY:
            return math.nan
        if is_error(cell):
            if line not in self.error_lines[-1:]:
                self.error_lines.append(line)
            return math.nan
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[2], "")
        for mark in ".,":
            if mark in text:
                self._first_line_with.setdefault(mark, line)
        try:
            return float(text.replace(",", "."))
        except ValueError:
            fault = f"{self._path} line {line} has {cell[:30]!r} for {'_'.join(name.split())[:60]}"
            raise UserError(f"{fault}: give a number or an empty cell") from None
