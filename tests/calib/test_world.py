"""Up and the floor, whatever the person does and however the cameras are held."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from body.bones import BoneLengths
from body.skeleton import BODY
from body.synthetic.performer import perform
from calib import world
from calib.setup import Setup
from stereomocap_base.rotations import Similarity
from tests.support.postures import EXERCISES, exercise
from tests.support.scenes import make_rig, rotated

TIME_S = np.arange(0, 3, 0.2)


def errors(poses, rig, rng, a_from_room=None):
    """The tilt in degrees and the floor's error in metres, from noisy poses in a frame at random."""
    lost = Similarity(1.0, Rotation.random(rng=rng).as_matrix(), rng.normal(size=3))
    seen = lost(poses + rng.normal(0, 0.012, poses.shape) + rng.normal(0, 0.01, poses.shape[1:]))
    cameras = tuple(camera.transformed(lost) for camera in rig)
    change = world.level(seen, cameras, BoneLengths.measure(seen), Setup(()), False, a_from_room) @ lost
    return np.degrees(np.arccos(change.rotation[2, 2].clip(max=1))), abs(np.median((change(poses) - poses)[..., 2]))


@pytest.mark.parametrize("name", EXERCISES)
@pytest.mark.parametrize("seed", range(4))
def test_somebody_on_the_floor_stays_there(name, seed):
    rng = np.random.default_rng(seed)
    poses = exercise(name, TIME_S, heading_deg=50 * seed)
    rig = make_rig(rng, 40 + 25 * seed, 3.5, target_height_m=0.3)
    tilt_deg, floor_m = errors(poses, rig, rng)
    assert tilt_deg < 10 and floor_m < 0.08
    assert world.is_on_floor(poses, rig)


@pytest.mark.parametrize("rolls_deg", [(0, 0), (20, -20), (45, 45), (90, 0), (90, 90), (180, 180)])
def test_somebody_who_walks_before_crooked_cameras_stays_upright(rolls_deg):
    rng = np.random.default_rng(1)
    rig = [rotated(camera, np.radians([0, 0, roll])) for camera, roll in zip(make_rig(rng), rolls_deg, strict=True)]
    tilt_deg, floor_m = errors(perform(np.arange(0, 5, 0.2), 1, 1.75), rig, rng)
    assert tilt_deg < 3 and floor_m < 0.03


def test_the_rooms_edges_have_the_last_word_unless_they_are_askew():
    rng = np.random.default_rng(2)
    poses = exercise("on the front", TIME_S)
    rig = make_rig(rng, target_height_m=0.3)
    room = rig[0].rotation @ Rotation.from_euler("ZX", [30, 90], degrees=True).as_matrix()
    assert errors(poses, rig, rng, room)[0] < 0.01
    askew = rig[0].rotation @ Rotation.from_euler("X", 30, degrees=True).as_matrix()
    assert errors(poses, rig, rng, askew)[0] < 10


def test_a_saved_floor_is_kept_under_somebody_who_leans():
    leaning = Similarity(1.0, Rotation.from_euler("X", 25, degrees=True).as_matrix())
    poses = perform(np.zeros(2), 0, 1.75)
    assert world.is_on_floor(leaning(poses - poses[0, BODY.pair("heel")].mean(0)), make_rig(np.random.default_rng(3)))


@pytest.mark.parametrize(
    ("turn_deg", "rise_m", "is_kept"), [(0, 0.7, True), (0, -0.5, False), (90, 0, False), (180, 0, False)]
)
def test_a_saved_floor_is_kept_under_a_bench_but_not_if_it_is_a_boards(turn_deg, rise_m, is_kept):
    saved = Similarity(1.0, Rotation.from_euler("X", turn_deg, degrees=True).as_matrix(), np.array([0, 0, rise_m]))
    rig = tuple(camera.transformed(saved) for camera in make_rig(np.random.default_rng(3), target_height_m=0.3))
    assert world.is_on_floor(saved(exercise("on the back", TIME_S)), rig) == is_kept
