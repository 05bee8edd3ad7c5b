"""Finds the series in a folder that has one file for each frame."""

import os
import re
from decimal import Decimal
from pathlib import Path

from stereomocap_base.errors import UserError

# Over an hour at 240 frames a second.
MOST_FILES = 1_000_000
# A count of nanoseconds since 1970 has 19 digits.
_WHOLE = re.compile(r"(?<!\d)\d{1,19}(?!\d)")
# In `cam1.0001` the point only parts a name from a number.
_DECIMAL = re.compile(r"(?<![a-z\d.])\d{1,10}\.\d{1,20}(?!\d)", re.IGNORECASE)
_BILLION = 10**9

_Series = list[tuple[int, Path]]


def files_in(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Those that are not hidden and end in one of `suffixes`, in any letter case, in order of name."""
    try:
        with os.scandir(folder) as entries:
            names = [each.name for each in entries if each.name.lower().endswith(suffixes) and each.is_file()]
    except PermissionError:
        raise UserError(f"{folder} may not be read: check its permissions") from None
    if len(names) > MOST_FILES:
        raise UserError(f"{folder} holds over {MOST_FILES} frames: split it")
    return [folder / name for name in sorted(names) if not name.startswith(".")]


def numbered_files(folder: Path, suffixes: tuple[str, ...], may_be_decimal: bool = False) -> dict[int, Path]:
    """The longest series of files whose names count up, by their number and in its order. It may be empty.

    The names of a series are the same before that number, and the same after it but for other numbers.
    If the number `may_be_decimal`, one such as 12.033 is given in billionths.
    """
    families: dict[tuple[object, str, str], _Series] = {}
    for path in files_in(folder, suffixes):
        stem = path.stem
        for pattern in (_WHOLE, _DECIMAL) if may_be_decimal else (_WHOLE,):
            for match in reversed(list(pattern.finditer(stem))):
                number = int(match[0]) if pattern is _WHOLE else round(Decimal(match[0]) * _BILLION)
                rest = re.sub(r"\d+", "0", stem[match.end() :])
                families.setdefault((pattern, stem[: match.start()], rest), []).append((number, path))
    longest, *others = sorted(families.values(), key=lambda series: len(dict(series)), reverse=True) or [[]]
    _check_single(folder, longest, others)
    return dict(sorted(longest))


def _check_single(folder: Path, longest: _Series, others: list[_Series]) -> None:
    """Raises UserError if a number comes twice, or if other files make a series over half as long."""
    by_number = dict(longest)
    members = {path for _, path in longest}
    rivals = [(path, by_number[number]) for number, path in longest if by_number[number] != path]
    for series in others:
        outside = {number: path for number, path in series if path not in members}
        if len(outside) > max(len(by_number) / 2, 1):
            rivals.append((longest[0][1], next(iter(outside.values()))))
    if rivals:
        first, second = rivals[0]
        raise UserError(
            f"{folder} holds two series of files, such as {first.name} and {second.name}: "
            "give each camera its own folder, with one counter in the names"
        )
