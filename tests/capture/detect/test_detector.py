"""Following people from crop to crop, with a model that gives the nearest of some known people."""

import numpy as np
import pytest

from body.skeleton import HIPS
from body.synthetic.performer import perform
from capture.detect.detector import Detector
from capture.detect.models.pose_model import Estimate
from capture.detection import Hint, Others, Target
from capture.image.crop import Crop
from capture.image.pyramid import Pyramid

PICTURE = np.zeros((720, 1280, 3), np.uint8)
PX_PER_M = 250


def standing(x, time_s=0.0, height_m=1.8):
    points = perform(np.array([time_s]), 1, height_m)[0]
    return np.array([x, 650]) + PX_PER_M * (points - points[HIPS].mean(0) * [1, 1, 0])[:, ::2] * [1, -1]


class Model:
    def __init__(self, *people):
        self.people = people
        self.runs = 0

    def crop_around(self, points):
        return Crop(*points[HIPS].mean(0), 2.3 * PX_PER_M)

    def propose(self, rgb, view):
        return [self.crop_around(points) for points in self.people]

    def estimate(self, rgb, crop):
        self.runs += 1
        points = min(self.people, key=lambda each: np.linalg.norm(each[HIPS].mean(0) - crop.centre))
        return Estimate(points, np.ones(len(points)), None, 0.9, self.crop_around(points))


def only(person, expected=None):
    return Hint((Target(person.identity, expected),), Others.NEAR)


def test_a_bystander_who_hides_the_subject_does_not_take_their_identity():
    subject = standing(600)
    bystander = standing(720, 6.0, 1.4)
    model = Model(subject)
    detector = Detector(model)
    (first,) = detector.detect(PICTURE, 0.0).people
    model.people = (bystander,)
    (seen,) = detector.detect(PICTURE, 1 / 30, only(first, subject)).people
    assert seen.identity != first.identity
    model.people = (subject, bystander)
    (back,) = detector.detect(PICTURE, 2 / 30, only(first, subject)).people
    assert back.identity == first.identity
    assert back.points == pytest.approx(subject)


def test_a_person_keeps_their_identity_when_the_camera_is_bumped():
    model = Model(standing(600))
    detector = Detector(model)
    (first,) = detector.detect(PICTURE, 0.0).people
    model.people = (standing(750, 1 / 30),)
    assert [each.identity for each in detector.detect(PICTURE, 1 / 30, only(first)).people] == [first.identity]


def test_precomputing_a_frame_leaves_nothing_for_the_network_to_do():
    model = Model(standing(600))
    detector = Detector(model)
    (first,) = detector.detect(PICTURE, 0.0).people
    model.people = (standing(605),)
    rgb = Pyramid.of(PICTURE)
    detector.precompute(rgb)
    runs = model.runs
    (second,) = detector.detect(rgb, 1 / 30, only(first)).people
    assert model.runs == runs
    assert second.points == pytest.approx(standing(605))
