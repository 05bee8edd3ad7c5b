from dataclasses import replace

import numpy as np
import pytest

from body import bones
from calib.geometry.lens_prior import LensPrior
from calib.geometry.rig_geometry import OFFSET, ROTATION, STEP_SIZE, RigEstimate, RigGeometry
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.person_model import PersonModel
from calib.selfcal.whole_take import calibrate
from realtime.tracking.rig.epipolar_monitor import Consistency, EpipolarMonitor, MonitorOptions
from realtime.tracking.rig.rig_filter import RigFilter, RigOptions
from tests.support.scenes import make_scene, rig_error_deg
from tests.support.tracking import track

STEP_S = 0.4


@pytest.fixture(scope="module")
def scene():
    return make_scene(50, seconds=30, rates=(15, 15))


def saved(scene, part=OFFSET, error=0.0):
    """A filter that starts from the true rig, but for an error in that part of the second camera."""
    lenses, step = scene.setup().lenses, np.zeros((2, STEP_SIZE))
    step[1, part] = error
    return RigFilter.from_saved(
        RigGeometry.from_rig(scene.rig, lenses).stepped(step), LensPrior.of(lenses), RigOptions()
    )


def samples_of(scene):
    tracks = [each.normalised(camera.lens.normalise) for each, camera in zip(scene.tracks, scene.rig, strict=True)]
    return Correspondences.at(tracks, (0.0, 0.0), tracks[0].time_s[::3])


def feed(rig, scene, samples, noise=1.0):
    """Two samples at a time, as the tracker does."""
    usual = PersonModel.usual(2, {0: scene.height_m}, 0.01)
    person = replace(usual, lengths_m=bones.lengths(scene.truth).mean(0)[None], noise_m=noise * usual.noise_m)
    for index in range(0, len(samples), 2):
        rig.predict(float(samples.time_s[index]))
        rig.measure_samples(samples[index : index + 2], person, np.full(2, 0.002), STEP_S)


def test_a_saved_rig_that_is_slightly_off_is_trimmed_at_the_products_own_noise(scene):
    rig = saved(scene, ROTATION, np.radians([0.4, 0, 0]))
    assert rig_error_deg(rig.geometry.rig(), scene.rig) == pytest.approx(0.4, abs=0.01)
    feed(rig, scene, samples_of(scene))
    assert rig_error_deg(rig.geometry.rig(), scene.rig) < min(0.2, rig.estimate.uncertainty_deg)


def test_a_clock_offset_is_found_from_an_unbiased_detector():
    scene = make_scene(50, seconds=10, rates=(15, 15), noise=0.1)
    rig = saved(scene, OFFSET, 0.02)
    feed(rig, scene, samples_of(scene), noise=0.2)
    assert abs(rig.geometry.offsets_s[1]) < 0.005


def test_a_picture_that_is_far_off_for_a_moment_leaves_the_rig_as_it_was():
    scene = make_scene(50, seconds=2.5, faults=False)
    scene.tracks[1].points[39:42, :, 1] += 45
    run = track(scene, scene.setup(rig=scene.rig))
    assert rig_error_deg(run.statuses[-2].estimate.geometry.rig(), scene.rig) < 0.1


@pytest.fixture(scope="module")
def fitted():
    scene = make_scene(51, seconds=4, rates=(15, 15))
    setup = scene.setup(lenses_known=False)
    return calibrate(scene.tracks, setup).result, LensPrior.of(setup.lenses)


@pytest.mark.parametrize("inflation", [1, 9])
def test_the_same_fit_again_and_again_is_worth_no_more_than_once(fitted, inflation):
    result, lenses = fitted
    fit = result.fit
    rig = RigFilter(RigEstimate(fit.geometry, inflation * fit.covariance), lenses, RigOptions())
    variances = fit.covariance.diagonal()
    for _ in range(20):
        rig.measure_fit(result)
        assert (rig.estimate.covariance.diagonal() >= 0.999 * variances - 1e-12).all()
    assert rig.estimate.uncertainty_deg == pytest.approx(fit.uncertainty_deg, rel=0.01)


def test_a_fit_nearby_is_fused_and_one_far_off_starts_the_filter_again(fitted):
    result, lenses = fitted
    fit = result.fit
    values, vectors = np.linalg.eigh(fit.covariance)
    one_sd = np.sqrt(values[-1]) * vectors[:, -1].reshape(2, STEP_SIZE)
    for distance, left in ((0.2, RigOptions.kept_share), (10, 0)):
        rig = RigFilter(RigEstimate(fit.geometry.stepped(distance * one_sd), fit.covariance), lenses, RigOptions())
        before_deg = rig_error_deg(rig.geometry.rig(), fit.geometry.rig())
        rig.measure_fit(result)
        assert rig_error_deg(rig.geometry.rig(), fit.geometry.rig()) / before_deg == pytest.approx(left, abs=0.05)


def test_the_monitor_needs_lasting_disagreement_and_clears_only_well_below_it():
    monitor, seen = EpipolarMonitor(MonitorOptions()), []
    for index, innovation_m in enumerate([0.01, 0.2, 0.01, 0.2, 0.2, 0.04, 0.01]):
        monitor.add(innovation_m, 0.0, 0.2, 0.2 * index)
        seen.append(monitor.consistency)
    good, suspect, bad = Consistency
    assert seen == [good, suspect, good, suspect, bad, bad, good]
