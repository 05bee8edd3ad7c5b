"""Calibration files: reads other programs' for the sources at hand, and writes Anipose's."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Camera, Intrinsics, Rig
from calib.io.file_formats import Entry, read_entries
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Warn, warn_on_stderr

Size = tuple[int, int]

# The formats name no unit. Cameras farther apart than this are not in metres, so they are in millimetres.
WIDEST_RIG_M = 40
# Video codecs pad a side to a multiple of 16 pixels, at its far end.
PADDING_PX = 16
# Where a file gives no picture size, its principal point must lie this near the middle, as a share of each side.
OFF_CENTRE_SHARE = 0.1


def read_lenses(
    path: Path, sizes: Sequence[Size], names: Sequence[str] = (), warn: Warn = warn_on_stderr
) -> tuple[Intrinsics, ...]:
    """A lens for each picture size.

    Cameras are matched to the sources' `names` where they can be, and otherwise taken in order. A path that ends
    in `#cam03,cam04` chooses them itself.
    """
    path, entries = _choose(path, len(sizes), names)
    return tuple(_lens(entry, size, path) for entry, size in zip(entries, sizes, strict=True))


def read_sizes(path: Path, names: Sequence[str]) -> list[Size | None]:
    """The picture size of the camera that is chosen for each source, where the file gives it."""
    path, entries = _choose(path, len(names), names)
    return [_size(entry, path) if "size" in entry.values else None for entry in entries]


def read_rig(path: Path, sizes: Sequence[Size], names: Sequence[str] = (), warn: Warn = warn_on_stderr) -> Rig:
    """Cameras chosen as by `read_lenses`, in metres, in the file's own world: Z need not be up."""
    path, entries = _choose(path, len(sizes), names)
    rig = tuple(
        Camera(_lens(entry, size, path), _rotation(entry, path), _numbers(entry, "translation", (3,), path))
        for entry, size in zip(entries, sizes, strict=True)
    )
    apart = [float(np.linalg.norm(a.centre - b.centre)) for a, b in itertools.combinations(rig, 2)]
    if min(apart, default=1) < 1e-3:
        raise UserError(f"{path} has two cameras in one place: if it holds only lenses, give it with --lenses")
    if max(apart or [float(np.linalg.norm(rig[0].centre))]) > WIDEST_RIG_M:
        return tuple(replace(camera, translation=camera.translation / 1000) for camera in rig)
    return rig


def write_rig(path: Path, rig: Rig, names: Sequence[str] = ()) -> None:
    """Anipose's TOML, in metres. A lens that was not calibrated also has its `focal_sd`."""
    tables: dict[str, dict] = {
        f"cam_{index}": {
            "name": names[index] if names else f"cam_{index}",
            "size": [int(side) for side in camera.lens.size],
            "matrix": camera.lens.matrix.astype(float).tolist(),
            "distortions": camera.lens.distortions.astype(float).tolist(),
            "rotation": Rotation.from_matrix(camera.rotation).as_rotvec().tolist(),
            "translation": camera.translation.astype(float).tolist(),
            **({"focal_sd": float(camera.lens.focal_sd)} if camera.lens.focal_sd else {}),
        }
        for index, camera in enumerate(rig)
    }
    path.write_text(tomli_w.dumps(tables | {"metadata": {}}), encoding="utf-8")


def rescale(lens: Intrinsics, size: Size) -> Intrinsics | None:
    """The same lens at another resolution; None if the picture has another shape."""
    factor = max(size) / max(lens.size)
    if any(abs(new / factor - old) > PADDING_PX / min(factor, 1) for new, old in zip(size, lens.size, strict=True)):
        return None
    return replace(lens.resized((round(factor * lens.size[0]), round(factor * lens.size[1]))), size=size)


def _choose(path: Path, count: int, names: Sequence[str]) -> tuple[Path, list[Entry]]:
    stem, mark, listed = path.name.rpartition("#")
    is_listed = bool(mark and stem) and not path.exists()
    if is_listed:
        path = path.with_name(stem)
        names = listed.split(",")
    entries = read_entries(path)
    matches = [[entry for entry in entries if _plain(entry.name) == _plain(name)] for name in names]
    is_distinct = is_listed or len({_plain(name) for name in names}) == count
    if len(matches) == count and all(len(found) == 1 for found in matches) and is_distinct:
        return path, [found[0] for found in matches]
    if len(entries) == count and not is_listed:
        return path, entries
    have = [entry.name for entry in entries]
    example = ",".join(itertools.islice(itertools.cycle(have), count))
    raise UserError(f"{path} holds {', '.join(have)!r}: name a camera for each source, as in {f'{path}#{example}'!r}")


def _plain(name: str) -> str:
    """`cam03`, `Cam_3.mp4` and `cam03_json` are one name."""
    name = re.sub(r"(\.[a-z]\w{1,3}|_json)$", "", name.strip().lower())
    return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", name)


def _numbers(entry: Entry, key: str, counts: tuple[int, ...], path: Path) -> Array:
    if key not in entry.values:
        remedy = "if it holds only lenses, give it with --lenses" if key in ("rotation", "translation") else "add it"
        raise UserError(f"{path} has no {key} for camera {entry.name!r}: {remedy}")
    try:
        values = np.array(entry.values[key], float).ravel()
    except (ValueError, TypeError, OverflowError):
        values = np.array([])
    if len(values) not in counts or not (np.abs(values) < 1e9).all():
        raise UserError(f"{path}: the {key} of camera {entry.name!r} must be {counts[0]} numbers: correct it")
    return values


def _size(entry: Entry, path: Path) -> Size:
    width, height = (max(round(side), 1) for side in _numbers(entry, "size", (2,), path))
    return width, height


def _rotation(entry: Entry, path: Path) -> Array:
    values = _numbers(entry, "rotation", (3, 9), path)
    if len(values) == 3:
        return Rotation.from_rotvec(values).as_matrix()
    matrix = values.reshape(3, 3)
    if not np.allclose(matrix @ matrix.T, np.eye(3), atol=0.01) or np.linalg.det(matrix) < 0:
        raise UserError(f"{path}: the rotation of camera {entry.name!r} is not a rotation matrix: correct it")
    return Rotation.from_matrix(matrix).as_matrix()


def _lens(entry: Entry, size: Size, path: Path) -> Intrinsics:
    where = f"{path}: camera {entry.name!r}"
    matrix = _numbers(entry, "matrix", (9,), path).reshape(3, 3)
    if (matrix.diagonal()[:2] < 1).any() or not np.allclose(matrix[2], [0, 0, 1]):
        raise UserError(f"{where} has no camera matrix of the form [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]: correct it")
    has_distortions = "distortions" in entry.values
    distortions = _numbers(entry, "distortions", (5, 1, 2, 4, 8, 12, 14), path) if has_distortions else np.zeros(5)
    if entry.values.get("fisheye") or np.any(distortions[5:]):
        raise UserError(f"{where} uses a fisheye or rational model: calibrate it again with `stereomocap calibrate`")
    if "size" in entry.values:
        width, height = _size(entry, path)
    elif (np.abs(matrix[:2, 2] / size - 0.5) < OFF_CENTRE_SHARE).all():
        width, height = size
    else:
        raise UserError(f"{where} has no picture size, and does not fit {size[0]}x{size[1]}: add its size to the file")
    focal_sd = _numbers(entry, "focal_sd", (1,), path)[0] if "focal_sd" in entry.values else 0.0
    five_distortions = np.zeros(5)
    five_distortions[: len(distortions)] = distortions[:5]
    lens = rescale(Intrinsics((width, height), matrix, five_distortions, float(np.clip(focal_sd, 0, 1))), size)
    if lens is None:
        remedy = "turn the picture with --rotate" if (width > height) != (size[0] > size[1]) else "film in that shape"
        raise UserError(f"{where} was calibrated at {width}x{height}, but the picture is {size[0]}x{size[1]}: {remedy}")
    return lens
