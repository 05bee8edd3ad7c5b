"""The benchmark's simulated scenes, as a tracker is fed them, and errors against their truth."""

import numpy as np

from benchmarks.scoring.cameras import rotation_error_deg as rig_error_deg
from benchmarks.scoring.poses import MISSING_M
from benchmarks.simulation.scenes import (
    ARMS,
    ENDS,
    LEGS,
    Scene,
    bump,
    correlated_noise,
    detections,
    film,
    hand_held,
    make_rig,
    make_scene,
    rotated,
)
from stereomocap_base.rotations import Similarity

__all__ = ["ARMS", "ENDS", "LEGS", "Scene", "alignment", "bump", "detections", "errors_mm", "film", "hand_held"]
__all__ += ["correlated_noise", "make_rig", "make_scene", "rig_error_deg", "rotated"]


def alignment(points, truth):
    known = np.isfinite(points + truth).all(-1)
    return Similarity.fit(points[known], truth[known])


def errors_mm(points, truth):
    """(frame, joint), after one similarity for the whole take."""
    return 1e3 * np.linalg.norm(alignment(points, truth)(points) - truth, axis=-1)


def charged_mean_mm(errors_mm, is_wanted):
    """The mean over the wanted joints. One that is left out counts as far off, so dropping hard joints never helps."""
    return float(np.fmin(errors_mm[is_wanted], 1e3 * MISSING_M).mean())
