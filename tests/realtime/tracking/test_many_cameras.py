"""Three and four cameras that calibrate themselves, come, go, are knocked and are wrong."""

import numpy as np
import pytest

from body.synthetic.performer import perform
from realtime.state import State
from tests.support.ring import ring_scene, with_clocks, worst_error_deg
from tests.support.scenes import bump, film
from tests.support.tracking import track

JOINS_S, LEAVES_S = 3.5, 8.0


def views(run, start_s, end_s):
    """How many cameras saw the usual joint."""
    return np.median([row.views for row in run.rows if start_s <= row.time_s < end_s])


def test_three_cameras_find_their_places_lenses_and_clocks():
    scene = with_clocks(ring_scene([(0, 6)] * 3), (0, 0.4, -0.3))
    run = track(scene, scene.setup(lenses_known=False)).at_frames_of(scene)
    status = run.tracker.status
    assert run.states(3) == {State.TRACKING} and views(run, 3, 6) == 3
    assert worst_error_deg(status.rig, scene.rig) < min(2.5, status.uncertainty_deg)
    assert [camera.offset_s for camera in status.rig] == pytest.approx([0, 0.4, -0.3], abs=0.015)
    assert [camera.lens.focal_px for camera in status.rig] == pytest.approx([900] * 3, rel=0.1)
    assert run.error_mm(scene, 3) < 30


@pytest.fixture(scope="module")
def four():
    """The last camera joins late, and the second drops out."""
    scene = ring_scene([(0, 10), (0, LEAVES_S), (0, 10), (JOINS_S, 10)], rate=10)
    scene = with_clocks(scene, (0, -0.2, 0.3, 0.5))
    return scene, track(scene).at_frames_of(scene)


def test_a_camera_that_joins_late_is_placed_in_the_same_world(four):
    scene, run = four
    assert [camera.is_placed for camera in run.rows[30].rig] == [True, True, True, False]
    assert views(run, 2.7, JOINS_S) == 3 and views(run, JOINS_S + 3, LEAVES_S) == 4
    assert run.states(2.7) == {State.TRACKING}
    status = run.tracker.status
    assert worst_error_deg(status.rig, scene.rig) < 1.5
    assert [camera.offset_s for camera in status.rig] == pytest.approx([0, -0.2, 0.3, 0.5], abs=0.02)
    assert run.error_mm(scene, JOINS_S + 3, aligned_s=(3, 5)) < 45
    assert run.largest_jump_mm(scene, 3, JOINS_S + 2.5) < 35


def test_a_camera_that_drops_out_is_named_and_keeps_its_place(four):
    scene, run = four
    assert views(run, LEAVES_S + 0.5, 10) == 3
    assert run.advice(LEAVES_S + 1, 9.5) == {"Camera B cannot see you"}
    assert all(row.fresh for row in run.rows if LEAVES_S + 1 < row.time_s < 9.5)
    assert run.tracker.status.rig[1].is_placed
    assert run.error_mm(scene, LEAVES_S, aligned_s=(6, LEAVES_S)) < 40


@pytest.mark.parametrize("camera", [0, 2])
def test_the_others_hold_the_world_while_one_camera_is_knocked(camera):
    scene = ring_scene([(0, 7.5)] * 3, camera_motion=bump(camera, 5.5, (3, 4, 1)))
    run = track(scene).at_frames_of(scene)
    assert f"Camera {'ABC'[camera]} moved: corrected" in run.advice(5.5, 6.5)
    assert run.mountings(5.5, 5.8) - {("tripod",) * 3} == {
        tuple("bumped" if c == camera else "tripod" for c in range(3))
    }
    assert run.states(6.2) == {State.TRACKING} and views(run, 6.2, 7.5) == 3
    assert worst_error_deg(run.tracker.status.rig, scene.final_rig) < 2
    assert run.largest_jump_mm(scene, 5) < 30
    assert run.error_mm(scene, 5.5, aligned_s=(3.5, 5.5)) < 35


@pytest.mark.parametrize("fault", ["garbled", "stranger"])
def test_a_third_view_outvotes_a_bad_one(fault):
    scene, rng = ring_scene([(0, 5)] * 3), np.random.default_rng(0)
    own = scene.tracks[1]
    if fault == "garbled":
        wrong = own.points + rng.normal(0, 50, own.points.shape)
    else:
        wrong = film(rng, scene.rig[1], own.time_s, perform(own.time_s + 23, 3, 1.6) + np.array([0.5, 0.6, 0])).points
    is_wrong = (own.time_s > 2) & (own.time_s < 3.5)
    own.points[is_wrong] = wrong[is_wrong]
    run = track(scene, scene.setup(rig=scene.rig)).at_frames_of(scene)
    assert run.states(0.5) == {State.TRACKING}
    assert views(run, 2.5, 3.5) == 2 and views(run, 4.2, 5) == 3
    assert max(worst_error_deg(row.rig, scene.rig) for row in run.rows) < 1
    assert run.error_mm(scene, 2, aligned_s=(0.5, 2)) < 40
    assert run.largest_jump_mm(scene, 1) < 50
