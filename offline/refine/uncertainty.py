"""How sure a refined rig is, from the rigs before it whose uncertainty is known."""

import numpy as np

from calib.geometry.camera import Rig, RigHistory, rig_at
from offline.refine.problem import RefinementProblem
from stereomocap_base.rotations import rotation_angle


def uncertainty_deg(
    refined: RigHistory, problem: RefinementProblem, live: Rig | None, live_deg: float | None
) -> float | None:
    """The tighter of two bounds: that of the `live` rig, and that of the first fit, each widened by its distance.

    All the rigs are of stabilised cameras. The live one is that at the end of the take.
    """
    references = [
        (live, live_deg, refined[-1][1]),
        (problem.rig, problem.uncertainty_deg, rig_at(refined, problem.background_time_s)),
    ]
    bounds = [
        float(np.hypot(known_deg, _apart_deg(known, ours)))
        for known, known_deg, ours in references
        if known and known_deg
    ]
    return min(bounds, default=None)


def _apart_deg(a: Rig, b: Rig) -> float:
    """Between the two rigs' rotations from the first camera to the second."""
    first, second = (rig[1].rotation @ rig[0].rotation.T for rig in (a, b))
    return float(np.degrees(rotation_angle(first @ second.T)))
