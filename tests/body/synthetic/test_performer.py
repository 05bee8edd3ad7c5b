import numpy as np
import pytest

from body.skeleton import BODY, LINKS
from body.synthetic.performer import perform, walk

TIMES = np.arange(0, 70, 1 / 60)


@pytest.mark.parametrize(("seed", "height_m"), [(0, 1.75), (1, 1.5), (2, 1.95)])
def test_the_performer_is_a_rigid_body_of_the_given_height_with_planted_feet(seed, height_m):
    points = perform(TIMES, seed, height_m)
    for a, b in LINKS:
        assert np.ptp(np.linalg.norm(points[:, a] - points[:, b], axis=1)) < 1e-6
    assert points[:, BODY.pair("eye"), 2].mean(1).max() == pytest.approx(height_m - 0.13, abs=0.01)
    soles = points[:, BODY.pair("heel", "big_toe")]
    assert soles[..., 2].min(1) == pytest.approx(0.02)
    down = soles[..., 2] < 0.02 + 1e-9
    assert np.linalg.norm(np.diff(soles, axis=0), axis=-1)[down[1:] & down[:-1]].max() < 1e-4
    assert np.linalg.norm(np.diff(points, 2, axis=0), axis=-1).max() * 60**2 < 120  # m/s², as in a brisk step


def test_the_pose_depends_on_time_and_seed_alone():
    assert perform(TIMES[300:301], 3) == pytest.approx(perform(TIMES, 3)[300:301])
    assert np.abs(perform(TIMES, 3) - perform(TIMES, 4)).mean() > 0.1


def test_the_walk_has_the_steps_that_were_asked_for():
    points = walk(np.array([0.0, 0.5]), step_length_m=0.7, step_width_m=0.1, step_time_s=0.5)
    step = points[1, BODY.index["right_heel"]] - points[0, BODY.index["left_heel"]]
    assert step == pytest.approx([0.7, -0.1, 0])
