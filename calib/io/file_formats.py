"""Tells the format of a calibration, and hands it to that format's reader or refuses it by name."""

import re
from contextlib import suppress
from pathlib import Path

from calib.io import bodypose3d
from calib.io.entry import LARGEST_MB, MOST_CAMERAS, REMEDY, Entry
from calib.io.opencv_formats import read_opencv
from calib.io.toml_formats import read_toml
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

# Formats that are not read: by a file's name, by its first bytes, and by its text.
_BY_NAME = {
    r".*\.(pickle|pkl|p|pt|pth)": "a Python pickle",
    r".*\.np[yz]": "a NumPy file",
    r".*\.mat": "a MATLAB file",
    r".*\.(h5|hdf5)": "an HDF5 file",
    r".*\.xcp": "a Vicon calibration",
    r".*\.qca(\.txt)?": "a Qualisys calibration",
    r".*\.(cal|mcal)": "an OptiTrack or other .cal calibration",
    r"(cameras|images|points3d)\.(txt|bin)": "a COLMAP model",
    r".*dlt.*\.csv": "a table of DLT coefficients",
}
_BY_START = {
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy file",
    rb"MATLAB ": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"PK\x03\x04": "a ZIP archive",
}
_BY_TEXT = {
    r"^# (Camera|Image) list with|^\d+ (SIMPLE_)?(PINHOLE|RADIAL|OPENCV\w*) \d": "a COLMAP model",
    r"^cam\d+: *$": "a Kalibr calibration",
    r"^# oST version|^\[narrow_stereo": "the INI form of a ROS calibration",
    r"<Cameras\b": "a Vicon calibration",
    r"<calibration\b.{0,400}qtm-version": "a Qualisys calibration",
    r"<(sensor|calibration|projection)\b": "a Metashape calibration",
    r'"(transform_matrix|fl_x|camera_angle_x)"': "a NeRF transforms file",
    r'"calibDataSource"': "a CMU Panoptic calibration",
    r'"fisheye_params"': "a Gyroflow lens profile",
    r"^\[LEFT_CAM_": "a ZED calibration",
}
_IN_A_FOLDER = ("intri.yml", "intrinsics.yml", "camera_array.toml", "*[cC]alib*.toml")


def read_entries(path: Path) -> list[Entry]:
    """The cameras in a file and its companions, or in the one calibration of a folder."""
    path = _file_in(path) if path.is_dir() else path
    try:
        entries = _read(path)
    except UserError:
        _refuse_by_name(path)
        raise
    if not entries:
        _refuse_by_name(path)
        raise UserError(f"{path} holds no camera in a format that is read: {REMEDY}")
    if len(entries) > MOST_CAMERAS:
        raise UserError(f"{path} holds more than {MOST_CAMERAS} cameras: keep only those that you use")
    return entries


def _file_in(folder: Path) -> Path:
    if (folder / bodypose3d.FOLDER).is_dir():
        folder /= bodypose3d.FOLDER
    files = bodypose3d.first_lens_files(folder) + [file for name in _IN_A_FOLDER for file in sorted(folder.glob(name))]
    if len(files) > 1:
        raise UserError(f"{folder} holds several calibrations, such as {files[0].name} and {files[1].name}: name one")
    if not files:
        for name in ("cameras.txt", "cameras.bin"):
            _refuse_by_name(folder / name)
        raise UserError(f"{folder} is a folder in which no calibration was found: {REMEDY}")
    return files[0]


def _read(path: Path) -> list[Entry]:
    """What the text looks like counts for more than the file's suffix."""
    text = read_text(path, LARGEST_MB)
    suffix = path.suffix.lower()
    if text.lstrip().startswith(("%YAML", "<", "{")) or suffix in (".yml", ".yaml"):
        return read_opencv(text, path)
    if bodypose3d.is_dat(text) or (suffix == ".dat" and re.search(r"^(intrinsic|R):", text, re.MULTILINE)):
        return bodypose3d.read_dat(path)
    has_tables = re.search(r"^[ \t]*(\[[\w\"'][^\n,]{0,200}\]|[\w.]{1,200} ?= ?[\[{])", text, re.MULTILINE)
    if has_tables and (suffix == ".toml" or re.search(r"matrix\"? *=", text)):
        return read_toml(text, path)
    if re.search(r"^\w{1,200}:", text, re.MULTILINE):
        with suppress(UserError):
            return read_opencv(text, path)
    return []


def _refuse_by_name(path: Path) -> None:
    """Raises if the file is in a known format that is not read."""
    if not path.is_file():
        return
    start = b""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(2**16)
    text = start.decode(errors="replace").replace("\r", "")
    kinds = [kind for pattern, kind in _BY_NAME.items() if re.fullmatch(pattern, path.name.lower())]
    kinds += [kind for pattern, kind in _BY_START.items() if re.match(pattern, start)]
    kinds += [kind for pattern, kind in _BY_TEXT.items() if re.search(pattern, text, re.MULTILINE)]
    if kinds:
        raise UserError(f"{path} is {kinds[0]}, which is not read: {REMEDY}") from None
