import numpy as np
import pytest

from capture.detect.frame_processor import moved_with_flow
from capture.detection import Flow


def test_late_features_are_moved_with_the_background():
    rng = np.random.default_rng(0)
    corners = rng.uniform(0, 600, (30, 2))
    points = rng.uniform(0, 600, (50, 2))
    earlier = Flow(1, corners[5:], corners[5:] + 2)
    later = Flow(1, corners[:-5], corners[:-5] + np.array([9, -3]))
    assert moved_with_flow(points, earlier, later) == pytest.approx(points + np.array([7, -5]), abs=0.01)
    assert moved_with_flow(points, earlier, earlier) is points
