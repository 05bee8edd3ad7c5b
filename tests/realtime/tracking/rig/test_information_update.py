import numpy as np
import pytest

from realtime.tracking.rig.information_update import information_update


@pytest.mark.parametrize("rank", [0, 2, 9])
def test_the_update_is_the_information_form_whatever_the_units_and_leaves_fixed_states_alone(rank):
    rng = np.random.default_rng(rank)
    scales = np.logspace(-5, 2, 6)
    root, jacobian = rng.normal(size=(6, 12)), rng.normal(size=(rank, 7))
    prior, information, gradient = root @ root.T, jacobian.T @ jacobian, jacobian.T @ rng.normal(size=rank)
    units = np.append(scales, 1.0)
    step, covariance = information_update(
        np.pad(prior * np.outer(scales, scales), (0, 1)), information / np.outer(units, units), gradient / units
    )
    expected = np.linalg.inv(np.linalg.inv(prior) + information[:6, :6])
    np.testing.assert_allclose(covariance / np.outer(units, units), np.pad(expected, (0, 1)), atol=1e-8)
    np.testing.assert_allclose(step / units, np.append(-expected @ gradient[:6], 0), atol=1e-8)
