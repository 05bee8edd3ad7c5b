import numpy as np
import pytest

from body.keypoints import Person
from body.motion import Motion
from body.skeleton import BODY, JOINTS, SIDES, Skeleton

FINGERS = tuple(f"{side}_finger_{number}" for side in SIDES for number in range(21))
WITH_HANDS = Skeleton((*FINGERS, *JOINTS[::-1]))


def test_a_motion_goes_to_a_larger_skeleton_and_back_by_name():
    rng = np.random.default_rng(0)
    motion = Motion(np.arange(3.0), rng.normal(size=(3, len(BODY), 3)), rng.integers(1, 3, (3, len(BODY))))
    larger = motion.on(WITH_HANDS)
    assert np.isnan(larger.points[:, : len(FINGERS)]).all()
    assert not larger.views[:, : len(FINGERS)].any()
    np.testing.assert_array_equal(larger.points[:, -1], motion.points[:, JOINTS.index("nose")])
    np.testing.assert_array_equal(larger.on(BODY).points, motion.points)
    np.testing.assert_array_equal(larger.on(BODY).views, motion.views)


def test_the_mirror_pairs_joints_by_name_in_any_order():
    for name, twin in (("left_finger_20", "right_finger_20"), ("right_big_toe", "left_big_toe"), ("nose", "nose")):
        assert WITH_HANDS.names[WITH_HANDS.mirror[WITH_HANDS.index[name]]] == twin


def test_keypoints_must_fit_their_skeleton():
    with pytest.raises(ValueError, match="67 joints"):
        Person(np.zeros((25, 2)), np.ones(25), skeleton=WITH_HANDS)
