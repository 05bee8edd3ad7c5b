import pytest

from realtime.live.hand_budget import HandBudget


def rates(body_s, hand_s, camera_hz=30):
    """The frames and the hands that a detector looks at in a second, if it always takes the newest frame."""
    budget = HandBudget(2)  # the second camera is silent
    now_s, frame, frames, hands = 0.0, -1, 0, 0
    while now_s < 60:
        frame = max(frame + 1, int(now_s * camera_hz))
        now_s = max(now_s, frame / camera_hz)
        budget.note_sent(0, camera_hz, now_s)
        most = budget.most_hands(now_s)
        count = 2 if most is None else most
        now_s += body_s + count * hand_s
        frames += 1
        hands += count
    return frames / 60, hands / 60


def test_a_fast_computer_looks_at_every_hand():
    assert rates(0.01, 0.008) == pytest.approx((30, 60), abs=2)


@pytest.mark.parametrize("camera_hz", [30, 60])
def test_hands_get_the_time_that_the_body_leaves(camera_hz):
    frames, hands = rates(0.022, 0.015, camera_hz)
    assert frames > 28
    assert 16 < hands < 30


def test_hands_get_nothing_while_the_body_is_short():
    assert rates(0.045, 0.015) == pytest.approx((1 / 0.045, 0), abs=0.1)
