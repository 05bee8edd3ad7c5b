import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.scoring.cameras import direction_error_deg, rotation_error_deg
from benchmarks.scoring.poses import MISSING_M, SCORED, aligned_error, score_poses
from benchmarks.simulation.scenes import make_rig, make_scene, rotated
from benchmarks.simulation.setups import SETUPS, score_scene, simulate
from benchmarks.triangulation import triangulate
from body.skeleton import BODY
from body.synthetic.performer import perform

TIME_S = np.arange(120) / 30
TRUTH = perform(TIME_S)
WRISTS = BODY.pair("wrist")


def score(points):
    return score_poses(TIME_S, points, TIME_S, TRUTH)


def noisy(sd_m):
    return TRUTH + np.random.default_rng(0).normal(0, sd_m, TRUTH.shape)


def test_another_world_is_no_error_but_its_scale_and_tilt_are_reported():
    figures = score(1.1 * TRUTH @ Rotation.from_euler("zx", [40, 3], degrees=True).as_matrix().T + [1, 2, 0])
    assert (figures.error_mm, figures.jitter_mm, figures.knee_deg) == pytest.approx((0, 0, 0), abs=1e-3)
    assert (figures.covered_pct, figures.scale_pct, figures.tilt_deg) == pytest.approx((100, 10, 3))
    assert score(TRUTH + np.array([0, 0, 0.03])).floor_mm == pytest.approx(30)


def test_a_mirror_image_is_an_error():
    assert score(TRUTH * [1, -1, 1]).error_mm > 100


def test_gaussian_noise_gives_its_mean_length():
    assert score(noisy(0.01)).error_mm == pytest.approx(10 * np.sqrt(8 / np.pi), rel=0.03)


@pytest.mark.parametrize("wrist_error_m", [0.05, 0.4, 3.0, 50.0])
def test_dropping_hard_joints_does_not_improve_the_error(wrist_error_m):
    points = noisy(0.01)
    points[:, WRISTS, 0] += wrist_error_m
    given = score(points)
    points[:, WRISTS] = np.nan
    dropped = score(points)
    assert dropped.error_mm >= given.error_mm - 0.01
    assert (given.covered_pct, dropped.covered_pct) == pytest.approx((100, 100 - 200 / SCORED.sum()))


def test_dropping_hard_joints_does_not_improve_the_error_of_one_pose():
    pose = noisy(0.01)[0]
    pose[WRISTS, 0] += 0.15
    given_m = aligned_error(pose, TRUTH[0])
    pose[WRISTS] = np.nan
    assert aligned_error(pose, TRUTH[0]) > given_m


def test_frames_that_are_left_out_count_as_missing():
    kept = (TIME_S < 1) | (TIME_S >= 2)
    figures = score_poses(TIME_S[kept], TRUTH[kept], TIME_S, TRUTH)
    assert (figures.covered_pct, figures.error_mm) == pytest.approx((75, 1000 * MISSING_M / 4))
    assert score_poses(TIME_S[kept], TRUTH[kept], TIME_S, TRUTH, start_s=2).covered_pct == 100


def test_no_pose_at_all_is_the_worst_result():
    figures = score_poses(TIME_S[:0], TRUTH[:0], TIME_S, TRUTH)
    assert (figures.covered_pct, figures.error_mm) == (0, 1000 * MISSING_M)


def test_a_camera_turned_by_a_known_angle():
    a, b = make_rig(np.random.default_rng(0))
    axis = np.cross(b.from_world(a.centre), [0, 1, 0])
    off = (a, rotated(b, np.radians(2) * axis / np.linalg.norm(axis)))
    assert (rotation_error_deg(off, (a, b)), direction_error_deg(off, (a, b))) == pytest.approx((2, 2))


def test_exact_keypoints_triangulate_to_the_truth():
    rig = simulate("wide_lens", 0).rig
    near_the_middle = make_scene(0, 1).truth
    pixels = np.array([camera.project(near_the_middle) for camera in rig])
    assert triangulate(rig, pixels) == pytest.approx(near_the_middle, abs=1e-3)


@pytest.mark.parametrize("setup", SETUPS)
def test_a_seed_repeats_its_scene_and_its_truth_has_no_error(setup):
    scene = simulate(setup, 0)
    np.testing.assert_array_equal(scene.tracks[1].points, simulate(setup, 0).tracks[1].points)
    figures = score_scene(scene, scene.tracks[0].time_s, scene.truth)
    assert (figures.error_mm, figures.covered_pct) == pytest.approx((0, 100), abs=1e-6)
