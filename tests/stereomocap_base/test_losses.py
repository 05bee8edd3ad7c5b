import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stereomocap_base.losses import CauchyLoss, DynamicCovarianceLoss, GemanMcClureLoss


@pytest.mark.parametrize("kind", [CauchyLoss, GemanMcClureLoss, DynamicCovarianceLoss])
@settings(derandomize=True, deadline=None, max_examples=40)
@given(scale=st.floats(0.1, 10), ratio=st.floats(0.01, 20))
def test_the_weight_is_the_derivative_of_the_cost_and_robustified_residuals_have_that_cost(kind, scale, ratio):
    loss = kind(scale)
    residual = ratio * scale * np.array([0.6, -0.8])
    squared = residual @ residual
    step = 1e-6 * squared
    derivative = (loss.cost(squared + step) - loss.cost(squared - step)) / (2 * step)
    assert loss.weight(squared) == pytest.approx(derivative, rel=1e-4)
    assert (loss.robustified(residual) ** 2).sum() == pytest.approx(loss.cost(squared), rel=1e-5)
    assert loss.weight(0.0) == 1
