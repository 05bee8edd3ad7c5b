from dataclasses import replace
from itertools import islice
from threading import Event

import numpy as np
import pytest

from body.hands.model import LENGTH_M
from body.hands.skeleton import ARMS
from body.keypoints import Person
from body.skeleton import BODY
from capture.detect.hands import THOROUGH, HandDetector
from capture.detect.models.hand_landmarks import HandModel
from capture.detect.models.weights import ModelChoice, locate_hands
from capture.image.pyramid import Pyramid
from capture.sources.demo.cameras import FINGER_FRAME_RATE, Demo
from realtime.tracking.hands.targets import arms_target
from stereomocap_base.errors import UserError

DEMO = Demo(hands=True)
CAMERA = DEMO.rig[0]
FRAME = 55  # both hands are in plain view
TIME_S = np.array([FRAME / FINGER_FRAME_RATE])
POSE = DEMO.truth(TIME_S)[0]
TRUTH = CAMERA.project(DEMO.hand_truth(TIME_S)[0])
TARGET = arms_target(CAMERA, POSE, np.full(2, LENGTH_M), 0, 7)


@pytest.fixture(scope="module")
def picture():
    return Pyramid(next(islice(DEMO.sources()[0].frames(Event()), FRAME, None)).picture)


@pytest.fixture(scope="module")
def network():
    return HandModel(locate_hands(ModelChoice()))


def assert_both_found(found):
    assert [hand.side for hand in found] == [0, 1]
    errors_px = np.linalg.norm([hand.points for hand in found] - TRUTH, axis=-1).mean(1)
    assert (errors_px < 0.09 * TARGET.lengths_px).all()


@pytest.mark.parametrize("name", ["lite", "full"])
def test_both_hands_are_found_from_the_arms(picture, name):
    assert_both_found(HandDetector(HandModel(locate_hands(ModelChoice(name))), THOROUGH).detect(picture, 0, [TARGET]))


def test_a_late_prediction_is_mended_by_the_frames_own_arms_even_with_their_sides_swapped(picture, network):
    person = Person(CAMERA.project(POSE)[BODY.mirror], np.ones(len(BODY)), 7)
    late = replace(TARGET, arms=TARGET.arms + np.array([0, 60]))
    assert_both_found(HandDetector(network).detect(picture, 0, [late], [person]))


def test_one_hand_is_not_taken_for_both(picture, network):
    crossed = replace(TARGET, arms=TARGET.arms[[1, 1]])
    assert [hand.side for hand in HandDetector(network, THOROUGH).detect(picture, 0, [crossed])] == [1]


def test_nothing_is_found_where_there_is_no_hand(picture, network):
    for arms in (TARGET.arms + np.array([500, 0]), CAMERA.project(POSE[ARMS]) * np.nan):
        assert HandDetector(network, THOROUGH).detect(picture, 0, [replace(TARGET, arms=arms)]) == ()


def test_a_wrong_file_of_weights_is_refused(tmp_path):
    (tmp_path / "hand_landmark_full.tflite").write_bytes(b"something else")
    with pytest.raises(UserError, match="not the expected model"):
        locate_hands(ModelChoice("heavy", tmp_path))
