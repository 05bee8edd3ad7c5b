import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stereomocap_base.arrays import equal_rows, nan_quantile


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.floats(0, 1))
def test_nan_quantile_is_numpys_but_quiet_about_an_empty_column(seed, share):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((9, 4)) < 0.4, np.nan, rng.normal(size=(9, 4)))
    values[0] = 1.0
    values[:, 3] = np.nan
    expected = np.append(np.nanquantile(values[:, :3], share, axis=0), np.nan)
    assert nan_quantile(values, share) == pytest.approx(expected, nan_ok=True)
    assert [nan_quantile(column, share) for column in values.T] == pytest.approx(expected, nan_ok=True)


def test_rows_that_differ_only_past_the_64th_column_are_told_apart():
    masks = np.ones((4, 133), bool)
    masks[[1, 3], 100] = False
    assert [(row.sum(), indices.tolist()) for row, indices in equal_rows(masks)] == [(133, [0, 2]), (132, [1, 3])]
