import numpy as np
import pytest

from benchmarks.truth import aligned_error
from body.keypoints import Person
from body.limits import is_valid
from body.skeleton import JOINT_COUNT, pair
from realtime.one_camera import Lifter
from tests.support.scenes import make_scene, turned


@pytest.fixture(scope="module")
def scene():
    return make_scene(4, seconds=6, rates=(10, 10))


def lifted(scene, hidden=()):
    track, lifter = scene.tracks[0], Lifter(scene.rig[0].lens, scene.height_m)
    points = track.points.copy()
    points[:, list(hidden)] = np.nan
    return np.array(
        [lifter.lift(t, Person(*seen)) for t, *seen in zip(track.time_s, points, track.confidence, strict=True)]
    )


def test_keypoints_alone_give_a_valid_life_sized_body_at_its_distance(scene):
    poses, truth = lifted(scene), scene.rig[0].from_world(scene.truth)
    assert is_valid(poses).all()
    assert np.mean(list(map(aligned_error, poses, truth))) < 0.09
    assert np.median(poses[..., 2] / truth[..., 2]) == pytest.approx(1, abs=0.07)


def test_an_upper_body_is_enough(scene):
    legs = pair("knee", "ankle", "heel", "big_toe")
    poses = lifted(scene, legs)
    assert np.isfinite(poses).all()
    poses[:, legs] = np.nan
    assert np.mean(list(map(aligned_error, poses, scene.truth))) < 0.07


def test_a_detectors_own_depth_carries_a_posture_that_was_never_learned(scene):
    """To the camera, a person lying down is like one standing before a camera on its side."""
    camera = turned(scene.rig[0], [0, 0, np.pi / 2])
    truth = camera.from_world(scene.truth[20])
    relief = truth - truth.mean(0) + np.random.default_rng(0).normal(0, 0.04, truth.shape)
    pose = Lifter(camera.lens, scene.height_m).lift(
        0, Person(camera.project(scene.truth[20]), np.ones(JOINT_COUNT), 0, relief)
    )
    assert aligned_error(pose, truth) < 0.75 * aligned_error(relief, truth)


@pytest.mark.parametrize("value", [np.nan, 100.0])
def test_nothing_to_go_by_gives_no_pose(scene, value):
    assert Lifter(scene.rig[0].lens).lift(0, Person(np.full((JOINT_COUNT, 2), value), np.ones(JOINT_COUNT))) is None
