from dataclasses import replace

import numpy as np
import pytest

from body import bones
from body.keypoints import KeypointTrack
from body.synthetic.performer import perform
from calib.geometry import triangulate
from calib.setup import Setup
from offline.analysis import measures
from offline.refine.problem import RefinementProblem
from offline.refine.published import ellipose, implicit, trajectory, triangulation
from offline.refine.published.samples import Samples
from stereomocap_base.vectors import length
from tests.support.refining import error_mm, orbited, problem_of, quietly
from tests.support.scenes import errors_mm, film, make_rig, make_scene, rig_error_deg


def loss_of(scene, frames=slice(None)):
    samples = Samples.of(problem_of(scene))
    each = np.eye(scene.truth.shape[1])
    limbs = (each[bones.STARTS] - each[bones.ENDS])[trajectory.LIMBS]
    rays = samples.rays(scene.rig)[:, frames]
    weights = samples.confidence[:, frames]
    return trajectory.Loss(scene.rig, rays, weights, limbs, length(limbs @ scene.truth[0]))


def test_the_geometric_median_ignores_a_far_point_and_a_missing_one():
    points = np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 0], [0, 0, 900], [np.nan] * 3])
    assert triangulation.geometric_median(points) == pytest.approx([0, 0, 0], abs=0.02)


def test_robust_triangulation_outvotes_a_confident_wrong_view():
    rng = np.random.default_rng(0)
    time_s = np.arange(30) / 30
    rig = (*make_rig(rng, 60), *make_rig(rng, 170), make_rig(rng, 110)[0])
    truth = perform(time_s)
    tracks = [film(rng, camera, time_s, truth, faults=False) for camera in rig]
    tracks[2] = KeypointTrack(time_s, tracks[2].points + np.array([0, -130.0]), tracks[2].confidence)
    problem = RefinementProblem(Setup(tuple(camera.lens for camera in rig)), tuple(tracks), rig, time_s)
    plain, robust = (solve(problem, quietly).motion for solve in (triangulation.weighted_dlt, triangulation.robust))
    assert np.nanmean(length(robust.points - truth)) < 0.03
    assert np.nanmean(length(plain.points - truth)) > 0.1


def test_the_loss_gradient_matches_differences():
    scene = make_scene(0, 0.4)
    rng = np.random.default_rng(0)
    loss = loss_of(scene)
    points = scene.truth + rng.normal(0, 0.02, scene.truth.shape)
    for change in rng.normal(0, 1e-7, (5, *points.shape)):
        expected = (loss(points + change)[0] - loss(points - change)[0]) / 2
        assert (loss(points)[1] * change).sum() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("fit", [trajectory.explicit, implicit.implicit])
def test_a_trajectory_fit_is_nearer_steadier_and_smoother_than_triangulation(fit):
    scene = make_scene(1, 2.0, angle_deg=35)
    plain, fitted = (solve(problem_of(scene), quietly).motion for solve in (triangulation.robust, fit))
    assert error_mm(fitted, scene) < 0.9 * error_mm(plain, scene)
    assert measures.bone_spread_mm(fitted) < 0.3 * measures.bone_spread_mm(plain)
    assert measures.smoothness(fitted)[1] < 0.6 * measures.smoothness(plain)[1]


def test_the_network_can_be_sampled_between_its_frames():
    scene = make_scene(2, 2.0, rates=(60, 60), faults=False)
    even = slice(2, -2, 2)
    odd = slice(3, -3, 2)
    time_s = scene.tracks[0].time_s
    first = triangulate.linear(scene.rig, Samples.of(problem_of(scene)).pixels)
    network = implicit.train(time_s[even], loss_of(scene, even), first[even])
    assert length(network(time_s[odd]) - scene.truth[odd]).mean() < 0.035


def test_one_ellipsoid_is_fitted_to_bones_of_all_lengths_despite_outliers():
    rng = np.random.default_rng(0)
    stretch = np.array([[1.3, 0.1, 0], [0.1, 0.9, -0.05], [0, -0.05, 1.0]])
    bone = rng.integers(6, size=900)
    vectors = rng.normal(size=(900, 3))
    vectors = (vectors / length(vectors)[:, None] * (0.2 + 0.05 * bone)[:, None]) @ stretch
    vectors[:120] *= rng.uniform(1.6, 3, (120, 1))
    expected = np.linalg.inv(stretch @ stretch)
    found = ellipose.fit_ellipsoid(vectors, bone, ellipose.ElliPoseOptions())
    assert found == pytest.approx(3 * expected / np.trace(expected), abs=0.01)


@pytest.mark.parametrize("degrees", [-6, 6])
def test_the_ellipsoid_stage_repairs_a_narrow_rig(degrees):
    scene = make_scene(3, 20.0, rates=(8, 8), noise=0.4, angle_deg=22)
    pixels = Samples.of(problem_of(scene)).pixels
    start = orbited(scene.rig, degrees)
    repaired = ellipose.repair(start, pixels)
    before, after = (np.nanmean(errors_mm(triangulate.linear(rig, pixels), scene.truth)) for rig in (start, repaired))
    assert rig_error_deg(repaired, scene.rig) < 1.5
    assert after < 0.6 * before


def test_ellipose_needs_no_pose_for_the_second_camera_and_evens_out_the_bones():
    scene = make_scene(4, 16.0, rates=(10, 10), noise=0.5)
    useless = scene.rig[0], replace(scene.rig[1], rotation=np.eye(3), translation=-scene.rig[1].centre)
    solution = ellipose.ellipose(problem_of(scene, useless), quietly)
    assert rig_error_deg(solution.rigs[-1][1], scene.rig) < 3
    assert error_mm(solution.motion, scene) < 35
    assert measures.bone_spread_mm(solution.motion) < 4
