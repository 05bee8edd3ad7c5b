"""The hand-written derivatives of self-calibration, against differences."""

from dataclasses import replace

import numpy as np
import pytest

from calib.background.constraints import BackgroundConstraints, BackgroundMatches, RoomEdges
from calib.background.vanishing import FRAME_STEP_SIZE, ManhattanFrame
from calib.geometry.lens_prior import LensPrior
from calib.geometry.rig_geometry import DRIFT, LENS, ROTATION, STEP_SIZE, RigEstimate, RigGeometry
from calib.selfcal.bundle import BundleOptions
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.rig_cost import RigCost, RigProblem
from stereomocap_base.losses import CauchyLoss
from tests.support.ring import ring_scene

STEP = 1e-6


def problem_and_start(cameras, samples, is_plain=False):
    """With outliers and hidden joints.

    Unless it `is_plain`, with two people, distortion, drift, a floor and a background too.
    """
    rng = np.random.default_rng(cameras)
    scene = ring_scene([(0, 3)] * cameras).hide(0, 0, 1, slice(17, 21))
    scene.tracks[1].points[::2, 9:13, 1] += 25
    lenses = [replace(camera.lens, focal_sd=0.0 if is_plain else 0.2) for camera in scene.rig]
    tracks = [track.normalised(lens.normalise) for track, lens in zip(scene.tracks, lenses, strict=True)]
    true = RigGeometry.from_rig(scene.rig, lenses, time_s=3.0)
    problem = RigProblem(
        Correspondences.at(tracks, true.offsets_s, np.linspace(0.4, 2.6, samples)), LensPrior.of(lenses)
    )
    step = rng.normal(0, 0.003, (cameras, STEP_SIZE))
    if is_plain:
        step[:, LENS] = step[:, DRIFT] = 0
        return problem, true.stepped(step)

    step[:, LENS] += [0.02, -0.15, 0.01, -0.01]
    points = rng.uniform([-2, 1, 0], [2, 3, 2], (20, 3))
    matches = BackgroundMatches(np.stack([each.lens.normalise(each.project(points)) for each in scene.rig[:2]]), 0.003)
    frames = {
        camera: ManhattanFrame(rotation, np.zeros(4), 50 * np.eye(FRAME_STEP_SIZE), rng.normal(size=FRAME_STEP_SIZE))
        for camera, rotation in enumerate(true.rotations)
    }
    problem = replace(
        problem,
        samples=replace(problem.samples, labels=np.arange(len(problem.samples)) % 2),
        background=BackgroundConstraints((matches,), RoomEdges(frames, (0, 1))),
        floor=np.array([0.01, -0.02, 0.03]),
        drift_sd=np.full((cameras, 3), 0.004),
    )
    if cameras > 2:  # the last joins a rig that is known
        known = RigEstimate(true, 0.02**2 * np.eye(step.size)).without(np.arange(cameras) == cameras - 1)
        problem = replace(problem, prior=known)
    return problem, true.stepped(step)


def after_a_step(cost, state):
    """So that the sways, the biases and the priors' residuals are not zero."""
    _, information, gradient = cost.linearise(state)
    return cost.stepped(state, -0.3 * np.linalg.solve(information, gradient))


@pytest.mark.parametrize(("cameras", "is_plain"), [(2, True), (2, False), (3, False)])
@pytest.mark.parametrize("is_settled", [False, True])
def test_the_gradient_is_that_of_the_cost_even_with_outliers(cameras, is_plain, is_settled):
    cost = RigCost(*problem_and_start(cameras, 8, is_plain))
    state = after_a_step(cost, cost.settle(cost.start) if is_settled else cost.start)
    value, _, gradient = cost.linearise(state)
    assert value == pytest.approx(cost.cost(state))

    def cost_after(step):
        """The joints follow the step, but do not take the long one of their own."""
        return cost.cost(cost.bundle.with_own_steps(cost.stepped(state, step), -cost.schur.own_steps(0 * step)))

    columns = np.r_[: cost.unknowns.biases.start, cost.unknowns.biases.start : len(gradient) : 7]
    steps = STEP * np.eye(len(gradient))[columns]
    differences = [(cost_after(step) - cost_after(-step)) / (2 * STEP) for step in steps]
    is_turn = np.isin(np.nonzero(cost.unknowns.free)[1], np.r_[ROTATION, DRIFT])
    is_turn = np.pad(is_turn, (0, len(columns) - len(is_turn)))
    assert 2 * gradient[columns][~is_turn] == pytest.approx(np.compress(~is_turn, differences), rel=0.005, abs=0.5)
    # A rotation's Jacobian leaves out what the drift has turned the camera by since the sample: here, about a degree.
    allowed = 0.5 if is_plain else 0.01 * np.abs(np.compress(is_turn, differences)).max()
    assert 2 * gradient[columns][is_turn] == pytest.approx(np.compress(is_turn, differences), rel=0.005, abs=allowed)


@pytest.mark.parametrize("cameras", [2, 3])
def test_the_bundles_normal_equations_are_those_of_its_residuals_jacobian(cameras):
    cost = RigCost(*problem_and_start(cameras, 3))
    state = after_a_step(cost, cost.settle(cost.start))
    state = state._replace(geometry=replace(state.geometry, drifts=np.zeros((cameras, 3))))
    bundle, unknowns, options = cost.bundle, cost.unknowns, BundleOptions()
    shared = unknowns.biases.stop
    own = state.points[0].size + state.sways[0].size

    def residuals(step):
        cameras_step = np.zeros(unknowns.free.shape)
        cameras_step[unknowns.free] = step[: unknowns.lengths.start]
        lengths_m, biases_m = state.person.lengths_m.copy(), state.person.biases_m.copy()
        lengths_m[:, bundle.bones] += step[unknowns.lengths].reshape(len(lengths_m), -1)
        biases_m[:, :, bundle.joints] += step[unknowns.biases].reshape(len(biases_m), cameras, -1, 2)
        floor = state.person.floor + step[unknowns.floor]
        person = replace(state.person, lengths_m=lengths_m, biases_m=biases_m, floor=floor)
        moved = state._replace(geometry=state.geometry.stepped(cameras_step), person=person)
        return bundle.residuals(bundle.with_own_steps(moved, step[shared:].reshape(-1, own)))

    def flat(parts):
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    size = shared + len(state.points) * own
    at, weight = residuals(np.zeros(size)), CauchyLoss(options.outlier_sd).weight
    of_keypoints = weight((at.keypoints**2).sum(-1)).repeat(2, -1)
    robust = flat([of_keypoints, weight(at.bones**2), weight(at.floor**2), np.ones_like(at.sways)])
    root = np.sqrt(bundle.weights[:, None] * robust)
    transposed = np.array([(root * (flat(residuals(step)) - flat(at))).ravel() / 1e-7 for step in 1e-7 * np.eye(size)])
    damping = np.tile(np.arange(own) < state.points[0].size, len(state.points)) / options.step_sd_m**2
    dense = transposed @ transposed.T + np.diag(np.append(np.zeros(shared), damping / cost.start.person.size**2))
    dense = np.column_stack([dense, transposed @ (root * flat(at)).ravel()])
    reduced = dense[:shared] - dense[:shared, shared:-1] @ np.linalg.solve(dense[shared:, shared:-1], dense[shared:])

    _, schur = bundle.linearise(state, unknowns)
    scales = np.sqrt(dense.diagonal()[:shared]) + 1e-3
    assert np.abs((schur.information - reduced[:, :shared]) / np.outer(scales, scales)).max() < 1e-3
    assert np.abs((schur.gradient - reduced[:, -1]) / scales).max() < 1e-3
