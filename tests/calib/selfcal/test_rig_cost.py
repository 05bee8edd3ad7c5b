import numpy as np
import pytest
from calib.geometry.stereo import STEP_SIZE, StereoGeometry
from calib.selfcal.stereo_cost import StereoCost, StereoProblem

from calib.background.constraints import BackgroundConstraints, BackgroundMatches
from calib.background.vanishing import RelativeRotationPrior
from calib.selfcal.correspondences import Correspondences
from tests.support.scenes import make_scene


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_is_that_of_the_cost_even_with_outliers(seed):
    rng = np.random.default_rng(seed)
    scene = make_scene(seed, seconds=3, angle_deg=30)
    scene.tracks[1].points[::2, 9:13, 1] += 25
    lenses = scene.setup().lenses
    a, b = (track.normalised(lens.normalise) for track, lens in zip(scene.tracks, lenses, strict=True))
    true, _ = StereoGeometry.from_rig(scene.rig, lenses)
    points = rng.uniform([-2, 1, 0], [2, 3, 2], (20, 3))
    matches = BackgroundMatches(np.stack([each.lens.normalise(each.project(points)) for each in scene.rig]), 0.003)
    rotation = RelativeRotationPrior(true.b_from_a.rotation, np.ones(2), 50 * np.eye(5), np.eye(3))
    problem = StereoProblem(
        Correspondences.spaced(a, b, 0.0), np.full(2, 0.2), BackgroundConstraints(matches, rotation)
    )
    cost = StereoCost(problem, true.stepped(rng.normal(0, 0.003, STEP_SIZE)))

    value, _, gradient = cost.linearise(cost.start)
    assert value == pytest.approx(cost.cost(cost.start))
    differences = [
        (cost.cost(cost.stepped(cost.start, step)) - cost.cost(cost.stepped(cost.start, -step))) / 2e-6
        for step in 1e-6 * np.eye(len(gradient))
    ]
    assert 2 * gradient == pytest.approx(differences, rel=0.005, abs=0.5)
