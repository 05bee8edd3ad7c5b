import numpy as np
import pytest
from scipy.optimize import least_squares

from stereomocap_base.least_squares import BatchedResiduals, levenberg_marquardt, reweighted_least_squares
from stereomocap_base.losses import CauchyLoss


@pytest.mark.parametrize("seed", range(3))
def test_levenberg_marquardt_finds_scipys_minimum_and_information(seed):
    rng = np.random.default_rng(seed)
    time_s = np.linspace(0, 3, 40)
    measured = 2 * np.exp(-1.3 * time_s) + 0.5 + rng.normal(0, 0.01, 40)

    def residuals(values):
        size, rate, floor = np.moveaxis(values[..., None], -2, 0)
        return (size * np.exp(-rate * time_s) + floor - measured) / 0.01

    start = np.array([1.0, 5.0, 0.0])
    ours = levenberg_marquardt(BatchedResiduals(residuals), start, iterations=50)
    theirs = least_squares(residuals, start)
    assert ours.has_converged
    assert ours.state == pytest.approx(theirs.x, abs=1e-3)
    assert ours.cost == pytest.approx(2 * theirs.cost, abs=0.02)
    assert ours.information == pytest.approx(theirs.jac.T @ theirs.jac, rel=0.02)


def test_a_step_into_nan_is_refused():
    def residuals(values):
        return 100 * np.where(values > 0, np.log(np.abs(values) + 1e-300), np.nan)

    assert levenberg_marquardt(BatchedResiduals(residuals), np.array([3.0]), 30).state == pytest.approx([1], abs=0.01)


def test_reweighting_ignores_a_fifth_of_outliers():
    values = np.random.default_rng(0).normal(5, 0.1, 100)
    values[:20] += 30

    def fit(weights):
        mean = weights @ values / weights.sum()
        return mean, (values - mean) ** 2

    assert reweighted_least_squares(fit, CauchyLoss(0.3), np.zeros(100), 8)[0] == pytest.approx(5, abs=0.03)
