import numpy as np

from gui.scene import shapes
from tests.support.driving import click, until
from tests.support.gestures import gesture_take


def test_the_switch_is_remembered_and_reaches_the_session(open_window):
    window = open_window()
    started = []
    window.start.started.disconnect()
    window.start.started.connect(started.append)
    assert not window.start.fingers.isChecked()
    window.start.fingers.click()
    click(window.start.demo_button)
    assert started[0].settings.hands
    started[0].stop()
    window.close()
    assert open_window().start.fingers.isChecked()


def test_a_takes_fingers_are_shown_and_are_kept_by_refine(open_window, recordings):
    take, landmarks = gesture_take(recordings / "gestures")
    window = open_window()
    window.takes.add(take.folder)
    window.go_to(window.takes)
    view = window.takes.viewer.scene
    until(lambda: view.scene.hands, window)
    ends = shapes.figures(view.scene).ends.reshape(-1, 1, 3)
    assert np.linalg.norm(ends - landmarks[0].reshape(-1, 3), axis=-1).min(0).max() < 1e-4
    assert window.takes.fingers.isChecked() and window.takes.fingers.isEnabled()
