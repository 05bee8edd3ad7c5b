"""The tracker among several people, on simulated keypoints in no steady order."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scoring.crowds import score_crowd
from benchmarks.simulation.crowds import make_crowd
from body.motion import Motion
from realtime.state import State
from tests.support.scenes import bump
from tests.support.tracking import track

RATE = 12


def run_among(crowd, people, has_rig=True, frames=None):
    scene = crowd.people[0]
    setup = scene.setup(people=people, height_m=None, rig=scene.rig if has_rig else None)
    return track(scene, setup, frames or crowd.detections())


def figures(crowd, run, start_s):
    people = zip(*(row.people for row in run.rows), strict=True)
    motions = [
        Motion(run.time_s, np.array([each.points for each in own]), np.array([each.views for each in own]))
        for own in people
    ]
    return score_crowd(crowd, motions, start_s)


def dressed(crowd, noise=0.0):
    """The detections, with the first person in red and any other in green."""
    rng = np.random.default_rng(0)

    def coloured(person, camera):
        is_first = (person.points == crowd.people[0].tracks[camera].points).any()
        return replace(person, colours=np.eye(3)[[0 if is_first else 1] * 3] + rng.normal(0, noise, (3, 3)))

    every = crowd.detections()
    return [replace(each, people=tuple(coloured(own, each.camera) for own in each.people)) for each in every]


def findings(run):
    return {each.code: each.message for each in run.tracker.status.setup.findings}


def test_two_people_calibrate_the_cameras_sooner_than_one():
    crowd = make_crowd(2, 2, seconds=5, rate=RATE)
    both = run_among(crowd, 2, has_rig=False)
    alone = [track(scene).statuses[-1].uncertainty_deg for scene in crowd.people]
    assert both.rig_error_deg(crowd.people[0]) < both.statuses[-1].uncertainty_deg < min(alone)
    found = figures(crowd, both, 3.5)
    assert (found.error_mm < 70, found.covered_pct > 95, found.wrong_pct) == (True, True, 0)


def test_people_keep_their_numbers_when_they_leave_and_come_back():
    crowd = make_crowd(1, 3, seconds=7, rate=RATE).away(0, 2, 4).away(1, 3, 5)
    run = run_among(crowd, 3)
    found = figures(crowd, run, 1.0)
    assert (found.error_mm < 45, found.covered_pct > 90, found.wrong_pct) == (True, True, 0)
    away = run.rows[round(3.9 * RATE)].people
    assert [each.state is State.SEARCHING for each in away] == [who != 2 for who in found.who]
    assert "Person 0 is the one" in findings(run)["person_0"]


def test_a_bystander_is_neither_taken_for_the_absent_subject_nor_for_a_moved_camera():
    crowd = make_crowd(1, 2, cameras=3, seconds=11, rate=RATE)
    (subject,) = figures(crowd, run_among(crowd, 1, frames=crowd.detections()[: 9 * RATE]), 1.0).who
    crowd.away(subject, 3.5, 10)
    crowd.people[subject].hide(1, 2, 3.5)
    run = run_among(crowd, 1)
    assert np.isnan(run.points[run.during(5, 9.5)]).all()
    assert run.error_mm(crowd.people[subject], 10.6, 10.9, aligned_s=(1, 2)) < 100
    assert run.rig_error_deg(crowd.people[0]) < 0.3


def test_somebody_who_sits_still_does_not_stay_the_subject():
    crowd = make_crowd(2, 1, seconds=6, rate=RATE, has_seated=True).away(0, 0, 1.5)
    run = run_among(crowd, 1)
    assert figures(crowd, run, 4.0).who == (0,)
    assert run.error_mm(crowd.people[0], 4.0) < 45
    assert "seemed a bystander" in findings(run)["person_changed"]


@pytest.mark.parametrize("has_colours", [False, True])
def test_clothes_tell_apart_two_of_one_build_and_without_them_the_doubt_is_said(has_colours):
    crowd = make_crowd(1, 2, seconds=7, rate=RATE, heights_m=(1.7, 1.7)).away(0, 2, 6).away(1, 2, 5)
    run = run_among(crowd, 2, frames=dressed(crowd) if has_colours else None)
    assert ("person_unsure" in findings(run)) != has_colours
    assert not has_colours or figures(crowd, run, 1.0).wrong_pct == 0


def test_clothes_that_vary_lose_nobody_at_a_low_frame_rate():
    crowd = make_crowd(1, 2, seconds=12, rate=5)
    run = run_among(crowd, 2, frames=dressed(crowd, noise=0.11))
    is_posed = np.array([[np.isfinite(each.points).any() for each in row.people] for row in run.rows[10:]])
    assert is_posed.mean() > 0.95
    assert figures(crowd, run, 2.0).wrong_pct == 0


@pytest.mark.slow
def test_a_bump_in_company_is_mended_and_changes_no_number():
    crowd = make_crowd(1, 2, seconds=10, rate=25, camera_motion=bump(1, 5.0, (2.0, 4.0, 0.0)))
    run = run_among(crowd, 2)
    assert run.rig_error_deg(crowd.people[0]) < 1.5
    assert figures(crowd, run, 1.0).wrong_pct == 0
    assert run.states(8) == {State.TRACKING}
