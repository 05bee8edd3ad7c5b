"""The formats, by their extensions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from offline.blender.character import Character
from offline.blender.scene import write_blend
from offline.export import bvh, glb, markers, mot, openpose, tables
from offline.export.clip import Clip
from offline.export.destination import destination
from stereomocap_base.errors import UserError


@dataclass(frozen=True)
class Format:
    """`mark` is found near the start of every such file of ours, and of no other."""

    title: str
    write: Callable[[Clip, Path], None]
    mark: str | None


FORMATS = {
    ".bvh": Format("BVH skeleton animation", bvh.write_bvh, bvh.HEADER),
    ".glb": Format("Animated glTF figure", glb.write_glb, f'"generator":"{glb.GENERATOR}"'),
    ".blend": Format("Blender scene", write_blend, None),
    ".trc": Format("OpenSim markers", markers.write_trc, "stereomocap.trc"),
    ".mot": Format("OpenSim joint angles", mot.write_mot, mot.TITLE),
    ".c3d": Format("C3D markers", markers.write_c3d, "stereomocap"),
    ".csv": Format("Table of joint positions", tables.write_csv, "time,nose_x,nose_y,nose_z,left_eye_x"),
    ".npz": Format("NumPy arrays", tables.write_npz, "stereomocap_version"),
    ".json": Format("OpenPose 2D keypoints", openpose.write_openpose, None),
    ".toml": Format("Anipose camera calibration", tables.write_toml, tables.TOML_TITLE),
}


def export(clip: Clip, path: Path, overwrite: bool = False, character: Character | None = None) -> None:
    chosen = FORMATS.get(path.suffix.lower())
    if chosen is None:
        raise UserError(f"{path.name!r} names no format that can be exported: end it with one of {' '.join(FORMATS)}")
    if character and chosen.write is not write_blend:
        raise UserError("--rig works through Blender: export to .blend, and from there to any other format")
    write = partial(write_blend, character=character) if character else chosen.write
    with destination(path, chosen.mark.encode() if chosen.mark else None, overwrite) as scratch:
        write(clip, scratch)
