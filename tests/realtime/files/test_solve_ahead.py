from concurrent.futures import ThreadPoolExecutor

import numpy as np

from body.skeleton import BODY
from realtime.files.solve_ahead import LAG_S, SolveAhead
from realtime.state import Pose, State


def pose(time_s=0.0, state=State.TRACKING):
    return Pose(time_s, state, np.ones((len(BODY), 3)), np.full(len(BODY), 2))


def test_a_solve_ahead_is_given_after_a_fixed_length_of_footage():
    with SolveAhead(ThreadPoolExecutor(1)) as ahead:
        ahead.reach(pose(1.0, State.CALIBRATING))
        assert ahead.submit(pow, 2, 3).done()
        ahead.reach(pose(2.0))
        future = ahead.submit(pow, 2, 4)
        ahead.reach(pose(2.0 + 0.9 * LAG_S))
        assert not future.done()
        ahead.reach(pose(2.0 + LAG_S))
        assert future.result(0) == 16
        failing = ahead.submit(pow, 0, -1)
        ahead.reach(pose(2.0 + 3 * LAG_S))
        assert isinstance(failing.exception(0), ZeroDivisionError)
