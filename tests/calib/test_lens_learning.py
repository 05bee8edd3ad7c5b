import numpy as np
import pytest

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_prior import RememberedLens, correction_sd
from calib.lens_learning import learnt

GUESS = Intrinsics.guess((1280, 720))


def lens(log_focal, focal_sd):
    return RememberedLens(np.array([log_focal, 0, 0, 0]), np.array([focal_sd, *correction_sd(GUESS)[1:]]))


def after(take, memory):
    """The memory after a take that, without it, would have found `take`."""
    sd = (take.sd**-2 + memory.sd**-2) ** -0.5
    found = RememberedLens(sd**2 * (take.correction / take.sd**2 + memory.correction / memory.sd**2), sd)
    return learnt(GUESS, found, memory) or memory


def test_a_take_that_says_little_is_not_remembered():
    assert learnt(GUESS, lens(0.2, 0.2), None) is None
    assert learnt(GUESS, lens(0.2, 0.1), None).sd[0] == pytest.approx(0.1)


def test_the_same_take_over_and_over_makes_a_memory_no_surer():
    memory = take = lens(0.2, 0.1)
    for _ in range(50):
        memory = after(take, memory)
    assert memory.correction == pytest.approx(take.correction) and memory.sd == pytest.approx(take.sd)


@pytest.mark.parametrize(("memory", "take"), [(lens(0.2, 0.04), lens(0.3, 0.12)), (lens(0.2, 0.13), lens(0, 0.28))])
def test_a_much_vaguer_take_leaves_a_memory_as_it_is(memory, take):
    assert after(take, memory) is memory


def test_a_surer_take_improves_a_memory():
    memory = after(lens(0.1, 0.04), lens(0.2, 0.12))
    assert (memory.correction[0], memory.sd[0]) == pytest.approx((0.11, 0.04), abs=0.002)


def test_a_clearly_different_lens_replaces_even_a_surer_memory():
    memory = learnt(GUESS, lens(0.6, 0.08), lens(0.2, 0.03))
    assert memory.correction[0] == 0.6 and 0.08 <= memory.sd[0] < 0.1
