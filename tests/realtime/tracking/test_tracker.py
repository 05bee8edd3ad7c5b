"""The tracker on simulated scenes with known truth."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulation.setups import score_scene
from body import bones
from body.keypoints import KeypointTrack, Person
from body.priors.limits import is_valid
from body.sides import SWAPS
from body.skeleton import BODY
from body.synthetic.performer import perform
from calib.selfcal.degeneracy import Degeneracy
from calib.setup import Setup
from capture.detection import Detection
from realtime.state import State
from tests.support.scenes import ARMS, LEGS, alignment, detections, film, make_rig, make_scene
from tests.support.tracking import lag_s, track


@pytest.fixture(scope="module")
def scene():
    return make_scene(11, seconds=9)


@pytest.fixture(scope="module")
def run(scene):
    return track(scene)


def test_a_skeleton_comes_within_three_seconds_and_is_accurate(scene, run):
    assert run.states(0, 0.5) == {State.CALIBRATING}
    assert np.isnan(run.points[run.during(0, 0.5)]).all()
    assert run.states(3) == {State.TRACKING}
    assert run.error_mm(scene) < 32
    assert run.rig_error_deg(scene) < 2.5
    assert 0 <= lag_s(run, scene) < 0.035
    assert score_scene(scene, run.time_s, run.points, 4.0).knee_deg < 7


def test_the_world_is_upright_life_sized_and_on_the_floor(scene, run):
    late = run.during(5)
    truth_from_world = alignment(run.points[late], scene.truth[late])
    assert truth_from_world.scale == pytest.approx(1, abs=0.04)
    assert np.degrees(np.arccos(truth_from_world.rotation[2, 2])) < 3
    assert abs(np.median((run.points - scene.truth)[late][:, BODY.pair("heel", "big_toe"), 2])) < 0.04
    assert run.tracker.status.scale_from == "height"


def test_a_revision_of_the_rig_makes_no_jump(scene, run):
    shown = run.during(1.5)
    steps = [np.linalg.norm(np.diff(each[shown].mean(1), axis=0), axis=1) for each in (run.points, scene.truth)]
    assert np.abs(steps[0] - steps[1]).max() < 0.035


def test_cutting_the_input_short_changes_no_earlier_pose(scene, run):
    short = track(scene, frames=detections(scene.tracks, until_s=3.3))
    assert len(short.rows) == 100
    np.testing.assert_array_equal(short.points, run.points[:100])


@pytest.mark.slow
def test_the_sources_may_come_in_either_order(scene):
    time_s = scene.tracks[1].time_s
    rig = scene.rig[::-1]
    swapped = replace(scene, rig=rig, final_rig=rig, tracks=scene.tracks[::-1], truth=perform(time_s + 2, 11, 1.75))
    assert track(swapped).error_mm(swapped) < 32


@pytest.mark.parametrize("offset_s", [-0.9, 0.6])
def test_unknown_lenses_and_clocks_are_found(offset_s):
    scene = make_scene(12, seconds=9, rates=(30, 24), offset_s=offset_s)
    run = track(scene, scene.setup(lenses_known=False))
    rig = run.tracker.status.rig
    assert rig[1].offset_s == pytest.approx(offset_s, abs=0.012)
    for ours, true in zip(rig, scene.rig, strict=True):
        assert ours.lens.focal_px == pytest.approx(true.lens.focal_px, rel=0.12)
    np.testing.assert_array_equal(run.time_s, scene.tracks[0].time_s)
    assert run.error_mm(scene, 5, 8) < 40


@pytest.mark.slow
def test_a_drifting_clock_is_followed_with_a_lag_of_under_nine_seconds():
    """The detector's bias shifts the offset too, so the same scene without drift is the reference."""
    scene = make_scene(13, seconds=24, rates=(15, 15))
    a, b = scene.tracks
    drifting = replace(scene, tracks=[a, replace(b, time_s=b.time_s * 1.001)])
    steady_s, drifted_s = (track(each).tracker.status.rig[1].offset_s for each in (scene, drifting))
    assert abs(steady_s) < 0.005
    assert drifted_s - steady_s == pytest.approx(-0.024, abs=0.009)


def test_a_baseline_sets_the_scale_and_nothing_gives_an_average_adult():
    scene = make_scene(14, seconds=3, height_m=1.5)
    baseline_m = np.linalg.norm(scene.rig[0].centre - scene.rig[1].centre)
    for given, source, scale in (({"baseline_m": baseline_m}, "baseline", 1), ({}, "average adult", 1.7 / 1.5)):
        run = track(scene, scene.setup(height_m=None, **given))
        assert run.tracker.status.scale_from == source
        assert 1 / alignment(run.points[-15:], scene.truth[-15:]).scale == pytest.approx(scale, rel=0.06)


def test_hidden_joints_a_lost_view_and_leaving():
    scene = make_scene(15, seconds=12)
    wrist = BODY.index["left_wrist"]
    scene.hide(0, 4, 5.5, LEGS).hide(1, 6, 7.5).hide(0, 8.5, 10).hide(1, 8.5, 10)
    scene.hide(0, 3, 3.4, wrist).hide(1, 3, 3.4, wrist)
    run = track(scene)
    unseen = run.rows[int(3.3 * 30)]
    assert unseen.views[wrist] == 0
    assert np.isfinite(unseen.points[wrist]).all()
    assert run.rows[150].views[LEGS].max() == 1
    assert run.error_mm(scene, 4, 5.5, aligned_s=(3, 6)) < 55
    assert run.states(6.5, 7.5) == {State.ONE_CAMERA}
    assert run.advice(6.6, 7.5) == {"Camera B cannot see you"}
    assert run.error_mm(scene, 6, 7.5, aligned_s=(3, 6)) < 130
    assert run.states(9.2, 10) == {State.SEARCHING}
    assert np.isnan(run.points[run.during(9.2, 10)]).all()
    assert run.states(10.3) == {State.TRACKING}
    assert run.error_mm(scene, 10.3, aligned_s=(3, 6)) < 50


def test_rows_come_from_the_second_camera_while_the_first_is_down():
    scene = make_scene(16, seconds=5)
    run = track(scene, frames=(d for d in detections(scene.tracks) if d.camera or not 3 < d.time_s < 4))
    assert (np.diff(run.time_s) > 0).all()
    assert np.diff(run.time_s).max() < 0.3
    assert run.states(3.4, 4) == {State.ONE_CAMERA}
    assert not any(row.fresh for row in run.rows if 3.1 < row.time_s < 4)
    assert run.states(4.3) == {State.TRACKING}


def test_an_upper_body_at_six_frames_a_second():
    scene = make_scene(17, seconds=16, rates=(6, 6), angle_deg=50, distance_m=3.0)
    run = track(scene.hide(0, 0, 99, LEGS).hide(1, 0, 99, LEGS))
    assert np.isnan(run.points[:, LEGS]).all()
    assert np.isfinite(run.points[run.during(3), 0]).mean() > 0.98  # a gross error can restart the filter
    assert run.rig_error_deg(scene) < 3.5
    assert run.error_mm(scene, 5) < 65


def test_a_long_swap_of_left_and_right_is_mended():
    scene = make_scene(18, seconds=6, faults=False)
    points = scene.tracks[1].points
    points[120:150] = points[120:150, BODY.mirror]
    assert track(scene).error_mm(scene, 4, 5.2, aligned_s=(3, 6)) < 35


@pytest.mark.parametrize(
    ("seed", "joints"), [(4, ARMS), (9, LEGS), (8, np.arange(len(BODY)))], ids=["arms", "legs", "all"]
)
def test_a_filter_that_starts_during_a_swap_comes_right_within_a_second(seed, joints):
    scene = make_scene(seed, seconds=3, faults=False, angle_deg=[70, 40][seed // 6])
    points = scene.tracks[seed % 2].points
    points[:8, joints] = points[:8, BODY.mirror[joints]]
    assert track(scene, scene.setup(rig=scene.rig)).error_mm(scene, 1) < 30


def test_a_filter_that_has_left_and_right_the_wrong_way_round_is_outvoted_by_both_cameras():
    def swap_the_filter(tracker, row):
        if abs(row.time_s - 1) < 0.01:
            tracker._roster.numbered(0).tracker.body.reorder(SWAPS[3])

    scene = make_scene(18, seconds=3, faults=False)
    run = track(scene, scene.setup(rig=scene.rig), each_row=swap_the_filter)
    assert run.error_mm(scene, 1.1, 1.2, aligned_s=(0.5, 1)) > 50
    assert run.error_mm(scene, 1.6, aligned_s=(0.5, 1)) < 35


def test_a_body_that_one_camera_had_at_the_wrong_distance_is_put_right_as_soon_as_stereo_returns():
    scene = make_scene(18, seconds=3, faults=False).hide(1, 1, 2)

    def push_along_the_ray(tracker, row):
        if abs(row.time_s - 2 + 1 / 30) < 0.01:
            points = tracker._roster.numbered(0).tracker.body.points
            points += 0.15 * (points - scene.rig[0].centre)

    run = track(scene, scene.setup(rig=scene.rig), each_row=push_along_the_ray)
    assert run.error_mm(scene, 2.15, 2.5, aligned_s=(0.5, 1)) < 45


def test_a_posture_that_both_cameras_see_is_never_corrected():
    def contorted(time_s):
        points = perform(time_s + 2, 19, 1.75)
        for joints in BODY.pair("knee", "hip", "ankle").reshape(3, 2).T:  # knees that bend forwards
            knee, hip, ankle = (points[:, joint] for joint in joints)
            axis = (ankle - hip) / np.linalg.norm(ankle - hip, axis=1, keepdims=True)
            points[:, joints[0]] = 2 * (hip + np.vecdot(knee - hip, axis)[:, None] * axis) - knee
        return points

    scene = make_scene(19, seconds=5, motion=contorted, noise=0.3, faults=False)
    run = track(scene, scene.setup(rig=scene.rig))
    assert is_valid(scene.truth).mean() < 0.8
    assert np.linalg.norm(run.points - scene.truth, axis=-1)[30:, BODY.pair("knee")].mean() < 0.02


def with_bystander(scene, seed):
    """The frames of a scene with a smaller person beside the subject, listed first by the second camera."""
    rng = np.random.default_rng(seed)
    others = [
        film(rng, camera, each.time_s, perform(each.time_s + 9, seed, 1.55) + np.array([1.2, 1.6, 0]))
        for camera, each in zip(scene.rig, scene.tracks, strict=True)
    ]
    for ours, theirs in zip(detections(scene.tracks), detections(others), strict=True):
        people = (*ours.people, *(replace(person, identity=7) for person in theirs.people))
        yield replace(ours, people=people[:: -1 if ours.camera else 1])


def test_the_same_person_is_followed_in_both_views_and_kept():
    scene = make_scene(20, seconds=8).hide(1, 4, 5.5).hide(0, 6, 6.7).hide(1, 6, 6.7)
    run = track(scene, frames=with_bystander(scene, 3))
    assert {status.followed for status in run.statuses[60:]} == {(0, 0)}
    assert run.error_mm(scene, 7.1, aligned_s=(2.5, 4)) < 100


def test_a_click_switches_to_the_other_person():
    scene = make_scene(20, seconds=6)
    frames = list(with_bystander(scene, 3))

    def click(tracker, row):
        if abs(row.time_s - 3) < 0.01:
            frame = next(each for each in frames if each.camera == 0 and each.time_s > 3)
            tracker.follow(0, tuple(frame.people[1].points[BODY.index["left_hip"]]))
            assert not tracker.hint(0).targets

    run = track(scene, frames=frames, each_row=click)
    assert run.statuses[-1].followed == (7, 7)
    assert run.states(4.5) == {State.TRACKING}
    thighs = [np.nanmedian(bones.lengths(run.points[run.during(*span)])[:, 4]) for span in ((2, 3), (5, 6))]
    assert thighs[1] / thighs[0] == pytest.approx(1.55 / 1.75, abs=0.06)


def test_hints_say_where_to_look_and_when_a_view_is_wrong():
    scene = make_scene(21, seconds=4, faults=False)
    scene.tracks[1].points[100:, 11:] += np.random.default_rng(0).normal(0, 60, (14, 2))
    hints = {}
    track(
        scene, each_row=lambda tracker, row: hints.update({round(row.time_s * 30): [tracker.hint(c) for c in (0, 1)]})
    )
    assert not hints[5][0].targets
    assert np.nanmedian(np.linalg.norm(hints[90][0].targets[0].expected - scene.tracks[0].points[91], axis=1)) < 12
    assert [hint.targets[0].disagrees for hint in (*hints[90], *hints[102])] == [False, False, False, True]


def test_the_same_camera_twice_and_a_mirrored_picture_are_named_and_give_no_pose():
    scene = make_scene(22, seconds=5)
    a, b = scene.tracks
    mirrored = KeypointTrack(b.time_s, [1279, 0] + b.points[:, BODY.mirror] * [-1, 1], b.confidence[:, BODY.mirror])
    for second, degeneracy in ((a, Degeneracy.SAME_CAMERA), (mirrored, Degeneracy.MIRRORED)):
        run = track(replace(scene, tracks=[a, second]), scene.setup(lenses_known=False))
        assert run.statuses[-1].advice == degeneracy
        assert run.rows[-1].state is State.CALIBRATING
        assert np.isnan(run.rows[-1].points).all()


@pytest.mark.parametrize(("angle_deg", "degeneracy"), [(3, Degeneracy.TOO_CLOSE), (178, Degeneracy.FACE_TO_FACE)])
def test_badly_placed_cameras_are_named(angle_deg, degeneracy):
    scene = make_scene(23, seconds=4, angle_deg=angle_deg, target_height_m=1.2)
    assert track(scene).statuses[-1].advice == degeneracy


def test_standing_in_one_spot_is_named_and_the_uncertainty_shows_it(run):
    still = make_scene(24, seconds=4, motion=lambda time_s: perform(0.2 * np.sin(time_s) + 2, 24, 1.75))
    status = track(still).statuses[-1]
    assert status.advice == Degeneracy.ONE_SPOT
    assert status.uncertainty_deg > 2 * run.statuses[-1].uncertainty_deg


def test_three_cameras_with_a_saved_rig():
    scene = make_scene(25, seconds=3)
    rng = np.random.default_rng(1)
    rig = (*scene.rig, make_rig(rng, angle_deg=250)[0])
    time_s = scene.tracks[0].time_s + 0.011
    scene.tracks.append(film(rng, rig[2], time_s, perform(time_s + 2, 25, 1.75)))
    run = track(scene.hide(1, 1.5, 3), Setup(tuple(camera.lens for camera in rig), rig=rig))
    assert run.states(0.2) == {State.TRACKING}
    assert run.rows[30].views.max() == 3
    assert np.linalg.norm(run.points - scene.truth, axis=-1)[6:].mean() < 0.03


def test_one_camera_gives_an_upright_skeleton_marked_as_estimated():
    scene = make_scene(26, seconds=4)
    run = track(scene, Setup((scene.rig[0].lens,), 1.75), detections(scene.tracks[:1]))
    assert run.states(0.2) == {State.ONE_CAMERA}
    late = run.points[run.during(2)]
    assert np.median(late[:, 0, 2] - scene.truth[run.during(2), 0, 2]) == pytest.approx(0, abs=0.1)
    assert (
        np.mean(
            [1e3 * np.linalg.norm(alignment(p, t)(p) - t, axis=1) for p, t in zip(late, scene.truth[60:], strict=True)]
        )
        < 70
    )


def test_rows_go_on_while_a_solve_is_slow(scene):
    class Slow(Executor):
        """Gives each result twenty rows later."""

        def __init__(self):
            self.jobs = []

        def submit(self, job, *arguments):
            self.jobs.append([20, Future(), job(*arguments)])
            return self.jobs[-1][1]

        def tick(self, *_):
            for job in self.jobs:
                job[0] -= 1
                if job[0] == 0:
                    job[1].set_result(job[2])

    solver = Slow()
    run = track(scene, solver=solver, each_row=solver.tick)
    assert len(run.rows) == len(scene.truth)
    assert run.error_mm(scene, 6) < 35


def nonsense(seed, lost_shares=(0, 0.5, 0.95)):
    """Keypoints all over the picture, along one line, or at one point."""
    rng = np.random.default_rng(seed)
    for index in range(200):
        points = rng.uniform(0, 720, (25, 2)) * [1, seed != 1] if seed < 2 else np.full((25, 2), 300.0)
        points[rng.random(25) < rng.choice(lost_shares)] = np.nan
        yield Detection(index % 2, index / 60, (Person(points, rng.random(25)),))


@pytest.mark.parametrize("seed", range(3))
def test_nonsense_is_never_calibrated_from_and_every_frame_is_still_answered(seed, caplog):
    scene = make_scene(seed, seconds=1)
    assert State.TRACKING not in track(scene, frames=nonsense(seed)).states(0)
    assert len(track(scene, scene.setup(rig=scene.rig), nonsense(seed)).rows) == 100
    assert "failed" not in caplog.text


def test_random_keypoints_discredit_a_saved_rig():
    scene = make_scene(0, seconds=1)
    run = track(scene, scene.setup(rig=scene.rig), nonsense(0, lost_shares=[0]))
    assert State.TRACKING not in run.states(0)
    assert run.rows[-1].state is State.RECOVERING
