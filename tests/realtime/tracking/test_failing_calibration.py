"""Whatever goes wrong in an estimator, the capture goes on."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest

from realtime.state import State
from realtime.tracking.advice import FAILING
from realtime.tracking.tracker import Tracker
from tests.support.scenes import detections, make_scene
from tests.support.tracking import track


@pytest.fixture(scope="module")
def scene():
    return make_scene(11, seconds=7)


class Meddling(Executor):
    """Gives `meddle(number, result)` for each job, counted from 0."""

    def __init__(self, meddle):
        self.meddle, self.count = meddle, 0

    def submit(self, job, *arguments):
        future, self.count = Future(), self.count + 1
        try:
            future.set_result(self.meddle(self.count - 1, job(*arguments)))
        except np.linalg.LinAlgError as error:
            future.set_exception(error)
        return future


def failing(numbers):
    def meddle(number, result):
        if number in numbers:
            raise np.linalg.LinAlgError("singular")
        return result

    return Meddling(meddle)


def mirrored(numbers):
    return Meddling(lambda number, result: replace(result, mirrored=True) if number in numbers else result)


def test_failed_refits_keep_the_rig_and_are_reported_once(scene, caplog):
    solver = failing(range(3, 99))
    run = track(scene, solver=solver)
    assert solver.count > 4
    assert run.states(3) == {State.TRACKING}
    assert run.error_mm(scene) < 45
    (warning,) = [each.message for each in caplog.records if each.levelname == "WARNING"]
    assert "LinAlgError: singular" in warning


def test_a_failed_first_solve_is_named_and_tried_again(scene):
    run = track(scene, solver=failing([0]))
    assert FAILING in run.advice(1, 1.7)
    assert run.states(3.5) == {State.TRACKING}


def test_one_unusable_refit_keeps_the_rig_and_the_origin(scene):
    run = track(scene, solver=mirrored([3]))
    assert run.states(3) == {State.TRACKING}
    assert run.error_mm(scene, 5, aligned_s=(2.7, 3.7)) < 70


def test_a_rig_that_is_refuted_twice_is_given_up_and_the_next_has_the_same_origin():
    scene = make_scene(11, seconds=9)
    run = track(scene, solver=mirrored([3, 4]))
    assert State.CALIBRATING in run.states(4.5, 6)
    assert run.states(8) == {State.TRACKING}
    assert run.error_mm(scene, 8, aligned_s=(2.7, 3.7)) < 150


def test_a_solve_that_is_no_longer_wanted_is_cancelled(scene):
    class Endless(Executor):
        def submit(self, job, *arguments):
            futures.append(Future())
            return futures[-1]

    futures = []
    tracker = Tracker(scene.setup(), Endless())
    for detection in detections(scene.tracks, until_s=1.5):
        tracker.feed(detection)
    tracker.recalibrate()
    assert [future.cancelled() for future in futures] == [True]


def test_a_body_filter_whose_update_fails_starts_again_and_says_so(caplog):
    def corrupt(tracker, row):
        if abs(row.time_s - 1) < 0.01:
            body = tracker._roster.numbered(0).tracker.body
            body.covariance[:] = -np.eye(len(body.state))

    scene = make_scene(11, seconds=2.5)
    with caplog.at_level("INFO", "realtime"):
        run = track(scene, scene.setup(rig=scene.rig), each_row=corrupt)
    assert "not positive definite" in caplog.text
    assert run.error_mm(scene, 1.3) < 35
