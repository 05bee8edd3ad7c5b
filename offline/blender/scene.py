"""Describes a take as a Blender scene, in plain values that Blender's own Python can read."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from body.animation.humanoid import FORWARD, quaternions
from body.animation.mannequin import mannequin
from calib.geometry.camera import Camera, Intrinsics, placed, rig_at
from calib.geometry.display import step_back_m
from offline.blender.character import Character
from offline.blender.program import run_job
from offline.export.clip import Clip
from offline.export.figures import Figure
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import UP, length, unit

OVERVIEW_SIZE = (1280, 720)
# The overview looks down by this much, and leaves this much room around what it shows.
OVERVIEW_TILT_RAD = np.radians(17)
MARGIN_M = 0.35


def describe(
    clip: Clip,
    character: Character | None,
    frames: slice = slice(None),
    through: int | None = None,
    size: tuple[int, int] = OVERVIEW_SIZE,
    figures: Sequence[Figure] = (),
) -> dict[str, Any]:
    """The job that renders `frames` of the clip, `through` one of the take's cameras or from an overview.

    It shows the `figures`, or else the clip's own person. With a `character`, each is a copy of that.
    """
    figures = figures or [Figure(clip)]
    times_s = clip.steady.time_s[frames]
    rigs = [rig_at(clip.rigs, time_s) for time_s in times_s] if clip.rigs else []
    centres = np.array([camera.centre for camera in placed(rigs[-1])] if rigs else []).reshape(-1, 3)
    return {
        "rig": str(character.file.absolute()) if character else None,
        "mapping": character.named_bones() if character else {},
        "figures": [_describe_figure(figure, frames, is_mannequin=character is None) for figure in figures],
        "frames": len(times_s),
        "fps": clip.rate_hz,
        "cameras": [_describe_camera(cameras) for cameras in zip(*rigs, strict=True)],
        "overview": _describe_camera((_overview(_shown_joints(figures, frames), centres, size),)),
        "through": through,
        "size": size,
        "save": None,
    }


def write_blend(clip: Clip, path: Path, character: Character | None = None, figures: Sequence[Figure] = ()) -> None:
    for _ in run_job(describe(clip, character, figures=figures) | {"save": str(path)}):
        pass


def _describe_figure(figure: Figure, frames: slice, is_mannequin: bool) -> dict[str, Any]:
    animation = figure.clip.animation
    humanoid = animation.humanoid
    hierarchy = {"roles": humanoid.bones, "names": humanoid.mixamo_names, "parents": humanoid.parents}
    surfaces = mannequin(humanoid) if is_mannequin else {}
    return {
        "name": figure.name,
        "skin_name": figure.skin_name,
        "is_named": figure.is_named,
        "humanoid": hierarchy | asdict(humanoid),
        "surfaces": {name: asdict(surface) | {"colour": figure.colour(name)} for name, surface in surfaces.items()},
        "root": animation.root[frames],
        "rotations": np.roll(quaternions(animation.rotations[frames]), 1, -1),
        "is_shown": figure.is_shown[frames].tolist(),
    }


def _shown_joints(figures: Sequence[Figure], frames: slice) -> Array:
    """(point, xyz). If everybody is away, it is where their hidden figures are."""
    joints = np.concatenate([figure.clip.animation.positions()[frames] for figure in figures])
    is_shown = np.concatenate([figure.is_shown[frames] for figure in figures])
    return (joints[is_shown] if is_shown.any() else joints).reshape(-1, 3)


def _describe_camera(cameras: tuple[Camera, ...]) -> dict[str, Any] | None:
    """One camera in each frame, or once if it never moves. None if it has no place in the last.

    Before it had a place, it stands where it is first known to have stood.
    """
    if not cameras[-1].is_placed:
        return None
    known = np.flatnonzero([camera.is_placed for camera in cameras])
    cameras = tuple(cameras[index] for index in known[np.searchsorted(known, np.arange(len(cameras)))])
    cameras = cameras[:1] if len(set(cameras)) == 1 else cameras
    lens = cameras[-1].lens.without_distortion()
    rotations = np.array([c.rotation for c in cameras])
    centres = np.array([c.centre for c in cameras])
    return {"size": lens.size, "matrix": lens.matrix, "rotations": rotations, "centres": centres}


def _overview(joints: Array, centres: Array, size: tuple[int, int]) -> Camera:
    """From behind the cameras, and just far enough away to show them and all of the motion."""
    shown = np.vstack([joints, centres, joints.mean(0) * [1, 1, 0]])
    target = (shown.min(0) + shown.max(0)) / 2
    back = (centres.mean(0) - joints.mean(0)) * [1, 1, 0] if len(centres) else FORWARD
    back = unit(back if length(back) > MARGIN_M else FORWARD)
    if len(centres):
        back = unit(back + 0.45 * np.cross(UP, back))
    back = np.cos(OVERVIEW_TILT_RAD) * back + np.sin(OVERVIEW_TILT_RAD) * UP
    lens = Intrinsics.guess(size, 1.4 * max(size))
    distance = step_back_m(Camera.looking_at(lens, target, target - back), shown, MARGIN_M)
    return Camera.looking_at(lens, target + distance * back, target)
