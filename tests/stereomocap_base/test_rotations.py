import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from stereomocap_base.rotations import kabsch_rotation, rotation_angle, rotation_matrices


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6))
def test_a_rotation_comes_back_from_its_vector_and_from_points_in_one_plane(seed):
    rng = np.random.default_rng(seed)
    true = Rotation.random(rng=rng)
    matrix = rotation_matrices(true.as_rotvec())
    assert matrix == pytest.approx(true.as_matrix())
    assert rotation_angle(matrix) == pytest.approx(true.magnitude())
    points = rng.normal(size=(10, 3)) * [1, 1, 0]
    assert kabsch_rotation(true.apply(points).T @ points) == pytest.approx(matrix)
