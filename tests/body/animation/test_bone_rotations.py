import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from body.animation.angles import CONVENTIONS, joint_angles
from body.animation.bone_rotations import Poser, animate
from body.animation.humanoid import BONES, FORWARD, Humanoid, both
from body.skeleton import BODY
from body.synthetic.performer import perform
from tests.support.postures import angle_deg, posture

TIME_S = np.arange(0, 30, 1 / 30)
POSES = perform(TIME_S)
LIMB_BONES = both("UpperArm", "LowerArm", "Hand", "UpperLeg", "LowerLeg", "Foot")
LIMB_JOINTS = BODY.pair("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
FACE_MINUS_Y = Rotation.from_euler("z", -90, degrees=True)


def steps_deg(animation):
    change = animation.rotations[1:] @ animation.rotations[:-1].mT
    return np.degrees(Rotation.from_matrix(change.reshape(-1, 3, 3)).magnitude()).reshape(-1, len(BONES))


def test_a_t_pose_is_the_rest_pose():
    pose = FACE_MINUS_Y.apply(posture(shoulder=(0, 90, 0)))
    animation = animate(np.zeros(1), pose[None])
    angles_deg = np.degrees(Rotation.from_matrix(animation.rotations[0]).magnitude())
    assert np.delete(angles_deg, [BONES.index("Neck"), BONES.index("Head")]).max() < 0.01
    assert angles_deg.max() < 20
    np.testing.assert_allclose(animation.humanoid.rest[LIMB_BONES], pose[LIMB_JOINTS], atol=1e-6)


def test_the_bones_land_on_the_joints():
    error_mm = 1e3 * np.linalg.norm(animate(TIME_S, POSES).positions()[:, LIMB_BONES] - POSES[:, LIMB_JOINTS], axis=-1)
    assert error_mm.mean() < 2


@pytest.mark.parametrize("twist_deg", [-70, 0, 80])
def test_an_arm_keeps_its_twist_through_straightening_and_beyond(twist_deg):
    flexion = np.concatenate([np.linspace(90, -12, 15), np.full(30, -12), np.linspace(-12, 90, 15)])
    poses = np.array([posture(shoulder=(20, 30, twist_deg), elbow=angle) for angle in flexion])
    poses[:, BODY.pair("index", "pinky")] = np.nan
    poses += np.random.default_rng(0).normal(0, 0.003, poses.shape)
    assert steps_deg(animate(TIME_S[:60], poses))[:, both("UpperArm")].max() < 30
    assert joint_angles(poses)["shoulder_rotation_l"][[0, 5, -1]] == pytest.approx(-twist_deg, abs=4)


def test_a_straight_leg_takes_its_twist_from_the_foot():
    assert joint_angles(posture(hip=(10, 5, 40)))["hip_rotation_r"] == pytest.approx(-40, abs=2)


def test_the_hand_and_head_rotate_with_their_keypoints():
    pose = posture(elbow=90)
    wrist = pose[BODY.pair("wrist")[0]]
    knuckles = BODY.pair("index", "pinky")[::2]
    pose[knuckles] = wrist + Rotation.from_euler("x", 70, degrees=True).apply(pose[knuckles] - wrist)
    pose[:5] = Rotation.from_euler("z", 50, degrees=True).apply(pose[:5])
    rotations = animate(np.zeros(1), pose[None]).rotations[0]
    assert angle_deg(rotations[BONES.index("LeftHand")] @ FORWARD, pose[knuckles[0]] - pose[knuckles[1]]) < 1
    assert angle_deg(rotations[BONES.index("Head")] @ FORWARD, np.array([np.cos(0.873), np.sin(0.873), 0])) < 5


def test_a_lost_arm_eases_to_a_plausible_pose():
    poses = np.array([posture(shoulder=(120, 20, 0), elbow=40)] * 90)
    poses[10:, BODY.pair("elbow", "wrist", "index", "pinky")] = np.nan
    animation = animate(TIME_S[:90], poses)
    assert steps_deg(animation).max() < 25
    shoulder, elbow = animation.positions()[-1, [BONES.index("LeftUpperArm"), BONES.index("LeftLowerArm")]]
    assert angle_deg(elbow - shoulder, np.array([0, 0, -1.0])) < 45


def test_frame_by_frame_is_the_same_as_all_at_once():
    poses = POSES[:60].copy()
    poses[20:40, BODY.pair("wrist")] = np.nan
    humanoid = Humanoid.fitted(poses)
    live = Poser()
    singly = [live.pose(humanoid, TIME_S[[frame]], poses[[frame]]).rotations[0] for frame in range(60)]
    np.testing.assert_allclose(singly, Poser().pose(humanoid, TIME_S[:60], poses).rotations, atol=1e-6)


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 1]))
def test_any_points_give_proper_rotations(seed, size):
    rng = np.random.default_rng(seed)
    poses = size * rng.normal(size=(8, len(BODY), 3))
    poses[rng.random((8, len(BODY))) < 0.3] = poses[[0, 4]] = np.nan
    rotations = animate(TIME_S[:8], poses).rotations
    np.testing.assert_allclose(rotations @ rotations.mT, np.broadcast_to(np.eye(3), rotations.shape), atol=1e-5)
    assert (np.linalg.det(rotations) > 0).all()


@settings(derandomize=True, max_examples=30, deadline=None)
@given(*(st.integers(*ends) for ends in [(-30, 110), (-20, 50), (-45, 45), (60, 140), (-30, 20), (-180, 180)]))
def test_angles_are_those_that_built_the_pose(flexion, abduction, rotation, bend, ankle, heading):
    ball = (flexion, abduction, rotation)
    pose = posture(shoulder=ball, elbow=bend, hip=ball, knee=bend, ankle=ankle)
    angles = joint_angles(Rotation.from_euler("z", heading, degrees=True).apply(pose))
    expected = {"elbow_flexion": bend, "knee_flexion": bend, "ankle_dorsiflexion": ankle}
    for joint in ("hip", "shoulder"):
        expected |= {f"{joint}_flexion": flexion, f"{joint}_adduction": -abduction, f"{joint}_rotation": -rotation}
    for name, value in expected.items():
        assert [angles[f"{name}_l"], angles[f"{name}_r"]] == pytest.approx([value] * 2, abs=0.1), name


def test_the_trunk_and_a_raised_arm_have_the_stated_signs():
    angles = joint_angles(posture(shoulder=(0, 140, 0), elbow=60))
    assert [angles["shoulder_adduction_l"], angles["shoulder_elevation_r"]] == pytest.approx([-140, 140], abs=0.1)
    assert joint_angles(Rotation.from_euler("y", 25, degrees=True).apply(posture()))["trunk_lean"] == pytest.approx(25)
    for name, axis in (("trunk_bending", "x"), ("trunk_rotation", "z")):
        pose = posture()
        rotated = Rotation.from_euler(axis, 15, degrees=True)
        neck = pose[BODY.pair("shoulder")].mean(0)
        pose[BODY.pair("shoulder")] = neck + rotated.apply(pose[BODY.pair("shoulder")] - neck)
        assert joint_angles(pose)[name] == pytest.approx(15)


def test_an_angle_is_unknown_only_if_its_joints_are():
    pose = posture()
    pose[BODY.pair("wrist")[0]] = np.nan
    assert [n for n, angle in joint_angles(pose).items() if np.isnan(angle)] == [
        "shoulder_rotation_l",
        "elbow_flexion_l",
    ]
    assert np.isnan([joint_angles(pose * np.nan)[name] for name in CONVENTIONS]).all()
