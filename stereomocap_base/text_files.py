"""Reads users' text files, however an editor or a spreadsheet encoded them."""

import codecs
from pathlib import Path

from stereomocap_base.errors import UserError

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit_mb: int) -> str:
    """The file's text, with no byte-order mark and "\\n" at the end of each line."""
    if not path.is_file():
        raise UserError(f"{path} {'is not a file' if path.exists() else 'does not exist'}: check the path")
    if path.stat().st_size > limit_mb * 2**20:
        raise UserError(f"{path} is over the limit of {limit_mb} MB for such a file: check that it is the right one")
    try:
        data = path.read_bytes()
    except PermissionError:
        raise UserError(f"{path} may not be read: check its permissions") from None
    # Numbers and the names that we look for are ASCII, which every legacy code page shares with UTF-8.
    text = data.decode(_encoding(data), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"
