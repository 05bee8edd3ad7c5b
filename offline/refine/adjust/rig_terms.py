"""What is known of the cameras besides the body: a knocked one stays near its place, and the background must agree."""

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
    cameras: GlobalParameters,
    columns: Indices,
    residuals: Callable[[], Array],
    loss: RobustLoss | None = None,
) -> None:
    """A term in a few global parameters, with its Jacobian by differences."""
    start = cameras.values[columns]
    values = []
    for step in difference_steps(len(columns)):
        cameras.values[columns] = start + step
        values.append(residuals())
    cameras.values[columns] = start
    root = np.sqrt(loss.weight(values[0] ** 2)) if loss else 1.0
    normal.add_shared(columns, (forward_differences(np.array(values)) * root).T, values[0] * root)


def add_knocks(normal: NormalEquations, cameras: GlobalParameters, options: AdjustOptions) -> None:
    """A knock turns a camera, and moves it a little."""
    for number in range(1, len(cameras.shots)):
        if cameras.shots[number].index == cameras.shots[number - 1].index:

            def moved(number: int = number) -> Array:
                return (cameras.camera(number).centre - cameras.camera(number - 1).centre) / options.knock_shift_m

            _add(
                normal,
                cameras,
                cameras.poses[number - 1 : number + 1].ravel(),
                moved,
                CauchyLoss(options.rig_outlier_sd),
            )


def add_background(
    normal: NormalEquations,
    cameras: GlobalParameters,
    background: BackgroundConstraints,
    time_s: float,
    options: AdjustOptions,
) -> None:
    """Background points lie on their epipolar lines, and the cameras are rotated as the edges show, at `time_s`."""
    numbers = cameras.shots_at(time_s)[:2]
    columns = np.append(cameras.poses[numbers], [*cameras.zooms[:2], *cameras.centres[:2].ravel()])
    matches, rotation = background.matches, background.rotation
    if matches and rotation and not normal.free[cameras.centres].any():
        matches = replace(matches, sd=max(matches.sd, options.least_match_noise))
    if rotation:
        rotation = replace(rotation, whitening=options.turn_weight * rotation.whitening)

    def residuals() -> Array:
        a, b = map(cameras.camera, numbers)
        b_from_a = RelativePose(b.rotation @ a.rotation.T, b.from_world(a.centre))
        centred = matches and replace(matches, points=matches.points - cameras.values[cameras.centres[:2, None]])
        return BackgroundConstraints(centred, rotation).residuals(b_from_a, np.exp(cameras.values[cameras.zooms[:2]]))

    _add(normal, cameras, columns, residuals)
