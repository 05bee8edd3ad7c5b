"""The known motion in ../shared/bench, and errors against it."""

import csv
from pathlib import Path

import numpy as np

from body.skeleton import JOINTS
from stereomocap_base.arrays import is_known
from stereomocap_base.rotations import Similarity

SHARED = Path(__file__).resolve().parents[2] / "shared"
SCENES, STUDIO = SHARED / "bench/scenes", SHARED / "data/studio"
STUDIO_TRUTH = SHARED / "bench/footage/studio_3_4/truth.csv"


def read_truth(path):
    """Times, and joints (frame, joint, xyz) with NaN for those that the file lacks."""
    with path.open() as file:
        rows = list(csv.DictReader(file))
    points = [[[float(row.get(f"{joint}_{axis}") or "nan") for axis in "xyz"] for joint in JOINTS] for row in rows]
    return np.array([float(row["time"]) for row in rows]), np.array(points)


def aligned_error(points, truth):
    """The mean distance after the best similarity, over the joints that both have; infinite without a pose."""
    both = is_known(points) & is_known(truth)
    if both.sum() < 6:
        return np.inf
    return float(np.linalg.norm(Similarity.fit(points[both], truth[both])(points[both]) - truth[both], axis=-1).mean())
