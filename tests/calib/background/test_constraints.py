import numpy as np
import pytest

from calib.background.constraints import BackgroundMatches, Cameras
from tests.support.scenes import make_rig


@pytest.mark.parametrize("angle_deg", [15, 60, 120])
def test_an_inlier_is_on_its_epipolar_line_and_in_front_of_both_cameras(angle_deg):
    rng = np.random.default_rng(angle_deg)
    a, b = make_rig(rng, angle_deg)
    points = rng.uniform([-1, -1, 0], [1, 1, 2], (30, 3))
    points[:5] = 2 * a.centre - points[:5]  # the same pixels in the first camera, but behind it
    local = np.stack([a.from_world(points), b.from_world(points)])
    focal_scale = np.array([1.2, 0.9])
    seen = local[..., :2] / local[..., 2:] * focal_scale[:, None, None]
    seen[1, 5:10, 1] += 0.02
    lenses = np.pad(np.log(focal_scale)[:, None], ((0, 0), (0, 3)))
    cameras = Cameras(np.array([a.rotation, b.rotation]), np.array([a.centre, b.centre]), lenses)
    inliers = BackgroundMatches(seen, 0.0015).inliers(cameras)
    assert inliers.tolist() == 10 * [False] + 20 * [True]
