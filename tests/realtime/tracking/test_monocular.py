import numpy as np
import pytest

from benchmarks.scoring.poses import aligned_error
from body.keypoints import Person
from body.proportions import SEGMENTS, USUAL, read_lengths, to_text
from body.skeleton import BODY
from capture.take.reader import StoredTake
from realtime.state import State
from realtime.tracking.monocular import MonocularLifter
from realtime.tracking.tracker import Tracker
from stereomocap.cli import run
from tests.support.scenes import detections, make_scene, rotated


@pytest.fixture(scope="module")
def scene():
    return make_scene(4, seconds=6, rates=(10, 10))


def lifted(scene, hidden=()):
    track, lifter = scene.tracks[0], MonocularLifter(scene.rig[0].lens, scene.height_m)
    points = track.points.copy()
    points[:, list(hidden)] = np.nan
    return np.array(
        [lifter.lift(t, Person(*seen)) for t, *seen in zip(track.time_s, points, track.confidence, strict=True)]
    )


def test_keypoints_alone_give_a_life_sized_body_at_its_distance(scene):
    poses, truth = lifted(scene), scene.rig[0].from_world(scene.truth)
    assert np.mean(list(map(aligned_error, poses, truth))) < 0.09
    assert np.median(poses[..., 2] / truth[..., 2]) == pytest.approx(1, abs=0.07)


def test_an_upper_body_is_enough(scene):
    legs = BODY.pair("knee", "ankle", "heel", "big_toe")
    poses = lifted(scene, legs)
    assert np.isfinite(poses).all()
    upper_body = np.where(BODY.mask(legs)[:, None], np.nan, scene.truth)
    assert np.mean(list(map(aligned_error, poses, upper_body))) < 0.07


def test_a_detectors_own_depth_carries_a_posture_that_was_never_learned(scene):
    """To the camera, a person lying down is like one standing before a camera on its side."""
    camera = rotated(scene.rig[0], [0, 0, np.pi / 2])
    truth = camera.from_world(scene.truth[20])
    pose_3d = truth - truth.mean(0) + np.random.default_rng(0).normal(0, 0.04, truth.shape)
    pose = MonocularLifter(camera.lens, scene.height_m).lift(
        0, Person(camera.project(scene.truth[20]), np.ones(len(BODY)), 0, pose_3d)
    )
    assert aligned_error(pose, truth) < 0.75 * aligned_error(pose_3d, truth)


@pytest.mark.parametrize("value", [np.nan, 100.0])
def test_nothing_to_go_by_gives_no_pose(scene, value):
    assert (
        MonocularLifter(scene.rig[0].lens).lift(0, Person(np.full((len(BODY), 2), value), np.ones(len(BODY)))) is None
    )


def test_tracking_goes_on_with_one_camera_and_returns_to_two():
    scene = make_scene(1, seconds=9, rates=(15, 15))
    tracker = Tracker(scene.setup())
    arriving = (each for each in detections(scene.tracks) if each.camera == 0 or not 4 < each.time_s < 7)
    rows = [pose for each in arriving if (pose := tracker.feed(each))]
    for start_s, end_s, state, most_m in ((4.6, 7, State.ONE_CAMERA, 0.1), (8, 9, State.TRACKING, 0.05)):
        stretch = [(row, truth) for row, truth in zip(rows, scene.truth, strict=True) if start_s < row.time_s < end_s]
        assert {row.state for row, _ in stretch} == {state}
        assert np.mean([aligned_error(row.points, truth) for row, truth in stretch]) < most_m


@pytest.mark.slow
def test_one_real_video_beats_the_detectors_own_depth_and_takes_the_given_proportions(studio, studio_truth, tmp_path):
    shares = dict(
        zip(SEGMENTS, (USUAL * np.where(np.array(list(SEGMENTS)) == "forearm", 1.15, 1)).tolist(), strict=True)
    )
    (tmp_path / "me.json").write_text(to_text(shares, [], 1.7))
    video, given = studio / "one_person/cam03.mp4", ["--proportions", str(tmp_path / "me.json")]
    assert run(["track", str(video), "--out", str(tmp_path / "take"), *given]) == 0
    take, truth = StoredTake.open(tmp_path / "take"), studio_truth[10:]
    poses, by_detector = take.motion().points[10:], [person.pose_3d for person in take.followed(0)[1][10:]]
    assert set(take.states()[10:]) == {"one_camera"}
    assert np.mean(list(map(aligned_error, poses, truth))) < 0.9 * np.mean(list(map(aligned_error, by_detector, truth)))
    forearm_m = np.nanmedian(np.linalg.norm(poses[:, BODY.pair("wrist")] - poses[:, BODY.pair("elbow")], axis=-1))
    assert forearm_m == pytest.approx(read_lengths(tmp_path / "me.json")["forearm"], abs=0.015)


def test_a_raised_leg_is_not_flipped_onto_the_floor_against_the_detectors_own_depth(studio, studio_truth, tmp_path):
    assert run(["track", str(studio / "one_person/cam04.mp4"), "--out", str(tmp_path / "take")]) == 0
    poses = StoredTake.open(tmp_path / "take").motion().points
    assert np.mean(list(map(aligned_error, poses[70:], studio_truth[70:]))) < 0.11
