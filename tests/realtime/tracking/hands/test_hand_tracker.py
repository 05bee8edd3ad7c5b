"""Fingers from simulated keypoints. Most tests give the true body and rig, so that they are quick."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.scoring.hands import bone_spread_mm, gesture_errors_deg, joint_errors_deg
from benchmarks.simulation.hands import make_hand_scene
from body.hands import model
from body.hands.model import Articulation, HandShape
from body.hands.skeleton import ARMS, WRIST, HandKeypoints, landmarks_of
from body.synthetic.gestures import GESTURES
from realtime.tracking.hands import fit
from realtime.tracking.hands.hand_tracker import HandTracker, Sighting, by_owner
from realtime.tracking.hands.targets import arms_target
from realtime.tracking.hands.view import HandNoise, HandView
from tests.support.postures import angle_deg
from tests.support.tracking import track


def follow(hands, bodies=None, change=lambda sighting: sighting):
    """The times, the landmarks, each hand's most views (frame, side), and the joined bodies."""
    scene = hands.scene
    tracker = HandTracker()
    bodies = iter(scene.truth if bodies is None else bodies)
    rows, waiting = [], []
    for each in hands.detections():
        time_s = each.time_s + scene.rig[each.camera].offset_s
        waiting += [change(Sighting(each.camera, time_s, hand)) for hand in each.hands]
        if each.camera == 0:
            body = next(bodies)
            body, fingers = tracker.posed(body, tracker.estimates(time_s, body, scene.rig, waiting))
            rows.append((time_s, landmarks_of(body, fingers.points), fingers.views.reshape(2, -1).max(1), body))
            waiting = []
    return map(np.array, zip(*rows, strict=True))


def in_palm(landmarks):
    return model.in_palm_frame(landmarks, np.arange(2))


def test_the_tracker_calibrates_and_gives_a_fist_a_flat_hand_and_a_pointing_finger():
    hands = make_hand_scene(0, 9.0)
    run = track(hands.scene, hands.scene.setup(hands=True), hands.detections())
    landmarks = landmarks_of(run.points, np.array([row.hands.points for row in run.rows]))
    kept = run.during(2.0)
    for name, errors in gesture_errors_deg(run.time_s[kept], landmarks[kept], hands.truth(run.time_s[kept])).items():
        assert errors.max() < 15, name
    assert bone_spread_mm(run.time_s, landmarks) < 1
    assert run.error_mm(hands.scene) < 45
    assert run.tracker.status.of_hands.code == "hands_seen"
    (target,) = run.tracker.hint(0).hands
    assert target.lengths_px.max() > 40
    assert run.tracker.hint(0, most_hands=0).hands == ()
    first, second = (run.tracker.hint(0, most_hands=1).hands[0].lengths_px for _ in range(2))
    assert np.count_nonzero(first) == 1
    np.testing.assert_array_equal(first + second, target.lengths_px)


def test_one_view_is_lifted_by_the_networks_depths():
    hands = make_hand_scene(1, 4.5)
    hands.hide(1, 0.0)
    time_s, landmarks, views, _ = follow(hands)
    assert views.max() == 1
    for name, errors in gesture_errors_deg(time_s, landmarks, hands.truth(time_s)).items():
        assert errors.mean() < 15, name


def test_the_palm_has_its_true_twist_and_place_whatever_the_body_says():
    hands = make_hand_scene(2, 3.0)
    bodies = hands.scene.truth.copy()
    bodies[:, ARMS[:, 3:]] = bodies[:, ARMS[:, :2:-1]]  # the knuckles change places, which is half a turn
    bodies[:, ARMS[:, 2:]] += [0.04, 0, 0.03]
    time_s, landmarks, _, joined = follow(hands, bodies)
    truth = hands.truth(time_s)
    assert np.median(angle_deg(in_palm(landmarks)[0][..., 2], in_palm(truth)[0][..., 2])) < 8
    assert np.median(np.linalg.norm(joined[:, ARMS[:, 2]] - truth[:, :, WRIST], axis=-1)) < 0.012


def test_an_unseen_hand_holds_then_relaxes_and_comes_back_without_a_snap():
    hands = make_hand_scene(3, 5.5)
    for camera in (0, 1):
        hands.hide(camera, 2.0, 4.7)  # the left makes a fist, and is flat when it comes back
    time_s, landmarks, views, _ = follow(hands)
    axes, local = in_palm(landmarks)
    angles = np.degrees(model.inverse_kinematics(local)[..., model.IS_FREE])
    assert np.abs(angles[69, 0] - angles[61, 0]).max() < 1
    assert np.abs(angles[135] - np.degrees(model.RELAXED_RAD)).max() < 2
    assert not views[68:138].any()
    assert np.abs(np.diff(angles, axis=0)).max() < 26
    assert np.degrees(Rotation.from_matrix((axes[:-1].mT @ axes[1:]).reshape(-1, 3, 3)).magnitude()).max() < 35
    assert joint_errors_deg(landmarks, hands.truth(time_s))[-10:].mean() < 10


def test_a_hand_that_goes_away_from_the_body_is_let_go():
    hands = make_hand_scene(2, 2.0)
    bodies = hands.scene.truth + np.linspace(0, 1.2, len(hands.scene.truth))[:, None, None] * [0, 0, 1]
    _, _, views, joined = follow(hands, bodies)
    assert views[:5].any() and not views[-20:].any()
    assert np.linalg.norm(joined - bodies, axis=-1).max() < 0.5


def test_a_view_of_nonsense_is_dropped():
    rng = np.random.default_rng(0)

    def scrambled(each):
        points = each.keypoints.points[[WRIST, *1 + rng.permutation(20)]]
        return each._replace(keypoints=HandKeypoints(each.keypoints.side, points, each.keypoints.depths))

    hands = make_hand_scene(4, 1.2)
    time_s, landmarks, views, _ = follow(hands, change=lambda each: scrambled(each) if each.camera else each)
    assert np.median(views) == 1
    assert joint_errors_deg(landmarks, hands.truth(time_s))[10:, 0].mean() < 15


@pytest.mark.parametrize("seed", range(4))
def test_no_keypoints_make_a_hand_explode(seed):
    rng = np.random.default_rng(seed)

    def spoiled(each):
        points = each.keypoints.points + rng.normal(0, 10.0 ** rng.integers(0, 4), (21, 2))
        points = np.where(rng.random((21, 1)) < rng.choice([0, 0.3]), np.nan, points)
        points = points[[WRIST] * 21] if rng.random() < 0.1 else points
        depths = rng.normal(0, 1, 21) * rng.choice([0, 10, 1e4, np.nan])
        return each._replace(keypoints=HandKeypoints(each.keypoints.side, points, depths))

    hands = make_hand_scene(seed, 1.0)
    bodies = hands.scene.truth.copy()
    bodies[10:14, ARMS[0, 1]] = bodies[15:18, ARMS[1, 3:]] = bodies[20, ARMS[0]] = np.nan
    _, landmarks, _, _ = follow(hands, bodies, spoiled)
    np.testing.assert_array_equal(np.isnan(landmarks).any((2, 3)), np.isnan(bodies[:, ARMS[:, 2], 0]))
    assert np.nanmax(np.linalg.norm(landmarks - bodies[:, ARMS[:, 2], None], axis=-1)) < 0.6
    angles = model.inverse_kinematics(in_palm(landmarks)[1])[..., model.IS_FREE]
    assert not ((angles < model.LEAST_RAD - 0.01) | (angles > model.MOST_RAD + 0.01)).any()


@pytest.mark.parametrize("cameras", [1, 2])
def test_the_fits_gradient_matches_differences(cameras):
    hands = make_hand_scene(0, 0.5)
    wrist = hands.scene.truth[5, ARMS[1, 2]]
    views = [
        HandView.of(HandKeypoints(1, own[5, 1, :, :2], own[5, 1, :, 2]), index, camera, wrist, 0.0, HandNoise())
        for index, (own, camera) in enumerate(zip(hands.keypoints[:cameras], hands.scene.rig, strict=False))
    ]
    prior = fit.HandPose.of_landmarks(views[0].lifted(), 1)
    problem = fit.HandProblem(views, HandShape.of_length(), prior, 0.1 * np.eye(fit.POSE_SIZE), fit.FitOptions())
    state = fit._State(fit.HandPose(prior.offset_m, prior.axes, GESTURES["fist"] + 0.4), np.full((cameras, 3), 0.002))
    gradient = problem.linearise(state).gradient
    steps = 1e-7 * np.eye(len(gradient))
    slopes = [problem.cost(problem.stepped(state, s)) - problem.cost(problem.stepped(state, -s)) for s in steps]
    np.testing.assert_allclose(gradient, np.array(slopes) / 4e-7, rtol=1e-3, atol=1e-2)


def test_each_hand_goes_to_the_person_whose_wrist_it_is_at():
    scene = make_hand_scene(0, 0.1).scene
    bodies = [scene.truth[0], scene.truth[0] + [0.3, 0, 0], np.nan * scene.truth[0]]
    flat = Articulation(HandShape.of_length(), GESTURES["flat"]).points
    seen = [
        Sighting(0, 0.0, HandKeypoints(1, scene.rig[0].project(flat + body[ARMS[1, 2]]), np.zeros(21)))
        for body in bodies[1::-1]
    ]
    assert by_owner(seen, bodies, scene.rig) == [[seen[1]], [seen[0]], []]


def test_a_hand_that_is_small_or_behind_the_trunk_is_not_looked_for():
    scene = make_hand_scene(0, 0.1, distance_m=2.5).scene
    camera, body = scene.rig[0], scene.truth[0].copy()
    chest = body[ARMS[:, 0]].mean(0) - [0, 0, 0.2]
    away = (chest - camera.centre) / np.linalg.norm(chest - camera.centre)
    body[ARMS[:, 2]] = chest + 0.3 * away, chest - 0.3 * away
    left_px, right_px = arms_target(camera, body, np.full(2, 0.19), 0, None).lengths_px
    assert left_px == 0
    assert right_px == pytest.approx(0.19 * camera.lens.focal_px / camera.from_world(body[ARMS[1, 2]])[2])
    assert arms_target(camera, body + 5 * away, np.full(2, 0.19), 0, None) is None
