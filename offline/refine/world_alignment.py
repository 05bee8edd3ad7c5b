"""Stand a refined result on the floor at its true size, with the live result's origin and heading."""

import numpy as np

from body.bones import BoneLengths
from body.motion import Motion, resample
from calib import world
from calib.geometry.camera import RigHistory, rig_at
from offline.refine.problem import RefinementProblem
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import Similarity, rotation_matrices
from stereomocap_base.vectors import UP

MOST_POSES = 400
FEWEST_POINTS = 30


def _planar_fit(source: Array, target: Array) -> Similarity:
    """The rotation about the vertical and the level shift that best take points (point, xyz) onto others."""
    a, b = (points[:, 0] + 1j * points[:, 1] for points in (source, target))
    rotation = rotation_matrices(UP * np.angle(np.vdot(a - a.mean(), b - b.mean())))
    return Similarity(1.0, rotation, (target.mean(0) - rotation @ source.mean(0)) * [1, 1, 0])


def world_from_result(motion: Motion, rigs: RigHistory, problem: RefinementProblem, live: Motion) -> Similarity:
    """By person 0, whose `motion`, `live` motion and problem these are."""
    seen = np.where((motion.views >= 2)[..., None], motion.points, np.nan)
    frames = np.flatnonzero(is_known(seen).any(1))
    if not len(frames):
        return Similarity()
    seen = seen[frames[:: len(frames) // MOST_POSES + 1]]
    rig = rig_at(rigs, float(motion.time_s[frames[0]]))
    change = world.level(seen, rig, BoneLengths.measure(seen), problem.setup, a_from_room=problem.a_from_room)
    ours = change(motion.points)
    theirs = resample(live.time_s, live.points, motion.time_s, 0.0)
    both = is_known(ours) & is_known(theirs) & (motion.views >= 2)
    return _planar_fit(ours[both], theirs[both]) @ change if both.sum() >= FEWEST_POINTS else change
