import pytest

from realtime.live.hand_budget import HandBudget


def rates(body_s, hands_s, camera_hz=30):
    """The frames and the hands that a detector looks at in a second, if it always takes the newest frame."""
    budget = HandBudget(2)  # the second camera is silent
    now_s, frame, frames, hands = 0.0, -1, 0, 0
    while now_s < 60:
        frame = max(frame + 1, int(now_s * camera_hz))
        now_s = max(now_s, frame / camera_hz)
        budget.note_sent(0, camera_hz, now_s)
        has_time = budget.has_time(now_s)
        now_s += body_s + has_time * hands_s
        frames += 1
        hands += has_time
    return frames / 60, hands / 60


def test_a_fast_computer_looks_at_every_hand():
    assert rates(0.01, 0.015) == pytest.approx((30, 30), abs=1)


@pytest.mark.parametrize("camera_hz", [30, 60])
def test_hands_get_the_time_that_the_body_leaves(camera_hz):
    frames, hands = rates(0.022, 0.03, camera_hz)
    assert frames > 28
    assert 8 < hands < 15


def test_hands_get_nothing_while_the_body_is_short():
    assert rates(0.045, 0.03) == pytest.approx((1 / 0.045, 0), abs=0.1)
