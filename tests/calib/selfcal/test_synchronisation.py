"""Files' clocks, at any offset and rate."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from body.synthetic.performer import perform
from calib.selfcal.synchronisation import Clock, synchronise, synchronise_all
from tests.support.ring import LENS, ring_scene
from tests.support.scenes import make_scene


@functools.cache
def tracks(seconds=16, period_s=np.inf):
    scene = make_scene(42, seconds, rates=(15, 12), motion=lambda time_s: perform(time_s % period_s + 9, 42, 1.75))
    lenses = scene.setup(lenses_known=False).lenses
    return [track.normalised(lens.normalise) for track, lens in zip(scene.tracks, lenses, strict=True)]


def stamped(track, clock):
    """As a file with that clock holds it."""
    return replace(track, time_s=(track.time_s - clock.offset_s) / clock.rate)


def worst_error_s(found, true, track):
    return np.abs(found.clock(track.time_s) - true(track.time_s)).max()


@settings(derandomize=True, deadline=None, max_examples=5, database=None)
@given(st.floats(2, 1e6), st.sampled_from([-1, 1]))
def test_any_start_offset_is_found(size_s, sign):
    a, b = tracks()
    b = stamped(b, true := Clock(sign * size_s))
    found = synchronise(a, b, Clock())
    assert worst_error_s(found, true, b) < 0.02
    assert found.has_other_start and found.is_sure and found.clock.rate == 1


def test_a_short_overlap_is_enough():
    a, b = tracks(40)
    b = stamped(b[b.time_s > 18], true := Clock(18))
    assert worst_error_s(synchronise(a[a.time_s < 24], b, Clock()), true, b) < 0.03


@pytest.mark.parametrize("true", [Clock(0, 30 / 29), Clock(0.3, 0.985), Clock(-4, 25 / 30), Clock(0, 1 / 4)])
def test_a_clock_of_the_wrong_rate_is_found(true):
    a, b = tracks()
    b = stamped(b, true)
    found = synchronise(a, b, Clock())
    assert worst_error_s(found, true, b) < 0.03
    assert found.has_other_start == (true.offset_s == -4)


@pytest.mark.parametrize("offset_s", [0, 0.7])
def test_clocks_that_the_tracker_can_follow_are_left_alone(offset_s):
    a, b = tracks()
    assert synchronise(a, stamped(b, Clock(offset_s)), Clock()) is None


def test_repeated_movement_is_not_taken_for_another_start_and_leaves_one_unsure():
    a, b = tracks(24, period_s=4.0)
    assert synchronise(a, b, Clock()) is None
    assert not synchronise(a, stamped(b[b.time_s < 8], Clock(-50)), Clock()).is_sure


def test_two_different_takes_get_no_clock():
    other = make_scene(43, 8, rates=(15, 12))
    b = other.tracks[1].normalised(other.rig[1].lens.normalise)
    found = synchronise(tracks(8)[0], b, Clock())
    assert found is None or not found.is_sure


@pytest.mark.parametrize("is_given", [False, True])
def test_a_file_that_never_meets_the_first_is_placed_by_another(is_given):
    """The one that links them comes last, and needs repair itself."""
    scene = ring_scene([(0, 9), (11, 20), (3, 18)], rate=10)
    true = [Clock(), Clock(11), Clock(3)]
    stamps = [stamped(each.normalised(LENS.normalise), clock) for each, clock in zip(scene.tracks, true, strict=True)]
    found = synchronise_all(stamps, [Clock(), true[1] if is_given else Clock(), Clock()])
    assert found.keys() == ({2} if is_given else {1, 2})
    assert all(worst_error_s(each, true[camera], stamps[camera]) < 0.04 for camera, each in found.items())


def test_a_file_that_shows_nobody_keeps_its_clock_and_hinders_no_other():
    a, b = tracks()
    assert synchronise_all([a, a[:0], stamped(b, Clock(30))], [Clock()] * 3).keys() == {2}
