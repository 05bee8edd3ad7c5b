from types import SimpleNamespace

import pytest

from realtime.quality.verdict import Verdict
from realtime.state import State
from realtime.tracking.advice import advise


@pytest.mark.parametrize(
    ("state", "blind", "corrected", "advice"),
    [
        (State.SEARCHING, "xxx", None, "Step into view of the cameras"),
        (State.CALIBRATING, "..x", None, "Camera C cannot see you"),
        (State.ONE_CAMERA, "x.xx", 1, "Cameras A, C and D cannot see you"),
        (State.TRACKING, "...x.x", None, "Cameras D and F cannot see you"),
        (State.TRACKING, "...x.x", 4, "Camera E moved: corrected"),
        (State.TRACKING, "......", None, ""),
    ],
)
def test_the_advice_names_the_cameras(state, blind, corrected, advice):
    estimator = SimpleNamespace(scene=True, degeneracy=None, locked=False)
    is_blind = [each == "x" for each in blind]
    assert advise(state, estimator, None, corrected, is_blind, Verdict(), is_stalled=False, has_failed=False) == advice
