"""The window with several people. Its session never runs: it shows one moment of the demo, as it truly is."""

import socket
from threading import Event

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest

from body.keypoints import Person
from body.skeleton import BODY, HIPS
from capture.detection import Detection
from capture.sources.demo.cameras import Demo
from realtime.live.camera import CameraView
from realtime.outputs.avatars import VmcSink
from realtime.session import Session
from realtime.settings import Settings
from realtime.state import Pose, State, Status
from tests.support.driving import click, until

DEMO = Demo(size=(480, 270), people=3)
TRUTHS = DEMO.truths(np.zeros(1))[:, 0]
SEEN = np.full(len(BODY), 2)


class Moment(Session):
    """The first two performers are persons 0 and 1. The third is a bystander, and person 2 is away."""

    status = Status(State.TRACKING, rig=DEMO.rig, followed=(0, 10), others_followed=((1, 11), (None, None)))
    away = Pose(0, State.SEARCHING, np.nan * TRUTHS[2], 0 * SEEN)
    pose = Pose(0, State.TRACKING, TRUTHS[0], SEEN, others=(Pose(0, State.TRACKING, TRUTHS[1], SEEN), away))

    def __init__(self):
        super().__init__(DEMO.sources(), Settings(people=3))
        self.asked = []
        self.views = []
        for index, (source, camera) in enumerate(zip(self.sources, DEMO.rig, strict=True)):
            found = [Person(camera.project(TRUTHS[each]), np.ones(len(BODY)), 10 * index + each) for each in (2, 1, 0)]
            picture = next(source.frames(Event())).picture
            self.views.append(CameraView(source.name, picture, Detection(index, 0, tuple(found))))

    def start(self):
        pass

    def cameras(self):
        return tuple(self.views)

    def pose_near(self, time_s):
        return self.pose

    def follow(self, camera, pixel_xy, person=0):
        self.asked.append((camera, pixel_xy, person))


def click_on(window, camera, performer):
    """Gives the place in the picture's pixels."""
    view = window.live.cameras.views[camera]
    until(lambda: view.picture, window)
    pixel = DEMO.rig[camera].project(TRUTHS[performer][HIPS].mean(0))
    size = np.array(view.size().toTuple())
    place = size / 2 + (pixel - np.array(DEMO.size) / 2) * (size / DEMO.size).min()
    QTest.mouseClick(view, Qt.MouseButton.LeftButton, pos=QPoint(*place.round().astype(int).tolist()))
    return pixel


def test_clicks_choose_whom_the_avatar_follows_and_give_a_bystander_the_chosen_number(open_window):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        session = Moment()
        avatar = VmcSink(f"127.0.0.1:{receiver.getsockname()[1]}", person=1)
        session.attach(avatar)
        window = open_window(session)
        live = window.live
        assert [each.text() for each in live.people.buttons if each.isVisible()] == ["Person 0", "Person 1", "Person 2"]
        assert (live.people.chosen, live.outputs.heading.text()) == (1, "Send Person 1 to an avatar")
        until(lambda: live.scene.scene.others, window)
        np.testing.assert_array_equal([each.points for each in live.scene.scene.people[:2]], TRUTHS[:2])
        assert [each.accessibleDescription() for each in live.people.buttons[:3]] == ["", "", "away"]

        for camera, performer in ((1, 0), (0, 1)):
            click_on(window, camera, performer)
            assert (live.people.chosen, avatar.person, session.asked) == (performer, performer, [])

        click(live.people.buttons[2])
        assert avatar.person == 2 and live.hint.text().endswith("Person 2")
        pixel = click_on(window, 1, 2)
        assert session.asked == [(1, pytest.approx(pixel, abs=3), 2)]

        for is_on in (False, True):
            click(live.outputs.switches["VMC"])
            until(lambda is_on=is_on: bool(session.sinks) == is_on, window)
        assert session.sinks[0].person == 2
        window.close()


def test_the_number_of_people_goes_to_the_session_and_is_remembered(open_window, monkeypatch):
    monkeypatch.setattr(Session, "start", lambda self: None)
    window = open_window()
    start = window.start
    assert start.height_label.text().startswith("Your height")
    start.people.setCurrentText("2")
    assert start.height_label.text().startswith("Person 0's height")
    click(start.demo_button)
    assert window.live.session.settings.people == 2
    window.close()
    assert open_window().start.people.currentData() == 2
