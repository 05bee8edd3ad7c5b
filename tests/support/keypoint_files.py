"""A known performance as keypoints, and what reading a keypoint file gives."""

from typing import NamedTuple

import numpy as np
from hypothesis import settings

from body.layouts import LAYOUTS
from body.skeleton import JOINTS
from body.synthetic.performer import perform
from capture.keypoint_io import read_keypoints
from stereomocap_base.findings import Severity

quick = settings(derandomize=True, deadline=None, database=None, max_examples=60)
SIZE = (1280, 720)
FPS = 25


def _filmed():
    poses = perform(np.linspace(0, 20, 6))
    poses -= poses[:, :1] * [1, 1, 0]
    points = poses[..., [0, 2]] * [300, -300] + [400, 650]
    return np.dstack([points, np.random.default_rng(0).uniform(0.3, 1, points.shape[:2])]).round(2)


TRUTH = _filmed()  # (frame, joint, x y confidence)
OTHER = TRUTH * [0.8, 0.8, 1] + [600, 0, 0]  # a smaller person beside the first


def in_layout(joints, layout, missing=0.0):
    """(..., joint, field) in a layout's order, with the points between our joints that it has."""
    named = dict(zip(JOINTS, np.moveaxis(joints, -2, 0), strict=True))
    chest = (named["left_shoulder"] + named["right_shoulder"]) / 2
    named |= {"chest": chest, "neck": chest, "mid_hip": (named["left_hip"] + named["right_hip"]) / 2}
    named["head"] = named["nose"]
    return np.stack([named.get(name, np.full_like(chest, missing)) for name in LAYOUTS[layout]], -2)


class Read(NamedTuple):
    detections: list
    findings: list

    @property
    def time_s(self):
        return [each.time_s for each in self.detections]

    def person(self, place=0):
        """(frame, joint, x y confidence) of each frame's most prominent person, or its next."""
        people = [each.people[place] for each in self.detections]
        return np.array([np.column_stack([person.points, person.confidence]) for person in people])

    @property
    def warnings(self):
        return [each.code for each in self.findings if each.severity > Severity.NOTICE]

    def said(self, code):
        return " ".join(each.message for each in self.findings if each.code == code)

    def assert_is(self, *people, joints=JOINTS):
        """These people, each with one identity throughout, and no warning."""
        used = np.isin(JOINTS, joints)
        for place, person in enumerate(people):
            np.testing.assert_allclose(self.person(place)[:, used], person[:, used], atol=1e-6)
        assert np.isnan(self.person()[:, ~used, :2]).all()
        assert len({person.identity for each in self.detections for person in each.people}) == len(people)
        np.testing.assert_allclose(self.time_s, np.arange(len(people[0])) / FPS)
        assert not self.warnings


def read(path, fps=FPS, layout=None, size=SIZE):
    findings = []
    detections = read_keypoints(path, 0, fps, layout, size, findings.append)
    assert not any("\n" in each.message for each in findings)
    return Read(detections, findings)
