"""How sure a refined rig is: as sure as the fit that it started from, less what a method has changed since."""

import numpy as np

from calib.geometry.camera import Rig, RigHistory, rig_at
from offline.refine.problem import RefinementProblem
from stereomocap_base.rotations import rotation_angle

# How far a camera turned after the fit's time is known to this share, but no worse than this.
TURN_SHARE = 0.5
TURN_DEG = 1.5


def uncertainty_deg(refined: RigHistory, problem: RefinementProblem) -> float | None:
    """At the end of the take. All the rigs are of stabilised cameras."""
    if problem.uncertainty_deg is None:
        return None
    then = rig_at(refined, problem.rig_time_s)
    turn_deg = min(TURN_SHARE * apart_deg(then, refined[-1][1]), TURN_DEG)
    return float(np.linalg.norm([problem.uncertainty_deg, apart_deg(problem.rig, then), turn_deg]))


def apart_deg(a: Rig, b: Rig) -> float:
    """The most by which two rigs differ in the rotation from the first camera to another; infinite if unplaced."""
    if not all(camera.is_placed for camera in (*a, *b)):
        return np.inf
    first, *others = (ours.rotation.T @ theirs.rotation for ours, theirs in zip(a, b, strict=True))
    return float(np.degrees(max(rotation_angle(first.T @ other) for other in others)))
