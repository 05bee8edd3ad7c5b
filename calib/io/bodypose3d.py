"""The .dat files of bodypose3d and of its calibration tool, python_stereo_camera_calibrate.

Each camera has two files, of numbers under headings: `intrinsic:` and `distortion:`, and `R:` and `T:`.
"""

import re
from pathlib import Path

from calib.io.entry import LARGEST_MB, MOST_CAMERAS, Entry
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

FOLDER = "camera_parameters"
# The names of a camera's lens file and pose file: bodypose3d's, the tool's, and the tool's for a world of one's own.
_FILE_NAMES = (
    ("c{}.dat", "rot_trans_c{}.dat"),
    ("camera{}_intrinsics.dat", "camera{}_rot_trans.dat"),
    ("camera{}_intrinsics.dat", "world_to_camera{}_rot_trans.dat"),
)
_MEANINGS = {"intrinsic": "matrix", "distortion": "distortions", "r": "rotation", "t": "translation"}


def is_dat(text: str) -> bool:
    return bool(re.match(r"\s*(intrinsic|R):\s*[-+.\d]", text))


def first_lens_files(folder: Path) -> list[Path]:
    """One file of each calibration in a folder."""
    names = dict.fromkeys(lens_name for lens_name, _ in _FILE_NAMES)
    return [files[min(files)] for name in names if (files := _numbered(folder, name))]


def read_dat(path: Path) -> list[Entry]:
    """All the cameras of the calibration that this file is a part of."""
    sets = [(name, _numbered(path.parent, name), _numbered(path.parent, pose_name)) for name, pose_name in _FILE_NAMES]
    sets = [(name, lenses, poses) for name, lenses, poses in sets if path in (*lenses.values(), *poses.values())]
    if not sets:
        values = _sections(path)
        if "matrix" not in values:
            raise UserError(f"{path} holds no lens: name bodypose3d's files c0.dat, rot_trans_c0.dat and so on")
        return [Entry(path.stem, values)]
    lens_name, lenses, poses = next((each for each in sets if each[2]), sets[0])
    if missing := sorted(poses.keys() - lenses.keys()):
        raise UserError(f"{poses[missing[0]]} holds no lens: put {lens_name.format(missing[0])} beside it")
    return [
        Entry(
            file.stem.removesuffix("_intrinsics"),
            _sections(file) | (_sections(poses[number]) if number in poses else {}),
            may_be_square=True,
        )
        for number, file in sorted(lenses.items())[: MOST_CAMERAS + 1]
    ]


def _numbered(folder: Path, name: str) -> dict[int, Path]:
    """The files with such a name, by the number that stands in place of {}."""
    pattern = re.compile(name.replace(".", r"\.").format(r"(\d{1,9})"), re.IGNORECASE)
    return {int(match[1]): file for file in sorted(folder.iterdir()) if (match := pattern.fullmatch(file.name))}


def _sections(path: Path) -> dict[str, list[float]]:
    sections: dict[str, list[float]] = {}
    numbers = None
    for line_number, line in enumerate(read_text(path, LARGEST_MB).split("\n"), 1):
        heading, colon, words = line.partition("#")[0].rpartition(":")
        try:
            if colon:
                numbers = sections.setdefault(_MEANINGS[heading.strip().lower()], [])
            row = [float(word) for word in words.split()]
        except (KeyError, ValueError):
            row = None
        if row is None or (row and numbers is None):
            raise UserError(
                f"{path}, line {line_number}: {line.strip()[:40]!r} is neither one of bodypose3d's headings nor "
                "numbers under one, with spaces between them and decimal points: correct it"
            )
        if numbers is not None:
            numbers += row
    return sections
