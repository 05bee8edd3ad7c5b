import numpy as np
import pytest

from gui import pacer


def test_repainting_gives_way_while_frames_are_dropped(monkeypatch):
    monkeypatch.setattr(pacer.time, "thread_time", iter(np.arange(0, 100, 0.005)).__next__)
    pace = pacer.Pacer()
    assert [pace.next_interval_s(False) for _ in range(300)][-1] == pacer.FASTEST_S
    assert [pace.next_interval_s(True) for _ in range(30)][-1] == pytest.approx(
        max(0.005 / pacer.LEAST_SHARE, pacer.FASTEST_S)
    )
