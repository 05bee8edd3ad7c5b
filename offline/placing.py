"""Stand a refined result on the floor at its true size, with the live result's origin and heading."""

from dataclasses import replace

import numpy as np

from body.bones import Build
from body.frames import UP, is_known
from body.motion import Motion, resample
from body.skeleton import Array
from calib import world
from calib.camera import rig_at
from calib.setup import Setup
from calib.stereo import Similarity, turn_matrices
from offline.problem import Solution

MOST_MOMENTS = 400
FEWEST_POINTS = 30


def _slide(source: Array, target: Array) -> Similarity:
    """The turn about the vertical and the level shift that best take points (point, xyz) onto others."""
    a, b = (points[:, 0] + 1j * points[:, 1] for points in (source, target))
    turn = turn_matrices(UP * np.angle(np.vdot(a - a.mean(), b - b.mean())))
    return Similarity(1.0, turn, (target.mean(0) - turn @ source.mean(0)) * [1, 1, 0])


def placed(solution: Solution, setup: Setup, live: Motion) -> Solution:
    motion = solution.motion
    seen = np.where((motion.views >= 2)[..., None], motion.points, np.nan)
    frames = np.flatnonzero(is_known(seen).any(1))
    if not len(frames):
        return solution
    seen = seen[frames[:: len(frames) // MOST_MOMENTS + 1]]
    change = world.level(seen, rig_at(solution.rigs, float(motion.time_s[frames[0]])), Build.measure(seen), setup)
    ours, theirs = change(motion.points), resample(live.time_s, live.points, motion.time_s, 0.0)
    both = is_known(ours) & is_known(theirs) & (motion.views >= 2)
    if both.sum() >= FEWEST_POINTS:
        change = _slide(ours[both], theirs[both]) @ change
    rigs = [(time_s, tuple(map(change.moved_camera, rig))) for time_s, rig in solution.rigs]
    return Solution(replace(motion, points=change(motion.points)), rigs)
