"""What is known of the cameras besides the body: a bumped one stays near its place, and the background agrees."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib.background.constraints import BackgroundConstraints
from calib.geometry.two_view import RelativePose
from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.options import AdjustOptions
from offline.refine.adjust.state import GlobalParameters
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.least_squares import difference_steps, forward_differences
from stereomocap_base.losses import CauchyLoss, RobustLoss


def _add(
    normal: NormalEquations,
    parameters: GlobalParameters,
    columns: Indices,
    residuals: Callable[[], Array],
    loss: RobustLoss | None = None,
) -> None:
    """A term in a few global parameters, with its Jacobian by differences."""
    start = parameters.values[columns]
    values = []
    for step in difference_steps(len(columns)):
        parameters.values[columns] = start + step
        values.append(residuals())
    parameters.values[columns] = start
    root = np.sqrt(loss.weight(values[0] ** 2)) if loss else 1.0
    normal.add_global(columns, (forward_differences(np.array(values)) * root).T, values[0] * root)


def add_bumps(normal: NormalEquations, parameters: GlobalParameters, options: AdjustOptions) -> None:
    """A bump rotations a camera, and moves it a little."""
    for number in range(1, len(parameters.segments)):
        if parameters.segments[number].index == parameters.segments[number - 1].index:

            def moved(number: int = number) -> Array:
                return (parameters.camera(number).centre - parameters.camera(number - 1).centre) / options.bump_shift_m

            _add(
                normal,
                parameters,
                parameters.poses[number - 1 : number + 1].ravel(),
                moved,
                CauchyLoss(options.bump_outlier_sd),
            )


def add_background(
    normal: NormalEquations,
    parameters: GlobalParameters,
    background: BackgroundConstraints,
    time_s: float,
    options: AdjustOptions,
) -> None:
    """Background points lie on their epipolar lines, and the cameras are rotated as the edges show, at `time_s`."""
    numbers = parameters.segments_at(time_s)[:2]
    columns = np.append(parameters.poses[numbers], [*parameters.focal_scales[:2], *parameters.centres[:2].ravel()])
    matches = background.matches
    rotation = background.rotation
    if matches and rotation and not normal.free[parameters.centres].any():
        matches = replace(matches, sd=max(matches.sd, options.least_match_noise))
    if rotation:
        rotation = replace(rotation, whitening=options.rotation_weight * rotation.whitening)

    def residuals() -> Array:
        a, b = map(parameters.camera, numbers)
        b_from_a = RelativePose(b.rotation @ a.rotation.T, b.from_world(a.centre))
        centred = matches and replace(matches, points=matches.points - parameters.values[parameters.centres[:2, None]])
        return BackgroundConstraints(centred, rotation).residuals(
            b_from_a, np.exp(parameters.values[parameters.focal_scales[:2]])
        )

    _add(normal, parameters, columns, residuals)
