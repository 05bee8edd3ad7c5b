import numpy as np
import pytest

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_correction import FOCAL, RADIAL
from calib.geometry.lens_prior import CORRELATION, LensPrior


def prior(count):
    return LensPrior.of(count * [Intrinsics.guess((1280, 720))])


def cost(corrections):
    return (prior(len(corrections)).residuals(corrections) ** 2).sum()


@pytest.mark.parametrize("count", [1, 2, 6])
def test_like_lenses_have_the_cost_of_a_correlated_gaussian(count):
    deviations = np.random.default_rng(count).normal(0, 0.01, (count, 4))
    information = np.linalg.inv(np.maximum(np.eye(count), CORRELATION))
    of_centres = np.linalg.inv(np.eye(count) + (count > 1))  # an offset of their own, and one that all share
    lenses, centres = deviations[:, :2], deviations[:, 2:]
    expected = np.trace(lenses.T @ information @ lenses + centres.T @ of_centres @ centres)
    assert cost(deviations * prior(count).sd) == pytest.approx(expected, rel=0.01)


def test_the_order_of_the_cameras_makes_no_difference():
    corrections = np.random.default_rng(0).normal(0, 3, (4, 4)) * prior(4).sd
    assert cost(corrections[::-1]) == pytest.approx(cost(corrections))


def test_a_fisheye_says_little_of_the_other_lens():
    def likeliest_focal(first_radial):
        focals = np.linspace(-0.4, 0.4, 81)
        corrections = np.zeros((len(focals), 2, 4))
        corrections[:, 0, [FOCAL, RADIAL]] = -0.3, first_radial
        corrections[:, 1, FOCAL] = focals
        return focals[np.argmin([cost(each) for each in corrections])]

    assert likeliest_focal(0.0) == pytest.approx(-0.3 * CORRELATION, abs=0.02)
    assert abs(likeliest_focal(-0.6)) < 0.05
