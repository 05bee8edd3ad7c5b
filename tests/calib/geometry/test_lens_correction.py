"""The lens model of self-calibration, and its translation to and from OpenCV's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_correction import FOCAL, RADIAL, corrected, correction_between, distort, undistort
from stereomocap_base.vectors import length, unit_rays
from tests.support.lenses import LENSES, SIZE

SEEDED = settings(max_examples=40, derandomize=True, deadline=None, database=None)
ASSUMED = Intrinsics.guess(SIZE)
PIXELS = np.stack(np.meshgrid(*(np.linspace(0.02, 0.98, 9) * side for side in SIZE)), -1).reshape(-1, 2)
SHIFTS = st.floats(-0.03, 0.03)
# From a telephoto's pincushion to a fisheye that sees 150 degrees across the diagonal.
CORRECTIONS = st.tuples(st.floats(-0.6, 0.6), st.floats(-1.0, 0.15), SHIFTS, SHIFTS).map(np.array)


def apart_px(a, b, lens):
    """The angle between the rays of points on the plane z = 1, as pixels in the middle of the picture."""
    return lens.focal_px * length(unit_rays(a) - unit_rays(b))


@SEEDED
@given(CORRECTIONS)
def test_distorting_is_the_inverse_of_undistorting(correction):
    points = ASSUMED.normalise(PIXELS)
    np.testing.assert_allclose(distort(undistort(points, correction), correction), points, atol=1e-9)


@SEEDED
@given(CORRECTIONS)
def test_opencvs_model_of_a_correction_has_the_same_rays(correction):
    lens = corrected(ASSUMED, correction)
    assert apart_px(lens.normalise(PIXELS), undistort(ASSUMED.normalise(PIXELS), correction), lens).max() < 3


@SEEDED
@given(CORRECTIONS)
def test_a_correction_is_read_back_from_its_lens(correction):
    found = correction_between(ASSUMED, corrected(ASSUMED, correction))
    assert found[RADIAL] == pytest.approx(correction[RADIAL], abs=0.015)
    assert np.delete(found, RADIAL) == pytest.approx(np.delete(correction, RADIAL), abs=0.005)


@pytest.mark.parametrize(("radial", "is_fisheye"), [(0.1, False), (-0.15, False), (-0.9, True)])
def test_only_a_lens_that_a_polynomial_cannot_follow_becomes_a_fisheye(radial, is_fisheye):
    assert corrected(ASSUMED, np.array([-0.5, radial, 0, 0])).fisheye == is_fisheye


def test_one_parameter_follows_a_real_fisheye():
    true = LENSES["fisheye"]
    correction = correction_between(ASSUMED, true)
    assert ASSUMED.focal_px * np.exp(correction[FOCAL]) == pytest.approx(true.focal_px, rel=0.03)
    assert np.median(apart_px(corrected(ASSUMED, correction).normalise(PIXELS), true.normalise(PIXELS), true)) < 2


def test_a_calibrated_lens_is_left_alone():
    lens = LENSES["barrel"]
    assert corrected(lens, correction_between(lens, LENSES["fisheye"])) is lens
