"""Which background features the tracker asks for."""

from dataclasses import replace

import numpy as np
import pytest

from calib.background.features import ImageFeatures
from capture.detection import Detail
from realtime.tracking.tracker import Tracker
from tests.support.scenes import detections, make_scene

BARE_WALL = ImageFeatures(np.zeros((0, 2)), np.zeros((0, 128), np.uint8), np.zeros((0, 2, 2)))


@pytest.mark.parametrize(("angle_deg", "wants_points"), [(25, True), (90, False)])
def test_points_are_asked_for_only_if_the_cameras_share_their_background_and_only_a_few_times(angle_deg, wants_points):
    scene = make_scene(40, seconds=13, rates=(10, 10), angle_deg=angle_deg)
    tracker, asked = Tracker(scene.setup()), []
    for detection in detections(scene.tracks):
        detail = tracker.hint(detection.camera).describe
        tracker.feed(replace(detection, features=BARE_WALL if detail else None))
        asked += [detail] if detail and detection.camera == 0 else []
    assert asked[0] is Detail.EDGES
    assert (Detail.POINTS in asked) == wants_points
    assert len(asked) <= 4
