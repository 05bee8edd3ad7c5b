import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from calib.geometry.camera import Intrinsics
from realtime.tracking.rig.stabiliser import rotation_from_flow


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_rotation_is_found_from_a_background_with_something_moving_in_it(seed):
    rng, lens = np.random.default_rng(seed), Intrinsics.guess((1280, 720))
    rotation, then = Rotation.from_rotvec(rng.normal(0, 0.04, 3)), rng.uniform(0, [1280, 720], (40, 2))
    rays = rotation.apply(np.column_stack([lens.normalise(then), np.ones(40)]))
    now = lens.to_pixels(rays[:, :2] / rays[:, 2:])
    now[:8] += rng.normal(0, 60, (8, 2))
    found = Rotation.from_matrix(rotation_from_flow(lens, then, now))
    assert np.degrees((found * rotation.inv()).magnitude()) == pytest.approx(0, abs=0.2)
    assert rotation_from_flow(lens, then, rng.permutation(now)) is None
