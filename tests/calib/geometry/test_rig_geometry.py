"""Properties of a rig's parameters and their covariance, for any number of cameras."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from calib.geometry.rig_geometry import CONFIDENCE, ROTATION, STEP_SIZE, RigEstimate, RigGeometry, step_columns
from stereomocap_base.rotations import Similarity, rotation_matrices
from tests.support.ring import LENS, ring

SEEDED = settings(max_examples=20, derandomize=True, deadline=None, database=None)
RNGS, COUNTS = st.integers(0, 10**6).map(np.random.default_rng), st.integers(2, 6)


def any_geometry(rng, count):
    return RigGeometry.from_rig(ring(count), [LENS] * count).stepped(rng.normal(0, 0.05, (count, STEP_SIZE)))


def pictures(geometry, points):
    return np.array([camera.project(points) for camera in geometry.rig()])


@SEEDED
@given(RNGS, COUNTS)
def test_a_step_is_read_back_but_for_a_camera_that_is_not_placed(rng, count):
    start, step = any_geometry(rng, count), rng.normal(0, 0.3, (count, STEP_SIZE))
    np.testing.assert_allclose(start.step_to(start.stepped(step)), step, atol=1e-9)
    is_last = np.arange(count) == count - 1
    np.testing.assert_allclose(start.step_to(start.stepped(step).without(is_last)), step * ~is_last[:, None], atol=1e-9)


@SEEDED
@given(RNGS, COUNTS)
def test_a_step_about_a_pivot_is_the_same_to_first_order(rng, count):
    start, step = any_geometry(rng, count), rng.normal(0, 1e-6, (count, STEP_SIZE))
    np.testing.assert_allclose(start.step_to(start.stepped(step, rng.uniform(-1, 1, 3))), step, atol=1e-9)


@SEEDED
@given(RNGS, COUNTS)
def test_the_gauges_steps_change_no_picture(rng, count):
    start, points = any_geometry(rng, count), rng.uniform([-1, -1, 0], [1, 1, 2], (10, 3))
    amounts = rng.normal(0, 1e-5, 7)
    middle = start.centres.mean(0)
    moved = middle + amounts[3:6] + (1 + amounts[6]) * (points - middle) @ rotation_matrices(amounts[:3]).T
    stepped = start.stepped(np.tensordot(amounts, start.gauge_steps(), 1))
    np.testing.assert_allclose(pictures(stepped, moved), pictures(start, points), atol=1e-8)


@SEEDED
@given(RNGS, COUNTS)
def test_a_covariance_goes_with_its_geometry_to_another_time_and_world(rng, count):
    start, step = any_geometry(rng, count), rng.normal(0, 1e-6, (count, STEP_SIZE))
    start = replace(start, drifts=1e-3 * start.drifts)
    world = Similarity(rng.uniform(0.5, 2), Rotation.random(rng=rng).as_matrix(), rng.normal(size=3))
    carried = RigEstimate(start, np.outer(step, step)).at(4.0).transformed(world)
    after = carried.geometry.step_to(start.stepped(step).at(4.0).transformed(world))
    np.testing.assert_allclose(carried.covariance, np.outer(after, after), atol=2e-13)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 0.01), (1, 0.4, 0.2), (0.01, 1, 0.01)])
def test_the_stated_bound_holds_nineteen_times_in_twenty(shape):
    """All the cameras also share a large rotation of the world, which is no error of the rig."""
    rng = np.random.default_rng(0)
    geometry = any_geometry(rng, 4).without(np.arange(4) == 0)
    roots = np.zeros((4 * STEP_SIZE, 15))
    sd_rad = np.outer([5, 0.1, 1, 2], np.radians(shape))
    roots[step_columns(4, ROTATION).ravel(), np.arange(12)] = sd_rad.ravel()
    roots[:, 12:] = 0.02 * geometry.gauge_steps()[:3].reshape(3, -1).T
    estimate = RigEstimate(geometry, roots @ roots.T)

    steps = (rng.normal(size=(8000, 15)) @ roots.T).reshape(-1, 4, STEP_SIZE)
    in_world = geometry.rotations.mT @ rotation_matrices(steps[..., ROTATION]) @ geometry.rotations
    errors_deg = [np.degrees(Rotation.from_matrix(in_world[:, 1].mT @ in_world[:, c]).magnitude()) for c in (2, 3)]
    bounds_deg = estimate.uncertainties_deg
    assert np.mean(errors_deg < bounds_deg[2:, None], axis=1) == pytest.approx(CONFIDENCE, abs=0.01)
    assert np.isnan(bounds_deg[0]) and bounds_deg[1] < 1e-3 and estimate.uncertainty_deg == bounds_deg[3]
