"""The formats, by their extensions."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from body.errors import UserError
from offline.export import bvh, markers, mot, openpose, tables
from offline.export.clip import Clip
from offline.export.destination import destination


@dataclass(frozen=True)
class Format:
    """`mark` is found near the start of every such file of ours, and of no other."""

    title: str
    write: Callable[[Clip, Path], None]
    mark: str | None


FORMATS = {
    ".bvh": Format("BVH skeleton animation", bvh.write_bvh, bvh.OPENING),
    ".trc": Format("OpenSim markers", markers.write_trc, "stereomocap.trc"),
    ".mot": Format("OpenSim joint angles", mot.write_mot, mot.TITLE),
    ".c3d": Format("C3D markers", markers.write_c3d, "stereomocap"),
    ".csv": Format("Table of joint positions", tables.write_csv, "time,nose_x,nose_y,nose_z,left_eye_x"),
    ".npz": Format("NumPy arrays", tables.write_npz, "stereomocap_version"),
    ".json": Format("OpenPose 2D keypoints", openpose.write_openpose, None),
    ".toml": Format("Anipose camera calibration", tables.write_toml, tables.TOML_TITLE),
}


def export(clip: Clip, path: Path, overwrite: bool = False) -> None:
    chosen = FORMATS.get(path.suffix.lower())
    if chosen is None:
        raise UserError(f"{path.name!r} names no format that can be exported: end it with one of {' '.join(FORMATS)}")
    with destination(path, chosen.mark.encode() if chosen.mark else None, overwrite) as scratch:
        chosen.write(clip, scratch)
