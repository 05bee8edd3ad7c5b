"""Writes keypoints and cameras in the file formats that the product's users give it."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import tomli_w
from scipy.spatial.transform import Rotation

from body.skeleton import JOINTS
from calib.geometry.camera import Camera
from stereomocap_base.arrays import Array


def write_keypoints(path: Path, time_s: Array, pixels: Array, confidence: Array) -> Path:
    """A keypoint CSV, from pixels (frame, joint, xy) and confidences (frame, joint)."""
    values = np.dstack([pixels, confidence]).reshape(len(time_s), -1)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *(f"{joint}_{part}" for joint in JOINTS for part in ("x", "y", "confidence"))])
        for stamp_s, row in zip(time_s, values, strict=True):
            writer.writerow([f"{stamp_s:.6f}", *("" if np.isnan(value) else f"{value:.3f}" for value in row)])
    return path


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
