"""What a live session says while a camera has no place."""

import json
from dataclasses import replace

import numpy as np
import pytest

from body.skeleton import BODY
from capture.sources.demo.cameras import Demo
from realtime.live.demo_score import DemoScore
from realtime.outputs.publish import message
from realtime.state import Pose, State, Status
from realtime.tracking.advice import with_unplaced
from tests.support.ring import without_places
from tests.support.scenes import rotated

DEMO = Demo(cameras=4)


@pytest.mark.parametrize(
    ("cameras", "status", "advice"),
    [
        ([2], Status(State.TRACKING), "Camera C has no place yet: move where it and another can see you"),
        ([0, 3], Status(State.TRACKING, "Camera A cannot see you"), "Cameras A and D have no place yet: move where"),
        ([2], Status(State.TRACKING, locked=True), "Camera C has no place yet: unlock the calibration"),
        ([2], Status(State.TRACKING, "Camera A moved: corrected"), "Camera A moved: corrected"),
        ([2], Status(State.SEARCHING, "Step into view"), "Step into view"),
        ([], Status(State.TRACKING, "Camera A cannot see you"), "Camera A cannot see you"),
    ],
)
def test_the_advice_names_the_camera_unless_something_else_is_amiss(cameras, status, advice):
    assert with_unplaced(replace(status, rig=without_places(DEMO.rig, *cameras))).advice.startswith(advice)


def test_a_published_pose_numbers_the_cameras_without_a_place():
    pose = Pose(0.0, State.TRACKING, np.ones((len(BODY), 3)), np.full(len(BODY), 2))
    for rig, expected in (((), []), (DEMO.rig, []), (without_places(DEMO.rig, 1, 3), [1, 3])):
        assert json.loads(message(replace(pose, rig=rig)))["unplaced"] == expected


def test_the_demo_scores_the_worst_camera_that_has_a_place():
    a, b, c, d = DEMO.rig
    rig = (rotated(a, np.radians([40, 0, 0])), b, rotated(c, np.radians([0, 1, 0])), rotated(d, np.radians([0, 0, 3])))
    assert DemoScore(DEMO).figures(without_places(rig, 0))["rig_deg"] == pytest.approx(3)
