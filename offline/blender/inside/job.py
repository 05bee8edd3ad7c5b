"""Builds the scene that a job describes, and saves or renders it."""

import json
from pathlib import Path
from typing import Any

import bpy

from offline.blender.inside import environment, figures
from offline.blender.inside.protocol import DONE, FAILED, FRAME
from offline.blender.inside.retarget import retarget
from stereomocap_base.errors import UserError


def run(job_file: Path) -> None:
    try:
        _run(json.loads(job_file.read_text("utf-8")), job_file.parent)
    except UserError as error:
        _report(FAILED + json.dumps(str(error)))
    else:
        _report(DONE)


def _run(job: dict[str, Any], scratch: Path) -> None:
    bpy.ops.wm.read_factory_settings(use_empty=True)
    for figure in job["figures"]:
        _add_figure(figure, job, scratch)
    environment.build(job)
    scene = bpy.context.scene
    scene.frame_set(scene.frame_start)
    if job["save"]:
        bpy.ops.wm.save_as_mainfile(filepath=job["save"], compress=True, relative_remap=False)
        return
    for frame in range(scene.frame_start, scene.frame_end + 1):
        scene.frame_set(frame)
        scene.render.filepath = str(scratch / f"{frame}.png")
        bpy.ops.render.render(write_still=True)
        _report(f"{FRAME}{frame}.png")


def _add_figure(figure: dict[str, Any], job: dict[str, Any], scratch: Path) -> None:
    if job["rig"]:
        armature, roles = figures.imported(Path(job["rig"]), job["mapping"], scratch)
    else:
        armature, roles = figures.mannequin(figure)
    if figure["is_named"]:
        armature.name = figure["name"]
    retarget(armature, roles, figure["humanoid"], figure["root"], figure["rotations"])
    if not all(figure["is_shown"]):
        figures.key_visibility(armature, figure["is_shown"])


def _report(line: str) -> None:
    print(f"\n{line}", flush=True)
