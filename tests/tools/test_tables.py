"""The shipped tables in body/priors/tables are what the scripts in tools/ make."""

import numpy as np
import pytest

from body.priors import dictionary, limits, pose_prior, postures
from body.skeleton import BODY
from tools.build_limits import BEND_BINS, build_limits
from tools.learn_body import learn_prior
from tools.learn_lifting import learn_dictionary, learn_postures
from tools.training_motion import mirrored, read_clips


@pytest.fixture(scope="module")
def clips(shared):
    return read_clips(shared / "data/motion/cmu_30fps.npz")


@pytest.fixture(scope="module")
def poses(clips):
    return np.concatenate(list(clips.values()))


def stored(module):
    with np.load(module.TABLE_FILE) as file:
        return dict(file)


def assert_same_tables(made, shipped):
    assert made.keys() == shipped.keys()
    for name, table in shipped.items():
        np.testing.assert_allclose(made[name], table, atol=1e-4, err_msg=name)


def allowed_cells(tables):
    return tables["nearest"] == np.arange(tables["nearest"].shape[1])


def test_the_limits_are_what_the_script_builds(poses):
    made = build_limits(mirrored(poses))
    shipped = stored(limits)
    assert np.array_equal(allowed_cells(made), allowed_cells(shipped))
    # Of two cells that are equally near, rounding chooses one, so it is the angle to it that must be the same.
    row, column = np.divmod(np.arange(limits.ROWS * limits.COLUMNS), limits.COLUMNS)
    directions = limits.direction_at(*np.radians((np.array([row, column]) + 0.5) * limits.CELL_DEG))
    for tables in (made, shipped):
        tables["nearest"] = np.vecdot(directions, directions[tables["nearest"]])
    assert made.keys() == shipped.keys()
    np.testing.assert_allclose(made["nearest"], shipped["nearest"], atol=1e-9)
    for name in ("wedge", "half_wedge"):  # a bend on the edge of a bin may fall to either side
        difference_deg = np.abs(made[name] - shipped[name])
        assert np.count_nonzero(difference_deg) <= 2 and difference_deg.max() <= 360 / BEND_BINS


def test_all_but_two_of_the_allowed_cells_are_set_by_hand():
    by_hand = allowed_cells(build_limits(np.zeros((0, len(BODY), 3))))
    shipped = allowed_cells(stored(limits))
    assert shipped[by_hand].all()
    assert (by_hand.sum(), shipped.sum()) == (8416, 8418)


def test_the_pose_prior_is_what_the_script_learns(poses):
    assert_same_tables(learn_prior(poses), stored(pose_prior))


def test_the_postures_are_what_the_script_learns(poses):
    assert_same_tables(learn_postures(poses), stored(postures))


def test_the_dictionary_is_what_the_script_learns(clips):
    made = learn_dictionary(clips)
    shipped = stored(dictionary)
    for name in ("bases", "torso_bases"):  # a principal direction has no sign of its own
        made[name] *= np.sign((made[name] * shipped[name]).sum((1, 2), keepdims=True))
    assert_same_tables(made, shipped)
