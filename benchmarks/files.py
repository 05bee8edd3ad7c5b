"""Writes keypoints and cameras in the file formats that the product's users give it."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

from body.layouts import LAYOUTS
from body.skeleton import JOINTS
from calib.geometry.camera import Camera
from stereomocap_base.arrays import Array


def write_keypoints(
    path: Path, time_s: Array, pixels: Array, confidence: Array, joints: Sequence[str] = JOINTS
) -> Path:
    """A keypoint CSV, from pixels (frame, joint, xy) and confidences (frame, joint)."""
    values = np.dstack([pixels, confidence]).reshape(len(time_s), -1)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *(f"{joint}_{part}" for joint in joints for part in ("x", "y", "confidence"))])
        for stamp_s, row in zip(time_s, values, strict=True):
            writer.writerow([f"{stamp_s:.6f}", *("" if np.isnan(value) else f"{value:.3f}" for value in row)])
    return path


def write_openpose(folder: Path, frames: Iterable[tuple[float, list[tuple[Array, Array]]]]) -> Path:
    """A folder of OpenPose's BODY_25 files, from each frame's stamp and its people's pixels and confidences."""
    folder.mkdir()
    layout = LAYOUTS["body25"]
    for index, (_, people) in enumerate(frames):
        values = (np.nan_to_num(np.column_stack(each)) for each in people)
        listed = [[own[JOINTS.index(name)] if name in JOINTS else np.zeros(3) for name in layout] for own in values]
        record = {
            "version": 1.3,
            "people": [{"pose_keypoints_2d": np.round(own, 3).ravel().tolist()} for own in listed],
        }
        (folder / f"{index:06}_keypoints.json").write_text(json.dumps(record), encoding="utf-8")
    return folder


def write_cameras(path: Path, cameras: Mapping[str, Camera]) -> Path:
    """A calibration file in Anipose's format, from cameras by name."""
    tables = {
        f"cam_{index}": {
            "name": name,
            "size": list(camera.lens.size),
            "matrix": camera.lens.matrix.tolist(),
            "distortions": camera.lens.distortions.tolist(),
            "rotation": Rotation.from_matrix(camera.rotation).as_rotvec().tolist(),
            "translation": camera.translation.tolist(),
        }
        for index, (name, camera) in enumerate(cameras.items())
    }
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path
