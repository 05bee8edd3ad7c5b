import numpy as np
import pytest

from capture.sources.timing import LONGEST_QUEUE_S, DeviceClock


def test_a_device_clock_removes_jitter_and_survives_a_jump():
    true_s = np.arange(300) / 30
    device_s = true_s + np.where(true_s < 5, 1000, -7)
    arrived_s = np.maximum.accumulate(true_s + 0.02 + np.random.default_rng(0).exponential(0.02, 300))
    clock = DeviceClock()
    stamps = np.array([clock.stamp(*pair) for pair in zip(device_s, arrived_s, strict=True)])
    assert np.abs(stamps - true_s - 0.02)[np.r_[60:150, 210:300]].max() < 0.004


def test_a_growing_backlog_is_not_taken_for_a_jump_of_the_devices_clock():
    clock = DeviceClock()
    device_s = np.arange(300) / 30
    stamps_s = [clock.stamp(each, 100 + 1.25 * each) for each in device_s]
    assert stamps_s == pytest.approx(100 + device_s, abs=0.02)
    assert clock.backlogged_s == pytest.approx(1.25 * (device_s[-1] - LONGEST_QUEUE_S / 0.25), abs=0.1)
