"""Stand a refined result on the floor at its true size, with the live result's origin and heading."""

from dataclasses import replace

import numpy as np

from body.bones import BoneLengths
from body.motion import Motion, resample
from calib import world
from calib.geometry.camera import rig_at
from calib.setup import Setup
from offline.refine.problem import RefinementResult
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import Similarity, rotation_matrices
from stereomocap_base.vectors import UP

MOST_MOMENTS = 400
FEWEST_POINTS = 30


def _slide(source: Array, target: Array) -> Similarity:
    """The turn about the vertical and the level shift that best take points (point, xyz) onto others."""
    a, b = (points[:, 0] + 1j * points[:, 1] for points in (source, target))
    turn = rotation_matrices(UP * np.angle(np.vdot(a - a.mean(), b - b.mean())))
    return Similarity(1.0, turn, (target.mean(0) - turn @ source.mean(0)) * [1, 1, 0])


def placed(solution: RefinementResult, setup: Setup, live: Motion) -> RefinementResult:
    motion = solution.motion
    seen = np.where((motion.views >= 2)[..., None], motion.points, np.nan)
    frames = np.flatnonzero(is_known(seen).any(1))
    if not len(frames):
        return solution
    seen = seen[frames[:: len(frames) // MOST_MOMENTS + 1]]
    change = world.level(seen, rig_at(solution.rigs, float(motion.time_s[frames[0]])), BoneLengths.measure(seen), setup)
    ours, theirs = change(motion.points), resample(live.time_s, live.points, motion.time_s, 0.0)
    both = is_known(ours) & is_known(theirs) & (motion.views >= 2)
    if both.sum() >= FEWEST_POINTS:
        change = _slide(ours[both], theirs[both]) @ change
    rigs = [(time_s, tuple(camera.transformed(change) for camera in rig)) for time_s, rig in solution.rigs]
    return RefinementResult(replace(motion, points=change(motion.points)), rigs)
