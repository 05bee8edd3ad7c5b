"""Fit a stereo geometry to a moving person: the views must agree, and the bones must keep their lengths.

Agreement alone hardly fixes the angle between the cameras or their focal lengths, because a person is small in
the picture. A wrong angle stretches depth, though, so bones would change length as they turn (Grund et al.,
"ElliPose"). Lengths here are those of an average adult: scale is settled elsewhere.
"""

from dataclasses import dataclass

import numpy as np

from body import bones
from calib.geometry.stereo import STEP_SIZE, StereoGeometry
from calib.selfcal.problem import StereoProblem
from calib.selfcal.stereo_cost import TYPICAL, CostModel
from stereomocap_base.arrays import Array


@dataclass(frozen=True, eq=False)
class StereoFit:
    """A geometry with its `covariance` over steps, and what it makes of the person and the detector.

    `noise_m` (joint,) is each joint's scatter and `shake_m` that shared by all the joints of a moment. `cost` is
    comparable between fits of the same evidence that were not adapted. `agreement` is the share of joints whose
    views agree, and `variety` the number of different moments.
    """

    stereo: StereoGeometry
    covariance: Array
    build: bones.BoneLengths
    baseline_m: float
    noise_m: Array
    shake_m: float
    cost: float
    agreement: float
    variety: float


# Two views of a joint agree if they are this near at the person: about twice a keypoint's error.
AGREEMENT_M = 0.045


def rough_cost(evidence: StereoProblem, stereo: StereoGeometry) -> float:
    """The cost of a geometry as it stands."""
    model = CostModel(evidence)
    return model.cost(stereo, stereo, model.first_unknowns(stereo))


def fit_stereo(evidence: StereoProblem, start: StereoGeometry, iterations: int = 10, adapt: bool = True) -> StereoFit:
    """Robust Levenberg-Marquardt from `start`. With `adapt`, the noise is learned from the data on the way."""
    model, stereo = CostModel(evidence), start
    unknowns = model.first_unknowns(stereo)
    damping, cost = 1e-5, model.cost(stereo, start, unknowns)
    for iteration in range(iterations):
        if adapt and iteration in (1, 3):
            model.adapt(stereo, unknowns)
            cost = model.cost(stereo, start, unknowns)
        matrix, gradient = model.normal_equations(stereo, start, unknowns)
        moved = 0.0
        for _ in range(4):
            step = -np.asarray(np.linalg.solve(matrix + damping * np.diag(matrix.diagonal()), gradient), float)
            step /= max(1.0, np.abs(step[:STEP_SIZE]).max() / 0.3)
            trial, trial_unknowns = stereo.stepped(step[:STEP_SIZE]), unknowns + step
            trial_unknowns[:STEP_SIZE] = 0
            trial_cost = model.cost(trial, start, trial_unknowns)
            if trial_cost < cost:
                stereo, unknowns, cost, moved = trial, trial_unknowns, trial_cost, np.abs(step[:STEP_SIZE]).max()
                damping /= 10
                break
            damping = max(damping, 1e-5) * 20
        if moved < np.radians(evidence.options.settled_deg) and iteration >= adapt:
            break

    covariance = np.asarray(np.linalg.inv(matrix), float)
    observed = model.observe(stereo)
    steadied = np.abs(observed.epipolar[0] - unknowns[model.shakes, None])[model.both]
    return StereoFit(
        stereo,
        covariance[:STEP_SIZE, :STEP_SIZE],
        _build(TYPICAL.lengths_m + unknowns[model.bones], covariance[model.bones, model.bones]),
        observed.baseline.item(),
        model.noise_m,
        model.shake_m,
        cost,
        float((steadied < AGREEMENT_M).mean()),
        model.variety,
    )


def _build(lengths_m: Array, covariance: Array) -> bones.BoneLengths:
    """Left and right made equal: their difference is more the detector's than the person's."""
    share = bones.SAME_KIND / covariance.diagonal()
    share /= share.sum(1, keepdims=True)
    sd_m = np.sqrt((share @ covariance @ share.T).diagonal())
    return bones.BoneLengths(np.maximum(share @ lengths_m, 0.3 * TYPICAL.lengths_m), sd_m)
