import numpy as np
import pytest
from scipy.linalg import block_diag

from stereomocap_base.schur import SchurComplement


@pytest.mark.parametrize(("groups", "size", "shared"), [(1, 1, 1), (4, 5, 3), (3, 2, 7), (3, 4, 0)])
def test_eliminating_each_groups_unknowns_gives_the_dense_solution(groups, size, shared):
    rng = np.random.default_rng(size)
    by_own, by_shared = rng.normal(size=(groups, 12, size)), rng.normal(size=(groups, 12, shared))
    residuals = rng.normal(size=(groups, 12, 1))
    schur = SchurComplement(
        by_own.mT @ by_own,
        np.concatenate([by_shared, residuals], -1).mT @ by_own,
        (by_shared.mT @ by_shared).sum(0),
        (by_shared * residuals).sum((0, 1)),
    )
    jacobian = np.hstack([np.concatenate(by_shared), block_diag(*by_own)])
    expected = np.linalg.lstsq(jacobian, -residuals.ravel())[0]
    step = np.linalg.solve(schur.information, -schur.gradient)
    assert np.append(step, schur.own_steps(step)) == pytest.approx(expected)
    assert np.linalg.inv(schur.information) == pytest.approx(np.linalg.inv(jacobian.T @ jacobian)[:shared, :shared])

    directions = rng.normal(size=(groups, 2, size))
    moved = schur.own_steps(step) - schur.own_steps(0 * step)
    assert schur.own_jacobian(directions) @ step == pytest.approx(np.einsum("gkn,gn->k", directions, moved))


def test_a_group_that_nothing_holds_is_an_error():
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        SchurComplement(np.zeros((1, 2, 2)), np.zeros((1, 2, 2)), np.eye(1), np.zeros(1))
