import numpy as np
import pytest

from body import limits, prior
from body.performer import perform
from body.skeleton import JOINT_COUNT, pair

POSES = perform(np.arange(0, 40, 0.2))


@pytest.mark.parametrize(
    ("hidden", "within_mm"),
    [
        (["elbow"], 60),
        (["knee"], 60),
        (["heel"], 50),
        (["wrist", "index", "pinky"], 200),
        (["hip", "knee", "ankle", "heel", "big_toe"], 130),
    ],
)
def test_hidden_joints_are_put_near_the_truth(hidden, within_mm):
    seen = POSES.copy()
    seen[:, pair(*hidden)] = np.nan
    filled = prior.complete(seen)
    known = np.isfinite(seen)
    assert np.array_equal(filled[known], seen[known])
    assert 1e3 * np.linalg.norm(filled - POSES, axis=-1)[:, pair(hidden[0])].mean() < within_mm
    assert limits.is_valid(filled).mean() > 0.98


def test_completion_follows_the_body_about_and_at_any_size():
    seen = POSES[50].copy()
    seen[pair("wrist", "ankle")] = np.nan
    np.testing.assert_allclose(prior.complete(seen * 0.5 + 3), prior.complete(seen) * 0.5 + 3, atol=1e-9)


def test_too_little_is_left_alone():
    seen = np.full((JOINT_COUNT, 3), np.nan)
    seen[:2] = POSES[0, :2]
    assert np.array_equal(prior.complete(seen), seen, equal_nan=True)


def test_a_known_elbow_narrows_down_the_wrist():
    known = np.zeros(JOINT_COUNT, bool)
    known[pair("shoulder", "hip")] = True
    before = prior.spread(known)[pair("wrist")]
    known[pair("elbow")] = True
    assert (prior.spread(known)[pair("wrist")] < 0.8 * before).all()
