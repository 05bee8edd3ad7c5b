import numpy as np
import pytest

from body.keypoints import Person
from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics
from capture.detect.sideways import SidewaysDetector
from capture.detection import Detection


@pytest.mark.parametrize(("quarter_turns", "advice"), [(0, None), (1, "270"), (2, "180"), (3, "90")])
def test_a_sideways_camera_is_noticed_once(quarter_turns, advice):
    camera = Camera.looking_at(Intrinsics.guess((1280, 720)), np.array([0, -4, 1.0]), np.array([0, 0, 1.0]))
    times_s = np.arange(40) / 10
    detector = SidewaysDetector("a")
    said = []
    for time_s, points in zip(times_s, camera.project(perform(times_s)), strict=True):
        rotated = points @ np.linalg.matrix_power(np.array([[0, 1], [-1, 0]]), quarter_turns)
        said.append(detector.observe(Detection(0, time_s, (Person(rotated, np.ones(len(points))),))))
    assert [text.split()[-3] for text in said if text] == ([advice] if advice else [])
    assert all("fine if they lie" in text for text in said if text)
