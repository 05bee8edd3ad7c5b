"""The file that holds what self-calibration found of one camera's lens.

It depends on neither the resolution nor the intrinsics first assumed. With the picture's long side L in pixels, a
`lens_correction` (log f, k, c) of intrinsics whose focal length is F is stored as

    focal_per_long_side = f F / L,    bend = k (L / 2F)²,    centre_shift = c F / L.

So `bend` is the share by which distortion moves the middle of the picture's short edge.
"""

import secrets
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_correction import FOCAL
from calib.geometry.lens_prior import RememberedLens
from calib.io.lens_memory import unreadable
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Warn
from stereomocap_base.text_files import read_text

SUFFIX = ".estimated.toml"
VERSION = 1
TITLE = "# A lens that stereomocap estimated from a person. Delete this file to forget it."
LARGEST_MB = 1
# In the order of a correction, each with the values that a real lens can have.
KEYS = {
    "focal_per_long_side": (0.1, 20.0),
    "bend": (-2.0, 1.0),
    "centre_shift_x": (-0.25, 0.25),
    "centre_shift_y": (-0.25, 0.25),
}
# No memory is surer than this, in those terms; the focal length's is relative. A detector's biases repeat from take to
# take, so they never average out.
LEAST_SD = np.array([0.03, 0.02, 0.012, 0.012])
LARGEST_SD = 10.0


def write_estimate(path: Path, lens: RememberedLens, guess: Intrinsics) -> None:
    """Writes all of the file or none of it. `lens` is a correction of `guess`, which is an `Intrinsics.guess`."""
    values = lens.correction * _scales(guess)
    values[FOCAL] = np.exp(values[FOCAL]) * _focal_per_long_side(guess)
    table: dict[str, Any] = {"version": VERSION}
    for key, value, sd in zip(KEYS, values, np.maximum(lens.sd * _scales(guess), LEAST_SD), strict=True):
        table |= {key: round(float(value), 5), f"{key}_sd": round(float(sd), 5)}
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        scratch.write_text(f"{TITLE}\n{tomli_w.dumps(table)}", encoding="utf-8")
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def read_estimate(path: Path, guess: Intrinsics, warn: Warn) -> RememberedLens | None:
    """As a correction of `guess`. None if there is no such file, or with a notice if it cannot be used."""
    try:
        if not path.exists():
            return None
        table = tomllib.loads(read_text(path, LARGEST_MB))
        _number(table, "version", (VERSION, VERSION))
        values = np.array([_number(table, key, limits) for key, limits in KEYS.items()])
        sd = np.array([_number(table, f"{key}_sd", (0, LARGEST_SD)) for key in KEYS])
        values[FOCAL] = np.log(values[FOCAL] / _focal_per_long_side(guess))
        return RememberedLens(values / _scales(guess), np.maximum(sd, LEAST_SD) / _scales(guess))
    except (UserError, OSError, ValueError, RecursionError):
        warn(unreadable(path, "let a good capture replace it"))
        return None


def _number(table: dict[str, Any], key: str, limits: tuple[float, float]) -> float:
    value = table.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not limits[0] <= value <= limits[1]:
        raise ValueError(f"no lens has that {key}")
    return float(value)


def _focal_per_long_side(guess: Intrinsics) -> float:
    return guess.focal_px / max(guess.size)


def _scales(guess: Intrinsics) -> Array:
    """(4,): from a correction's units to the file's."""
    focal = _focal_per_long_side(guess)
    return np.array([1.0, 1 / (2 * focal) ** 2, focal, focal])
