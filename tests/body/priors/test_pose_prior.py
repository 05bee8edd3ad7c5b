import numpy as np
import pytest

from body.priors import pose_prior
from body.skeleton import BODY
from body.synthetic.performer import perform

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
    seen[:, BODY.pair(*hidden)] = np.nan
    filled = pose_prior.complete(seen)
    known = np.isfinite(seen)
    assert np.array_equal(filled[known], seen[known])
    assert 1e3 * np.linalg.norm(filled - POSES, axis=-1)[:, BODY.pair(hidden[0])].mean() < within_mm
    assert np.isfinite(filled).all()


def test_completion_follows_the_body_about_and_at_any_size():
    seen = POSES[50].copy()
    seen[BODY.pair("wrist", "ankle")] = np.nan
    np.testing.assert_allclose(pose_prior.complete(seen * 0.5 + 3), pose_prior.complete(seen) * 0.5 + 3, atol=1e-9)


def test_too_little_is_left_alone():
    seen = np.full((len(BODY), 3), np.nan)
    seen[:2] = POSES[0, :2]
    assert np.array_equal(pose_prior.complete(seen), seen, equal_nan=True)


def test_a_known_elbow_narrows_down_the_wrist():
    known = np.zeros(len(BODY), bool)
    known[BODY.pair("shoulder", "hip")] = True
    before = pose_prior.conditional_sd(known)[BODY.pair("wrist")]
    known[BODY.pair("elbow")] = True
    assert (pose_prior.conditional_sd(known)[BODY.pair("wrist")] < 0.8 * before).all()
