"""What the rig filter makes of tripods that sag, of hands, and of lenses that nobody has measured."""

import numpy as np
import pytest

from benchmarks.simulation.scenes import sag
from benchmarks.simulation.setups import WIDE_LENS
from body.synthetic.performer import perform
from calib.geometry.lens_correction import FOCAL
from calib.geometry.lens_prior import correction_sd
from calib.geometry.rig_geometry import LENS, step_columns
from realtime.state import State
from stereomocap_base.vectors import length
from tests.support.scenes import hand_held, make_scene, rig_error_deg, rotated
from tests.support.tracking import track

RATES = (15, 15)
TRIPODS = ("tripod", "tripod")


def rig_errors_deg(run, scene, motion, start_s):
    """(row,): against the cameras as they were aimed at that moment."""
    return [
        rig_error_deg(row.rig, [rotated(c, motion(i, np.array([row.time_s]))[0]) for i, c in enumerate(scene.rig)])
        for row in run.rows
        if row.time_s >= start_s
    ]


def test_a_tripod_that_sags_from_the_start_is_followed():
    motion = sag(1, 0.3)
    scene = make_scene(60, 14, RATES, camera_motion=motion)
    run = track(scene)
    assert run.states(2) == {State.TRACKING}
    assert {each[1] for each in run.mountings(5)} == {"sagging"}
    assert max(rig_errors_deg(run, scene, motion, 7)) < 1.8  # it sags by 4 degrees in all
    assert run.error_mm(scene, 10) < 35


@pytest.mark.slow
def test_a_tripod_that_begins_to_sag_in_the_middle_of_a_take_is_caught_up_with():
    def motion(camera, time_s):
        return sag(0, 0.4)(camera, (time_s - 12).clip(0))

    scene = make_scene(61, 20, RATES, camera_motion=motion)
    run = track(scene)
    assert run.mountings(2, 12) == {TRIPODS}
    assert {each[0] for each in run.mountings(17)} == {"sagging"}
    assert run.states(17) == {State.TRACKING}
    assert max(rig_errors_deg(run, scene, motion, 17)) < 1.8  # it sags by 3 degrees in all
    assert run.error_mm(scene, 17, aligned_s=(9, 12)) < 45


def test_the_camera_that_is_in_a_hand_is_named():
    scene = make_scene(62, 7, RATES, camera_motion=hand_held(1, 1.0, seed=1))
    assert track(scene).mountings(6) == {("tripod", "hand")}


def test_an_unknown_barrel_lens_is_estimated():
    def roaming(time_s):
        return perform(time_s + 2, 8, 1.75) + np.outer(np.sin(time_s), [1.3, 0, 0])[:, None]

    scene = make_scene(8, 10, (10, 10), motion=roaming, lens=WIDE_LENS, distance_m=2.6)
    run = track(scene, scene.setup(lenses_known=False))
    status = run.tracker.status
    # 40 degrees to each side, where the lens moves a point by 85 pixels, and the first guess errs by 320.
    rays = np.array([[-0.84, 0], [0.84, 0], [0, -0.4], [0, 0.4]])
    for camera in status.rig:
        assert camera.lens.focal_px == pytest.approx(WIDE_LENS.focal_px, rel=0.05)
        assert length(camera.lens.to_pixels(rays) - WIDE_LENS.to_pixels(rays)).max() < 30
    assert run.rig_error_deg(scene) < min(2.5, status.uncertainty_deg)
    assert run.error_mm(scene, 7) < 40


def test_a_lens_that_the_person_cannot_tell_stays_near_its_prior_and_stays_unsure():
    scene = make_scene(24, 3, RATES, motion=lambda time_s: perform(0.2 * np.sin(time_s) + 2, 24, 1.75), distance_m=6)
    setup = scene.setup(lenses_known=False)
    estimate, prior_sd = track(scene, setup).tracker.status.estimate, correction_sd(setup.lenses[0])
    sd = np.sqrt(estimate.covariance.diagonal())[step_columns(2, LENS)]
    assert np.abs(estimate.geometry.lenses / prior_sd).max() < 0.3
    assert (sd > 0.7 * prior_sd).all()
    true = [np.log(camera.lens.focal_px / setup.lenses[0].focal_px) for camera in scene.rig]
    assert (np.abs(estimate.geometry.lenses[:, FOCAL] - true) < 2 * sd[:, FOCAL]).all()
