"""Whole-take calibration, the background's part in it, and the clock offset of files."""

import numpy as np
import pytest

from body.synthetic.performer import perform
from calib.selfcal.whole_take import calibrate
from calib.world import floor_height_m
from tests.support.rooms import room_edges, room_points
from tests.support.scenes import LEGS, make_rig, make_scene, rig_error_deg


@pytest.fixture(scope="module")
def desk():
    """A seated person who hardly moves, where the body alone says little."""
    scene = make_scene(40, 4, angle_deg=35, distance_m=2.5, motion=lambda time_s: perform(2 + 0.1 * time_s, 40, 1.75))
    return scene.hide(0, 0, 9, LEGS).hide(1, 0, 9, LEGS)


def calibrated(scene, features=()):
    """The rig, and what was admitted of the background."""
    result = calibrate(scene.tracks, scene.setup(), features).result
    return result.fit.geometry.rig(), result.background


def test_background_matches_firm_up_a_weak_rig(desk):
    alone, _ = calibrated(desk)
    helped, background = calibrated(desk, room_points(desk.rig))
    assert background.matches
    assert rig_error_deg(helped, desk.rig) < min(0.5, rig_error_deg(alone, desk.rig) / 2)


def test_matches_that_the_body_contradicts_are_refused(desk):
    elsewhere = desk.rig[1], make_rig(np.random.default_rng(1), angle_deg=20, distance_m=2.5)[0]
    assert not calibrated(desk, room_points(elsewhere))[1]


def test_the_straight_edges_of_a_room_firm_up_a_weak_rig(desk):
    assert rig_error_deg(calibrated(desk, room_edges(desk.rig))[0], desk.rig) < 0.7


def test_the_floor_is_found_among_few_poses_at_scattered_heights():
    poses = perform(np.zeros(4), 0, 1.75) + np.outer([0, 0.3, 0.6, 0.9], [0, 0, 1])[:, None]
    assert floor_height_m(poses, 1.75) == pytest.approx(0.3, abs=0.02)


def test_tracks_that_never_meet_give_no_rig():
    scene = make_scene(41, 6).hide(0, 0, 4.5).hide(1, 1.5, 6)
    assert calibrate(scene.tracks, scene.setup()) is None
