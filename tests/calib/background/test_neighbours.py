import numpy as np
import pytest

from calib.background.neighbours import moves_with_neighbours
from tests.support.scenes import make_rig


def on_a_wall(seed, count):
    """Matches (2, point, xy), and the same with each point moved half-way to the first camera."""
    rng = np.random.default_rng(seed)
    rig = make_rig(rng, 25)
    in_first = np.column_stack([rng.uniform(-1.5, 1.5, (count, 2)), np.full(count, 6.0)])
    for share in (1, 0.5):
        points = rig[0].centre + share * in_first @ rig[0].rotation
        local = np.stack([camera.from_world(points) for camera in rig])
        yield local[..., :2] / local[..., 2:] + rng.normal(0, 0.001, (2, count, 2))


@pytest.mark.parametrize("seed", range(5))
def test_a_false_match_on_its_epipolar_line_is_dropped_and_the_true_ones_are_kept(seed):
    matches, false = on_a_wall(seed, 50)
    matches[:, :3] = false[:, :3]
    kept = moves_with_neighbours(matches)
    assert not kept[:3].any()
    assert kept[3:].mean() > 0.9


def test_a_false_match_that_is_found_in_many_pictures_cannot_vouch_for_itself():
    matches, false = on_a_wall(0, 40)
    again = false[:, :1] + np.random.default_rng(0).normal(0, 0.0005, (2, 10, 2))
    assert not moves_with_neighbours(np.concatenate([again, matches[:, 1:]], 1))[:10].any()


@pytest.mark.parametrize("count", [0, 1, 4])
def test_too_few_matches_to_check_are_not_kept(count):
    matches, _ = on_a_wall(0, count)
    assert moves_with_neighbours(matches).tolist() == count * [False]
