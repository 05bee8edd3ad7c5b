import numpy as np
import pytest

from body.skeleton import BODY
from capture.sources.demo.cameras import Demo
from realtime.live.demo_score import DemoScore, describe
from realtime.state import Pose, State

DEMO = Demo(people=3)
TIME_S = np.arange(0, 10, 0.25)
# In a world that is turned, moved and a tenth too large.
FOUND = 1.1 * DEMO.truths(TIME_S)[..., [1, 0, 2]] * [1, -1, 1] + [1, 2, 0]


def scored(found, demo=DEMO):
    score = DemoScore(demo)
    views = np.full(len(BODY), 2)
    for time_s, (first, *rest) in zip(TIME_S, found.swapaxes(0, 1), strict=True):
        others = tuple(Pose(time_s, State.TRACKING, points, views) for points in rest)
        score.send(Pose(time_s, State.TRACKING, first, views, others=others))
    return score.figures(demo.rig)


def test_performers_may_have_any_numbers_so_long_as_they_keep_them():
    figures = scored(FOUND[[0, 2, 1]])
    assert (figures["error_mm"], figures["scale_pct"]) == (0, 10)
    assert figures["performers"] == [{"person": number, "error_mm": 0, "posed_pct": 100} for number in (0, 2, 1)]

    swapped = FOUND.copy()
    swapped[1:, 30:] = FOUND[:0:-1, 30:]
    assert all(each["error_mm"] > 300 for each in scored(swapped)["performers"][1:])


def test_one_alignment_serves_everybody():
    found = FOUND.copy()
    found[1, ..., 0] += 0.5
    assert scored(found)["error_mm"] > 50


def test_people_who_are_away_are_counted_and_named():
    found = FOUND.copy()
    found[0, :10] = found[1] = np.nan
    figures = scored(found)
    assert [each["posed_pct"] for each in figures["performers"]] == [75, 0, 100]
    assert figures["error_mm"] == pytest.approx(0)
    assert describe(figures).splitlines()[1:3] == [
        "Person 0 is 0 mm off, and has a pose in 75% of the rows.",
        "Person 1 has no pose.",
    ]


def test_one_performer_has_no_figures_of_their_own():
    assert scored(Demo().truths(TIME_S), Demo()) == {"error_mm": 0, "scale_pct": 0, "rig_deg": 0}
