"""Places a new fit in the world that is in use, so that the skeleton keeps its origin and heading."""

from dataclasses import replace

import numpy as np

from calib.geometry.rig_geometry import RigGeometry
from calib.selfcal.task import CalibrationResult
from stereomocap_base.arrays import is_known
from stereomocap_base.rotations import Similarity

# A world cannot be placed on fewer triangulated joints than this.
FEWEST_POINTS = 20


def by_poses(result: CalibrationResult, old: RigGeometry) -> Similarity:
    """`world_from_fit` that puts the fit's poses where the old rig sees them."""
    new = result.fit.geometry
    before = result.samples.triangulate(replace(old.at(new.time_s), offsets_s=new.offsets_s, rates=new.rates))
    known = is_known(result.points + before)
    return Similarity.fit(result.points[known], before[known]) if known.sum() >= FEWEST_POINTS else Similarity()


def by_first_camera(result: CalibrationResult, old: RigGeometry) -> Similarity:
    """The same if the old rig is no guide to these poses. Its first camera is taken to have stayed where it was."""
    new = result.fit.geometry
    first = np.argmax(old.placed & new.placed) if (old.placed & new.placed).any() else np.argmax(new.placed)
    scale = 1 / result.fit.person.size
    rotation = old.rotations[first].T @ new.rotations[first]
    return Similarity(scale, rotation, np.nan_to_num(old.centres[first]) - scale * rotation @ new.centres[first])
