import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from body.hands import model
from body.hands.attachment import with_hands
from body.hands.model import Articulation, HandShape
from body.hands.skeleton import ARMS, CHAINS, WRIST
from body.synthetic.gestures import GESTURES, gesture_angles, hands_on
from body.synthetic.performer import perform
from tests.support.postures import angle_deg

seeds = given(st.integers(0, 2**31))
quick = settings(max_examples=25, deadline=None, derandomize=True)


def random_hand(seed):
    rng = np.random.default_rng(seed)
    return HandShape(rng.normal(0, model.SHAPE_SD)), rng.uniform(model.LEAST_RAD, model.MOST_RAD)


@quick
@seeds
def test_the_angles_come_back_from_a_hand_of_either_side_anywhere(seed):
    shape, angles = random_hand(seed)
    axes = Rotation.random(2, rng=seed).as_matrix() @ model.T_POSE
    landmarks = Articulation(shape, angles).points @ axes.mT + [1, 2, 3]
    found_axes, local = model.in_palm_frame(landmarks, np.arange(2))
    np.testing.assert_allclose(found_axes, axes, atol=0.002)
    np.testing.assert_allclose(model.inverse_kinematics(local), [model.every_angle(angles)] * 2, atol=0.004)


@quick
@seeds
def test_the_jacobians_match_differences(seed):
    shape, angles = random_hand(seed)
    hand = Articulation(shape, angles)
    by_angle = [Articulation(shape, angles + step).points for step in 1e-7 * np.eye(model.ANGLES)]
    steps = 1e-7 * np.eye(len(model.SHAPE_SD))
    by_shape = [Articulation(HandShape(shape.parameters + step), angles).points for step in steps]
    for jacobian, moved in ((hand.angle_jacobian(), by_angle), (hand.shape_jacobian(), by_shape)):
        np.testing.assert_allclose(np.moveaxis(jacobian, -1, 0), (moved - hand.points) / 1e-7, atol=1e-6)


def test_in_a_t_pose_the_thumbs_point_forward_and_the_fingers_curl_down():
    for axes, outward in zip(model.T_POSE, (1, -1), strict=True):
        flat, fist = (Articulation(HandShape.of_length(), GESTURES[name]).points @ axes.T for name in ("flat", "fist"))
        assert flat[CHAINS[2, -1]] == pytest.approx([outward * model.LENGTH_M, 0, 0])
        assert flat[CHAINS[0, -1], 1] < -0.08
        assert (fist[CHAINS[1:, -1], 2] < -0.015).all()
        assert (outward * fist[CHAINS[1:, -1], 0] < 0.07).all()


def test_the_arms_follow_their_hands_and_keep_their_lengths():
    time_s = np.arange(0, 30, 0.5)
    poses = perform(time_s)
    hands = hands_on(poses, gesture_angles(time_s), HandShape.of_length())
    hands += np.random.default_rng(0).normal(0, 0.015, (len(poses), 2, 1, 3))
    hands[0, 0] = np.nan
    joined = with_hands(poses, hands)
    np.testing.assert_array_equal(joined[0, ARMS[0]], poses[0, ARMS[0]])
    np.testing.assert_array_equal(joined[1:, ARMS[:, 2]], hands[1:, :, WRIST])
    before, after = (np.diff(each[:, ARMS[:, :3]], axis=2) for each in (poses, joined))
    np.testing.assert_allclose(np.linalg.norm(after, axis=-1), np.linalg.norm(before, axis=-1))
    bends = [angle_deg(each[:, :, 0], each[:, :, 1]) for each in (before, after)]
    assert np.abs(bends[1] - bends[0]).mean() < 6
