"""Refines one more person through a rig that is already settled."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np

from body.keypoints import KeypointTrack
from body.motion import Motion
from body.skeleton import BODY
from calib.geometry.camera import RigHistory
from calib.setup import Setup
from offline.refine.problem import Method, Progress, RefinementProblem
from offline.refine.stabilisation import RotationHistory
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.vectors import length

# A camera that has shifted by less than this has only turned.
SAME_PLACE_M = 0.02


def through_rig(
    rigs: RigHistory, setup: Setup, tracks: tuple[KeypointTrack, ...], time_s: Array, method: Method, progress: Progress
) -> Motion:
    """Each stretch in which the cameras keep their places is solved by itself, with their turns taken out."""
    points = np.full((len(time_s), len(BODY), 3), np.nan)
    views = np.zeros(points.shape[:2], int)
    stretches = _stretches(rigs)
    edges_s = [-np.inf, *(each[0][0] for each in stretches[1:]), np.inf]
    for history, (start_s, end_s) in zip(stretches, itertools.pairwise(edges_s), strict=True):
        rig = history[-1][1]
        steady = []
        for index, (camera, track) in enumerate(zip(rig, tracks, strict=True)):
            at_s = track.time_s + camera.offset_s
            steady.append(
                RotationHistory.of_rigs(history, index).stabilised_track(track[(at_s >= start_s) & (at_s < end_s)])
            )
        rows = (time_s >= start_s) & (time_s < end_s)
        setup = replace(setup, lenses=tuple(camera.lens for camera in rig))
        problem = RefinementProblem(setup, tuple(steady), rig, time_s[rows], surveyed=True, steady=True)
        if rows.any() and min(len(track.time_s) for track in steady) > 1:
            with contextlib.suppress(UserError):  # no two cameras saw them in this stretch
                motion = method(problem.of_placed_cameras(), progress).motion
                points[rows], views[rows] = motion.points, motion.views
    return Motion(time_s, points, views)


def _stretches(rigs: RigHistory) -> list[RigHistory]:
    stretches = [rigs[:1]]
    for time_s, rig in rigs[1:]:
        shifts = np.array([now.centre - then.centre for now, then in zip(rig, stretches[-1][0][1], strict=True)])
        if (length(shifts) > SAME_PLACE_M).any():
            stretches.append([])
        stretches[-1].append((time_s, rig))
    return stretches
