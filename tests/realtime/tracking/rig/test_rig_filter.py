from dataclasses import replace

import numpy as np
import pytest
from calib.geometry.stereo import STEP_SIZE, StereoGeometry

from calib.selfcal.correspondences import Correspondences
from realtime.tracking.rig.rig_filter import Consistency, EpipolarMonitor, MonitorOptions, RigFilter, RigOptions
from realtime.tracking.scene_model import USUAL_NOISE_M
from tests.support.scenes import make_scene, rig_error_deg

NOISE_M = np.full(25, USUAL_NOISE_M)


@pytest.fixture(scope="module")
def scene():
    return make_scene(50, seconds=30, rates=(15, 15))


def samples_and_truth(scene):
    lenses = scene.setup().lenses
    a, b = (track.normalised(lens.normalise) for track, lens in zip(scene.tracks, lenses, strict=True))
    return Correspondences.at(a, b, 0.0, a.time_s[::3]), *StereoGeometry.from_rig(scene.rig, lenses)


def test_a_saved_rig_that_is_slightly_off_is_trimmed_at_the_products_own_noise(scene):
    samples, true, world_from_base = samples_and_truth(scene)
    wrong = true.stepped(np.array([0, 0, np.radians(0.4), 0, 0, 0, 0, 0]))
    rig = RigFilter.from_saved(wrong, world_from_base, RigOptions())
    assert rig_error_deg(rig.cameras, scene.rig) == pytest.approx(0.4, abs=0.01)
    for index in range(len(samples)):
        rig.predict(0.2)
        rig.update(samples[index : index + 1], NOISE_M, 0.002, 0.2)
    assert rig_error_deg(rig.cameras, scene.rig) < min(0.2, rig.uncertainty_deg)


def test_a_clock_offset_is_found_from_an_unbiased_detector():
    samples, true, world_from_base = samples_and_truth(make_scene(50, seconds=10, rates=(15, 15), noise=0.1))
    rig = RigFilter.from_saved(replace(true, offset_s=0.02), world_from_base, RigOptions())
    for index in range(len(samples)):
        rig.predict(0.2)
        rig.update(samples[index : index + 1], 0.2 * NOISE_M, 0.001, 0.2)
    assert abs(rig.stereo.offset_s) < 0.005


def test_a_sample_far_outside_the_gate_changes_nothing(scene):
    samples, true, world_from_base = samples_and_truth(scene)
    rig = RigFilter.from_saved(true, world_from_base, RigOptions())
    shifted = samples[:1].points + np.array([0, 0.05])[:, None, None]
    innovations = rig.update(replace(samples[:1], points=shifted), NOISE_M, 0.002, 0.2)
    assert np.nanmedian(np.abs(innovations)) > 0.1
    np.testing.assert_allclose(true.step_to(rig.stereo), np.zeros(STEP_SIZE), atol=1e-12)


def test_the_monitor_needs_lasting_disagreement_and_clears_only_well_below_it():
    monitor, seen = EpipolarMonitor(MonitorOptions()), []
    for index, innovation_m in enumerate([0.01, 0.2, 0.01, 0.2, 0.2, 0.04, 0.01]):
        monitor.add(innovation_m, 0.0, 0.2, 0.2 * index)
        seen.append(monitor.consistency)
    good, suspect, bad = Consistency
    assert seen == [good, suspect, good, suspect, bad, bad, good]
