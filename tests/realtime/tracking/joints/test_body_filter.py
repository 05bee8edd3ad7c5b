from dataclasses import replace

import numpy as np
from filterpy.kalman import update

from body.synthetic.performer import perform
from calib.geometry.camera import UNIT_INTRINSICS
from realtime.tracking.joints.body_filter import BodyFilter, Measurement, MotionOptions
from realtime.tracking.joints.measurements import ProjectionModel
from tests.support.scenes import make_rig


def moving_body(rng):
    body = BodyFilter(0.0, perform(np.array([3.0]), 0, 1.75)[0], 2, MotionOptions())
    body.velocities[:] = rng.normal(size=(25, 3))
    body.predict(0.1, np.full(2, 0.01))
    return body


def test_the_body_filters_update_is_filterpys():
    rng = np.random.default_rng(0)
    body = moving_body(rng)
    measurement = Measurement(
        rng.normal(size=(40, len(body.state))), rng.normal(0, 0.01, 40), rng.uniform(1e-4, 1e-3, 40)
    )
    step, covariance = update(
        np.zeros(len(body.state)),
        body.covariance,
        measurement.residual,
        np.diag(measurement.variance),
        measurement.jacobian,
    )
    expected = body.state + step
    body.update(Measurement(*(part[:15] for part in measurement)), Measurement(*(part[15:] for part in measurement)))
    np.testing.assert_allclose(body.state, expected, atol=1e-9)
    np.testing.assert_allclose(body.covariance, covariance, atol=1e-9)


def test_the_keypoints_jacobian_matches_differences():
    rng = np.random.default_rng(1)
    body, camera = moving_body(rng), replace(make_rig(rng)[1], lens=UNIT_INTRINSICS.with_focal_scale(1.2))
    model, seen = ProjectionModel(body, camera, 1, 0.08), camera.project(body.at(0.08))
    step = rng.normal(0, 1e-6, len(body.state))
    body.state += step
    change = model.residuals(seen) - ProjectionModel(body, camera, 1, 0.08).residuals(seen)
    np.testing.assert_allclose(model.jacobian(np.arange(25)) @ step, change, atol=1e-9)
