from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from body.motion import Motion
from body.skeleton import BODY
from body.synthetic.performer import perform, walk
from offline.analysis import gait, measures
from tests.support.scenes import bump, make_scene


def motion_of(time_s, points):
    return Motion(time_s, points, 2 * np.isfinite(points[..., 0]))


@pytest.mark.parametrize(("length_m", "width_m", "step_s", "rate"), [(0.7, 0.1, 0.5, 30), (0.3, 0.2, 0.8, 15)])
def test_the_steps_of_a_known_walk_are_measured(length_m, width_m, step_s, rate):
    time_s = np.arange(0.2, 8, 1 / rate)
    points = walk(time_s, length_m, width_m, step_s) @ Rotation.from_rotvec([0, 0, 2.2]).as_matrix().T
    steps = gait.find_steps(motion_of(time_s, points))
    beats = [round(step.heel_strike_s / step_s) for step in steps]
    assert len(steps) >= 7.8 / step_s - 2
    assert [step.side for step in steps] == [("left", "right")[beat % 2] for beat in beats]
    for step, beat in zip(steps[:-2], beats, strict=False):
        assert step.heel_strike_s / step_s == pytest.approx(beat, abs=0.2)
        assert step.toe_off_s / step_s == pytest.approx(beat + 1.2, abs=0.2)
    summary = gait.summarise(steps)
    assert summary["step_length_m"] == pytest.approx(length_m, abs=0.003)
    assert summary["stride_length_m"] == pytest.approx(2 * length_m, abs=0.005)
    assert summary["step_width_m"] == pytest.approx(width_m, abs=0.008)
    assert summary["cadence_per_min"] == pytest.approx(60 / step_s, rel=0.01)
    assert summary["speed_m_s"] == pytest.approx(length_m / step_s, rel=0.01)


def test_ankles_stand_in_for_missing_feet_and_no_step_spans_a_gap():
    time_s = np.arange(0, 10, 1 / 30)
    points = walk(time_s, 0.6)
    points[:, BODY.pair("heel", "big_toe")] = points[140:170] = np.nan
    lengths_m = np.array([step.length_m for step in gait.find_steps(motion_of(time_s, points))])
    assert np.isnan(lengths_m).sum() == 2
    assert lengths_m[np.isfinite(lengths_m)] == pytest.approx(0.6, abs=0.01)


def test_no_steps_are_found_in_standing_or_in_legs_that_nobody_saw():
    time_s = np.arange(0, 6, 1 / 30)
    standing = perform(0 * time_s) + np.random.default_rng(0).normal(0, 0.01, (len(time_s), len(BODY), 3))
    assert gait.find_steps(motion_of(time_s, standing)) == []
    assert gait.find_steps(Motion(time_s, walk(time_s), np.zeros((len(time_s), len(BODY)), int))) == []


def test_consistency_is_judged_by_the_rig_and_clock_of_each_frame():
    scene = make_scene(0, 4.0, noise=0.0, faults=False, offset_s=0.2, camera_motion=bump(0, 2.0, [0, 5, 0]))
    motion = motion_of(scene.tracks[0].time_s, scene.truth)
    rigs = [(0.0, scene.rig), (2.0, scene.final_rig)]
    assert measures.summarise(motion, rigs, scene.tracks)["within_5px_pct"] == 100
    shifted = tuple(replace(track, points=track.points + np.array([7.0, 0])) for track in scene.tracks)
    figures = measures.summarise(motion, rigs, shifted)
    assert (figures["within_5px_pct"], figures["within_10px_pct"]) == pytest.approx((0, 100), abs=0.5)
    assert figures["miss_px"] == pytest.approx(7, abs=0.1)


def test_bone_spread_and_smoothness_match_a_known_motion():
    time_s = np.arange(31) / 30
    pose = perform(np.zeros(1))
    falling = motion_of(time_s, pose + np.array([0, 0, -4.9]) * time_s[:, None, None] ** 2)
    assert measures.bone_spread_mm(falling) == pytest.approx(0, abs=1e-6)
    assert measures.smoothness(falling) == pytest.approx((9800 / 30 / 3**0.5, 9.8), rel=0.001)
    pulsing = motion_of(time_s[:30], pose * (1 + 0.01 * (-1) ** np.arange(30))[:, None, None])
    assert measures.bone_spread_mm(pulsing) == pytest.approx(3.4, abs=0.3)
