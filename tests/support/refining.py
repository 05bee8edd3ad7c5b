"""Problems and takes with a known answer, for the tests of refinement."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from body.skeleton import BODY
from capture.take.reader import SourceInfo
from capture.take.writer import TakeWriter
from offline.refine.problem import RefinementProblem
from tests.support.scenes import charged_mean_mm, detections, errors_mm


def quietly(step, share):
    assert 0 <= share <= 1


def orbited(rig, degrees):
    """The second camera carried about the vertical through the origin: the error that the views hardly show."""
    turn = Rotation.from_rotvec([0, 0, np.radians(degrees)]).as_matrix()
    return rig[0], replace(rig[1], rotation=rig[1].rotation @ turn)


def problem_of(scene, rig=None, **more):
    return RefinementProblem(scene.setup(), tuple(scene.tracks), rig or scene.rig, scene.tracks[0].time_s, **more)


def error_mm(motion, scene):
    return charged_mean_mm(errors_mm(motion.points, scene.truth), scene.is_seen)


def unsolved_take(folder, scene, names="ab", live_rig=None):
    """The keypoints, with a live result that has no pose, and no rig unless one is given."""
    sources = [SourceInfo(name, camera.lens.size) for name, camera in zip(names, scene.rig, strict=True)]
    with TakeWriter(folder, scene.setup(), sources) as writer:
        if live_rig:
            writer.add_rig(0.0, live_rig)
        for detection in detections(scene.tracks):
            writer.add_detection(detection, 0)
        for time_s in scene.tracks[0].time_s:
            writer.add_row(time_s, np.full((len(BODY), 3), np.nan), np.zeros(len(BODY), int), "calibrating")
    return folder
