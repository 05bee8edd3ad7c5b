"""Joint angles as an OpenSim motion, under the coordinate names and signs of Rajagopal et al.'s full-body model."""

from pathlib import Path

import numpy as np

from body.animation.angles import animation_angles, opensim_euler
from body.animation.humanoid import OPENSIM_FROM_WORLD
from offline.export.clip import Clip

TITLE = "stereomocap joint angles"
# Each paired coordinate, and its name in `body.animation.angles`.
_PAIRED = {
    "hip_flexion": "hip_flexion",
    "hip_adduction": "hip_adduction",
    "hip_rotation": "hip_rotation",
    "knee_angle": "knee_flexion",
    "ankle_angle": "ankle_dorsiflexion",
    "arm_flex": "shoulder_flexion",
    "arm_add": "shoulder_adduction",
    "arm_rot": "shoulder_rotation",
    "elbow_flex": "elbow_flexion",
}


def write_mot(clip: Clip, path: Path) -> None:
    """The format has no empty cells, so gaps hold the figure's inferred pose."""
    animation = clip.animation
    angles = animation_angles(animation)
    pelvis = np.degrees(np.unwrap(opensim_euler(animation.rotations[:, 0]), axis=0))
    columns = {"time": animation.time_s}
    columns |= zip(("pelvis_tilt", "pelvis_list", "pelvis_rotation"), pelvis.T, strict=True)
    columns |= zip(("pelvis_tx", "pelvis_ty", "pelvis_tz"), OPENSIM_FROM_WORLD @ animation.root.T, strict=True)
    columns |= {"lumbar_bending": angles["trunk_bending"], "lumbar_rotation": angles["trunk_rotation"]}
    columns |= {f"{theirs}_{side}": angles[f"{ours}_{side}"] for side in "rl" for theirs, ours in _PAIRED.items()}
    header = [TITLE, "version=1", f"nRows={len(pelvis)}", f"nColumns={len(columns)}", "inDegrees=yes", "endheader"]
    header.append("\t".join(columns))
    np.savetxt(path, np.column_stack(list(columns.values())), "%.6f", "\t", header="\n".join(header), comments="")
