"""Calibration files: reads other programs' for the sources at hand, and writes Anipose's."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Camera, Intrinsics, Rig, unplaced
from calib.geometry.distortion import FISHEYE_COUNT, PINHOLE_COUNTS
from calib.io import pairing
from calib.io.entry import Entry
from calib.io.file_formats import read_entries
from calib.io.units import UNITS_M, distances, in_metres
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity, Warn, warn_on_stderr

Size = tuple[int, int]

# Video codecs pad a side to a multiple of 16 pixels, at its far end.
PADDING_PX = 16
# Where a file gives no picture size, its principal point must lie this near the middle, as a share of each side.
OFF_CENTRE_SHARE = 0.1
# Real lenses' tangential coefficients are well under this. A fisheye's k3 and k4, in the same places, need not be.
LARGEST_TANGENTIAL = 0.02
# A skew is worth a word if it turns the picture's columns by this much. Fits leave a third of it by chance.
LARGEST_SKEW_RAD = np.radians(0.5)
MOST_NAMES_SAID = 12


def read_lenses(
    path: Path, sizes: Sequence[Size], names: Sequence[str] = (), warn: Warn = warn_on_stderr
) -> tuple[Intrinsics, ...]:
    """A lens for each picture size.

    Cameras are matched to the sources by their `names`, then by their sizes, and otherwise taken in order. A path
    that ends in `#cam03,cam04` chooses them itself.
    """
    return _read_lenses(path, sizes, names, warn)[2]


def read_names(path: Path, sizes: Sequence[Size], names: Sequence[str] = ()) -> list[str]:
    """The file's name for the camera that is chosen for each source."""
    return [entry.name for entry in _choose(path, sizes, names)[1]]


def read_sizes(path: Path, names: Sequence[str]) -> list[Size | None]:
    """The picture size of the camera that is chosen for each source, where the file gives it."""
    path, entries, _ = _choose(path, [None] * len(names), names)
    return [_size(entry, path) for entry in entries]


def read_rig(path: Path, sizes: Sequence[Size], names: Sequence[str] = (), warn: Warn = warn_on_stderr) -> Rig:
    """Cameras chosen as by `read_lenses`, in the file's own world: Z need not be up.

    They are in metres if the file states its unit. Otherwise they are in that unit, whatever it is: see `units`.
    """
    path, entries, lenses = _read_lenses(path, sizes, names, warn)
    rig = tuple(
        Camera(lens, _rotation(entry, path), _numbers(entry, "translation", (3,), path))
        for entry, lens in zip(entries, lenses, strict=True)
    )
    units = {entry.unit for entry in entries} - {None}
    if len(units) > 1:
        raise UserError(f"{path} states different units for its cameras: give them all in one")
    if (unit := next(iter(units), None)) and unit != "metres":
        rig = in_metres(rig, UNITS_M[unit])
        warn(Finding("calibration_unit", f"{path.name} is in {unit}, which were converted to metres", Severity.NOTICE))
    if min(distances(rig), default=1) < 1e-3:
        raise UserError(f"{path} has two cameras in one place: if it holds only lenses, give it with --lenses")
    return rig


def write_rig(path: Path, rig: Rig, names: Sequence[str] = ()) -> None:
    """Anipose's TOML, in metres. A lens that was not calibrated also has its `focal_sd`.

    A camera that has no place has no table, and is named in the metadata's `unplaced`. The others keep their numbers.
    """
    names = names or [f"cam_{index}" for index in range(len(rig))]
    tables: dict[str, dict] = {
        f"cam_{index}": {
            "name": names[index],
            "size": [int(side) for side in camera.lens.size],
            "matrix": camera.lens.matrix.astype(float).tolist(),
            "distortions": camera.lens.distortions.astype(float).tolist(),
            "rotation": Rotation.from_matrix(camera.rotation).as_rotvec().tolist(),
            "translation": camera.translation.astype(float).tolist(),
            **({"fisheye": True} if camera.lens.fisheye else {}),
            **({"focal_sd": float(camera.lens.focal_sd)} if camera.lens.focal_sd else {}),
        }
        for index, camera in enumerate(rig)
        if camera.is_placed
    }
    left_out = [names[index] for index in unplaced(rig)]
    metadata = {"unplaced": left_out} if left_out else {}
    path.write_text(tomli_w.dumps(tables | {"metadata": metadata}), encoding="utf-8")


def rescale(lens: Intrinsics, size: Size) -> Intrinsics | None:
    """The same lens at another resolution; None if the picture has another shape."""
    factor = max(size) / max(lens.size)
    if any(abs(new / factor - old) > PADDING_PX / min(factor, 1) for new, old in zip(size, lens.size, strict=True)):
        return None
    return replace(lens.resized((round(factor * lens.size[0]), round(factor * lens.size[1]))), size=size)


def _read_lenses(
    path: Path, sizes: Sequence[Size], names: Sequence[str], warn: Warn
) -> tuple[Path, list[Entry], tuple[Intrinsics, ...]]:
    """The file, the chosen cameras and their lenses. What holds for several cameras is said once."""
    path, entries, findings = _choose(path, sizes, names)
    lenses = tuple(_lens(entry, size, path, findings.append) for entry, size in zip(entries, sizes, strict=True))
    unused = [key for entry in entries for key in entry.unused]
    unused += ["the matrix's skew" for lens in lenses if abs(lens.matrix[0, 1]) > LARGEST_SKEW_RAD * lens.focal_px]
    if unused:
        message = f"{path.name} holds what could change the result and was not used: {_listed(unused)}"
        findings.append(Finding("calibration_unused", message))
    for finding in dict.fromkeys(findings):
        warn(finding)
    return path, entries, lenses


def _listed(names: Sequence[str]) -> str:
    """On one line of a modest length."""
    distinct = [" ".join(name.split())[: pairing.LONGEST_NAME] for name in dict.fromkeys(names)]
    return ", ".join(distinct[:MOST_NAMES_SAID]) + (" and more" if distinct[MOST_NAMES_SAID:] else "")


def _choose(path: Path, sizes: Sequence[Size | None], names: Sequence[str]) -> tuple[Path, list[Entry], list[Finding]]:
    """The file without its `#` list, a camera for each source, and the pairing if it was a guess."""
    stem, mark, listed = path.name.rpartition("#")
    is_listed = bool(mark and stem) and not path.exists()
    if is_listed:
        path = path.with_name(stem)
        names = listed.split(",")
    entries = read_entries(path)
    if len(names) != len(sizes):
        named = {}
    elif is_listed:  # one camera may be named for several sources
        named = {source: c for source, name in enumerate(names) for c in pairing.by_name([name], entries).values()}
    else:
        named = pairing.by_name(names, entries)
    pairs = named
    if len(named) < len(sizes) and not is_listed:
        pairs = _by_size_and_order(sizes, [_size(entry, path) for entry in entries], named)
    if len(entries) < len(sizes) and entries[0].unplaced and not is_listed:
        remedy = "leave out that source, or do without the file"
        raise UserError(f"{path} has no place for {_listed(entries[0].unplaced)!r}: {remedy}")
    if len(pairs) < len(sizes):
        have = [entry.name for entry in entries]
        example = ",".join(itertools.islice(itertools.cycle(have), len(sizes)))
        raise UserError(f"{path} holds {_listed(have)!r}: name a camera for each source, as in {f'{path}#{example}'!r}")
    chosen = [entries[pairs[source]] for source in range(len(sizes))]
    is_exact = all(pairing.is_exact(name, entry.name) for name, entry in zip(names, chosen, strict=False))
    if is_exact or len(entries) == 1:
        return path, chosen, []
    how = "by their names" if len(named) == len(sizes) else "by size or order where the names did not tell"
    said = _listed([f"{entry.name!r} for {name}" for name, entry in zip(names, chosen, strict=False)])
    message = f"the cameras of {path.name} were matched to the sources {how}: {said}"
    return path, chosen, [Finding("camera_order", message, Severity.NOTICE)]


def _by_size_and_order(
    ours: Sequence[Size | None], theirs: Sequence[Size | None], named: pairing.Pairs
) -> pairing.Pairs:
    """`named`, with pairs for the other sources. Order tells nothing where more cameras fit than are needed."""

    def has_shape(source: int, camera: int) -> bool:
        size, calibrated = ours[source], theirs[camera]
        return not (size and calibrated) or rescale(Intrinsics.guess(calibrated), size) is not None

    pairs = dict(named)
    if len(ours) == len(theirs):
        pairs = pairing.unique_pairs(len(ours), len(theirs), lambda s, c: bool(ours[s]) and ours[s] == theirs[c], pairs)
    sources = [source for source in range(len(ours)) if source not in pairs]
    cameras = [camera for camera in range(len(theirs)) if camera not in pairs.values()]
    if len(cameras) > len(sources):
        cameras = [camera for camera in cameras if any(has_shape(source, camera) for source in sources)]
    if len(cameras) == len(sources):
        for source in sources:
            pairs[source] = next((camera for camera in cameras if has_shape(source, camera)), cameras[0])
            cameras.remove(pairs[source])
    return pairs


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


def _size(entry: Entry, path: Path) -> Size | None:
    if "size" not in entry.values:
        return None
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


def _lens(entry: Entry, size: Size, path: Path, warn: Warn) -> Intrinsics:
    where = f"{path}: camera {entry.name!r}"
    matrix = _numbers(entry, "matrix", (9,), path).reshape(3, 3)
    if (matrix.diagonal()[:2] < 1).any() or not np.allclose(matrix[2], [0, 0, 1]):
        raise UserError(f"{where} has no camera matrix of the form [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]: correct it")
    distortions, is_fisheye = _distortions(entry, path, warn)
    focal_sd = _numbers(entry, "focal_sd", (1,), path)[0] if "focal_sd" in entry.values else 0.0
    calibrated = _size(entry, path)
    if calibrated is None:
        matrix = _matrix_for(entry, matrix, size, path, warn)
    width, height = calibrated or size
    lens = rescale(Intrinsics((width, height), matrix, distortions, float(np.clip(focal_sd, 0, 1)), is_fisheye), size)
    if lens is None:
        remedy = "turn the picture with --rotate" if (width > height) != (size[0] > size[1]) else "film in that shape"
        raise UserError(f"{where} was calibrated at {width}x{height}, but the picture is {size[0]}x{size[1]}: {remedy}")
    return lens


def _matrix_for(entry: Entry, matrix: Array, size: Size, path: Path, warn: Warn) -> Array:
    """The matrix for pictures of `size`, where the file gives no size and only the principal point can tell."""
    width, height = size
    centre = matrix[:2, 2]
    if (np.abs(centre / size - 0.5) < OFF_CENTRE_SHARE).all():
        message = f"{path.name} gives no picture size: it is taken to be for {width}x{height}"
        warn(Finding("calibration_lens", message, Severity.NOTICE))
        return matrix
    if entry.may_be_square and width > height and (np.abs(centre / height - 0.5) < OFF_CENTRE_SHARE / 2).all():
        message = f"{path.name} is taken to be for the middle {height}x{height} of each picture, as bodypose3d crops it"
        warn(Finding("calibration_lens", message))
        return matrix + np.array([[0, 0, width // 2 - height // 2], [0, 0, 0], [0, 0, 0]])
    raise UserError(
        f"{path}: camera {entry.name!r} has no picture size, and its principal point is that of about "
        f"{2 * centre[0]:.0f}x{2 * centre[1]:.0f}, not {width}x{height}: use pictures of the size that was calibrated, "
        "or add that size to the file"
    )


def _distortions(entry: Entry, path: Path, warn: Warn) -> tuple[Array, bool]:
    """The coefficients of the smallest model that holds the file's, and whether it is a fisheye."""
    is_fisheye = entry.values.get("fisheye", False)
    if is_fisheye not in (True, False):
        raise UserError(f"{path}: the fisheye key of camera {entry.name!r} must be true or false: correct it")
    values = np.zeros(0)
    if "distortions" in entry.values:
        values = _numbers(entry, "distortions", (*PINHOLE_COUNTS, 1, 2, FISHEYE_COUNT), path)
    else:
        message = f"{path.name} gives no distortion for camera {entry.name!r}: it is taken to have none"
        warn(Finding("calibration_lens", message, Severity.NOTICE))
    if len(values) == FISHEYE_COUNT and "fisheye" not in entry.values:
        message = (
            f"{path.name} has four distortion values, which are taken as k1, k2, p1 and p2: "
            "if they are from cv2.fisheye, add `fisheye_model: 1` to the file"
        )
        is_likely = np.abs(values[2:]).max() < LARGEST_TANGENTIAL
        warn(Finding("calibration_lens", message, Severity.NOTICE if is_likely else Severity.WARNING))
    values = np.trim_zeros(values, "b")
    if is_fisheye and len(values) > FISHEYE_COUNT:
        raise UserError(f"{path}: camera {entry.name!r} is a fisheye, so its distortions must be 4 numbers: correct it")
    count = FISHEYE_COUNT if is_fisheye else min(count for count in PINHOLE_COUNTS if count >= len(values))
    return np.pad(values, (0, count - len(values))), bool(is_fisheye)
