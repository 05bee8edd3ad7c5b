"""Properties of two-view geometry that hold for any rig."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from calib.geometry import triangulate
from calib.geometry.camera import Intrinsics
from calib.geometry.epipolar import fundamental_matrix
from calib.geometry.lens_correction import RADIAL
from calib.geometry.rig_geometry import LENS, STEP_SIZE, RigGeometry
from calib.geometry.two_view import eight_point, robust_pose, sampson_error
from stereomocap_base.rotations import Similarity
from tests.support.scenes import make_rig

SEEDED = settings(max_examples=25, derandomize=True, deadline=None)
SEEDS, ANGLES = st.integers(0, 10**6), st.floats(10, 170)


def filmed(seed, angle_deg):
    rng = np.random.default_rng(seed)
    rig, points = make_rig(rng, angle_deg), rng.uniform([-1, -1, 0], [1, 1, 2], (40, 3))
    return rng, rig, points, np.stack([camera.project(points) for camera in rig])


def pose_error_deg(pose, rig):
    a, b = rig
    turn = Rotation.from_matrix(pose.rotation @ (b.rotation @ a.rotation.T).T).magnitude()
    along = b.rotation @ (a.centre - b.centre)
    return np.degrees(max(turn, np.arccos(min(pose.translation @ along / np.linalg.norm(along), 1))))


@SEEDED
@given(SEEDS, ANGLES)
def test_the_eight_point_method_picks_the_right_candidate(seed, angle_deg):
    _, rig, _, pixels = filmed(seed, angle_deg)
    rays = [camera.lens.normalise(seen) for camera, seen in zip(rig, pixels, strict=True)]
    assert pose_error_deg(eight_point(*rays), rig) < 0.01


@SEEDED
@given(SEEDS, ANGLES)
def test_the_robust_pose_ignores_wrong_matches(seed, angle_deg):
    rng, rig, _, pixels = filmed(seed, angle_deg)
    pixels[1, :10] = rng.uniform(0, 700, (10, 2))
    pose, inliers = robust_pose(*(c.lens.normalise(seen) for c, seen in zip(rig, pixels, strict=True)), 1e-4)
    assert pose_error_deg(pose, rig) < 0.1
    assert inliers[10:].all()


@SEEDED
@given(SEEDS, ANGLES)
def test_triangulation_is_exact_without_noise_and_never_worse_for_refining(seed, angle_deg):
    rng, rig, points, pixels = filmed(seed, angle_deg)
    np.testing.assert_allclose(triangulate.linear(rig, pixels), points, atol=1e-6)
    pixels += rng.normal(0, 1, pixels.shape) * rng.choice([2, 300], (40, 1))

    def cost(found):
        return sum(((camera.project(found) - seen) ** 2).sum(1) for camera, seen in zip(rig, pixels, strict=True))

    first, refined = cost(triangulate.linear(rig, pixels)), cost(triangulate.nonlinear(rig, pixels))
    np.testing.assert_array_equal(np.isnan(first), np.isnan(refined))
    assert not (refined > first + 1e-6).any()


def test_a_point_seen_once_or_along_the_same_ray_is_unknown():
    _, rig, _, pixels = filmed(0, 60)
    assert np.isnan(triangulate.nonlinear((rig[0], rig[0]), pixels[[0, 0]])).all()
    pixels[1] = np.nan
    assert np.isnan(triangulate.nonlinear(rig, pixels)).all()


@SEEDED
@given(SEEDS, ANGLES)
def test_any_step_of_a_rig_gives_a_valid_fundamental_matrix(seed, angle_deg):
    rng, rig, points, _ = filmed(seed, angle_deg)
    lenses = tuple(camera.lens for camera in rig)
    start = RigGeometry.from_rig(rig, lenses)
    np.testing.assert_allclose(start.rig(lenses)[1].project(points), rig[1].project(points), atol=1e-6)
    step = rng.normal(0, 0.1, (2, STEP_SIZE))
    step[:, LENS.start + RADIAL] = 0
    stepped = start.stepped(step).rig(lenses)
    matrix = fundamental_matrix(*stepped)
    assert np.linalg.matrix_rank(matrix, tol=1e-12) == 2
    assert np.nanmax(np.abs(sampson_error(matrix, *(camera.project(points) for camera in stepped)))) < 1e-6


@SEEDED
@given(SEEDS)
def test_a_similarity_is_recovered_and_moves_cameras_with_their_points(seed):
    rng, rig, points, pixels = filmed(seed, 60)
    true = Similarity(rng.uniform(0.2, 5), Rotation.random(rng=rng).as_matrix(), rng.normal(size=3))
    found = Similarity.fit(points, true(points))
    np.testing.assert_allclose(rig[0].transformed(found).project(true(points)), pixels[0], atol=1e-6)


@SEEDED
@given(SEEDS)
def test_distortion_is_undone(seed):
    rng = np.random.default_rng(seed)
    lens = replace(Intrinsics.guess((1280, 720)), distortions=rng.uniform(-1, 1, 5) * [0.2, 0.05, 0.002, 0.002, 0.01])
    rays = rng.uniform(-0.45, 0.45, (20, 2))
    np.testing.assert_allclose(lens.normalise(lens.to_pixels(rays)), rays, atol=1e-5)


@SEEDED
@given(SEEDS, ANGLES)
def test_the_sampson_error_is_opencvs(seed, angle_deg):
    rng, rig, _, pixels = filmed(seed, angle_deg)
    matrix = fundamental_matrix(*rig)
    a, b = pixels + rng.normal(0, 3, pixels.shape)
    expected = [cv2.sampsonDistance(np.append(p, 1), np.append(q, 1), matrix) for p, q in zip(a, b, strict=True)]
    assert sampson_error(matrix, a, b) ** 2 == pytest.approx(expected)
