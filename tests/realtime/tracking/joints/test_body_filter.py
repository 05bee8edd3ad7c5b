"""The two Kalman filters by themselves."""

from dataclasses import replace

import numpy as np
from filterpy.kalman import update

from body.synthetic.performer import perform
from calib.geometry.camera import UNIT_INTRINSICS
from calib.geometry.stereo import STEP_SIZE, StereoGeometry
from calib.selfcal.correspondences import Correspondences
from realtime.tracking.joints.body_filter import BodyFilter, MotionOptions, Rows
from realtime.tracking.joints.projection_model import ProjectionModel
from realtime.tracking.rig.rig_filter import RigFilter, RigOptions
from tests.support.scenes import make_rig, make_scene


def moving_body(rng):
    body = BodyFilter(0.0, perform(np.array([3.0]), 0, 1.75)[0], 2, MotionOptions())
    body.velocities[:] = rng.normal(size=(25, 3))
    body.predict(0.1, np.full(2, 0.01))
    return body


def test_the_body_filters_update_is_filterpys():
    rng = np.random.default_rng(0)
    body = moving_body(rng)
    rows = Rows(rng.normal(size=(40, len(body.state))), rng.normal(0, 0.01, 40), rng.uniform(1e-4, 1e-3, 40))
    step, covariance = update(np.zeros(len(body.state)), body.covariance, rows.misses, np.diag(rows.noise), rows.slopes)
    expected = body.state + step
    body.correct(Rows(*(part[:15] for part in rows)), Rows(*(part[15:] for part in rows)))
    np.testing.assert_allclose(body.state, expected, atol=1e-9)
    np.testing.assert_allclose(body.covariance, covariance, atol=1e-9)


def test_the_keypoints_slopes_match_differences():
    rng = np.random.default_rng(1)
    body, camera = moving_body(rng), replace(make_rig(rng)[1], lens=UNIT_INTRINSICS.with_focal_scale(1.2))
    sight, seen = ProjectionModel(body, camera, 1, 0.08), camera.project(body.at(0.08))
    step = rng.normal(0, 1e-6, len(body.state))
    body.state += step
    change = sight.misses(seen) - ProjectionModel(body, camera, 1, 0.08).misses(seen)
    np.testing.assert_allclose(sight.slopes(np.arange(25)) @ step, change, atol=1e-9)


def test_the_rig_filter_converges_grows_surer_and_gates_a_wrong_view():
    scene = make_scene(50, seconds=10, noise=0.2, faults=False)
    lenses = scene.setup().lenses
    a, b = (track.normalised(lens.normalise) for track, lens in zip(scene.tracks, lenses, strict=True))
    pairs, (true, world_from_base) = (
        Correspondences.of(a, b, 0.0, a.time_s[::6]),
        StereoGeometry.from_rig(scene.rig, lenses),
    )
    wrong = true.stepped(np.array([0, 0.01, 0.01, 0, -0.01, 0, 0, 0.02]))
    sd = np.array([0.02] * 5 + [1e-5] * 2 + [0.03])
    rig = RigFilter(wrong, np.diag(sd**2), world_from_base, RigOptions())
    doubt_deg, noise_m = rig.uncertainty_deg, np.full(25, 0.004)
    for moment in range(len(pairs)):
        rig.predict(0.2)
        rig.update(pairs[moment : moment + 1], noise_m, 0.001, 0.2)
    assert np.nanmedian(np.abs(pairs.epipolar_m(wrong))) > 0.02
    assert np.nanmedian(np.abs(pairs.epipolar_m(rig.stereo))) < 0.004
    assert abs(rig.stereo.offset_s) < 0.005
    assert rig.uncertainty_deg < doubt_deg / 2

    before, shifted = rig.stereo, pairs[:1].seen + np.array([0, 0.05])[:, None, None]
    innovations = rig.update(replace(pairs[:1], seen=shifted), noise_m, 0.001, 0.2)
    assert np.nanmedian(np.abs(innovations)) > 0.05
    np.testing.assert_allclose(before.step_to(rig.stereo), np.zeros(STEP_SIZE), atol=1e-12)
