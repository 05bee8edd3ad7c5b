import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from body.priors import limits
from body.skeleton import BODY, LINKS, Skeleton
from body.synthetic.performer import perform
from tests.support.postures import angle_deg, posture

POSSIBLE = {
    "front split": {"hip": (160, 0, 0), "sides": ["left"]},
    "arabesque": {"hip": (-100, 10, 40), "knee": 80, "sides": ["right"]},
    "side split": {"hip": (0, 90, 80), "knee": 30},
    "lotus": {"hip": (80, 35, 70), "knee": 150},
    "knees in, feet out": {"hip": (90, 0, -60), "knee": 140},
    "handstand": {"shoulder": (180, 0, 0), "elbow": -12},
    "throw": {"shoulder": (0, 90, 140), "elbow": 90},
    "hand up the back": {"shoulder": (-40, 15, -100), "elbow": 130},
    "hug": {"shoulder": (80, -45, -70), "elbow": 100},
    "hang behind": {"shoulder": (-120, 0, 0)},
}
IMPOSSIBLE = {
    "left_shin": {"knee": -60, "sides": ["left"]},
    "right_forearm": {"elbow": -80, "sides": ["right"]},
    "left_upper_arm": {"shoulder": (0, -90, 0), "sides": ["left"]},
    "right_thigh": {"hip": (-10, -120, 0), "sides": ["right"]},
}


@pytest.mark.parametrize("name", POSSIBLE)
def test_a_gymnast_is_left_alone(name):
    pose = posture(**POSSIBLE[name])
    assert limits.is_valid(pose)
    assert np.array_equal(limits.nearest_valid(pose), pose)


@pytest.mark.parametrize("bone", IMPOSSIBLE)
def test_the_impossible_bone_is_named(bone):
    valid = limits.valid_bones(posture(**IMPOSSIBLE[bone]))
    assert [name for name, ok in zip(limits.BONES, valid, strict=True) if not ok] == [bone]


def test_a_backward_knee_goes_to_its_limit_and_no_further():
    pose = posture(knee=-60)
    fixed = limits.nearest_valid(pose)
    hip, knee, ankle = (fixed[BODY.pair(part)] for part in ("hip", "knee", "ankle"))
    assert angle_deg(knee - hip, ankle - knee) == pytest.approx(limits.PLAY_DEG, abs=1)
    assert np.array_equal(fixed[: BODY.pair("ankle")[0]], pose[: BODY.pair("ankle")[0]])


def test_ordinary_movement_is_left_exactly_as_it_is():
    poses = perform(np.arange(0, 60, 0.1))
    assert np.array_equal(limits.nearest_valid(poses), poses)


@pytest.mark.parametrize(("joint", "bone"), [("knee", "left_shin"), ("elbow", "left_forearm")])
def test_a_hinge_is_valid_from_its_play_to_its_fullest_flexion_and_nowhere_else(joint, bone):
    flexion_deg = np.arange(-91, 180, 6)
    poses = np.array([posture(**{joint: angle}) for angle in flexion_deg])
    expected = (flexion_deg > -limits.PLAY_DEG) & (flexion_deg < limits.MOST_FLEXION_DEG)
    assert np.array_equal(limits.valid_bones(poses)[:, limits.BONES.index(bone)], expected)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(0, 2**32 - 1))
def test_any_cloud_of_points_becomes_valid_with_its_bone_lengths(seed):
    rng = np.random.default_rng(seed)
    poses = rng.normal(size=(4, 10, len(BODY), 3))
    poses[rng.random(poses.shape[:-1]) < 0.05] = np.nan
    fixed = limits.nearest_valid(poses)
    assert not limits.is_valid(poses).all()
    assert limits.is_valid(fixed).all()
    assert np.array_equal(np.isnan(fixed), np.isnan(poses))
    first, second = np.transpose(LINKS)
    before, after = (np.linalg.norm(p[..., first, :] - p[..., second, :], axis=-1) for p in (poses, fixed))
    np.testing.assert_allclose(after, before, atol=1e-9)
    moved = 3 * poses @ Rotation.random(rng=rng).as_matrix() + 5
    assert np.array_equal(limits.valid_bones(moved), limits.valid_bones(poses))
    twins = Skeleton(limits.BONES).mirror
    mirrored_poses = poses[..., BODY.mirror, :] * [1, -1, 1]
    assert np.array_equal(limits.valid_bones(mirrored_poses)[..., twins], limits.valid_bones(poses))
