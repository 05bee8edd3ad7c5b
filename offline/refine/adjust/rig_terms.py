"""What is known of the cameras besides the body: a bump rotates a camera, and moves it only a little."""

import numpy as np

from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.options import AdjustOptions
from offline.refine.adjust.state import GlobalParameters
from stereomocap_base.least_squares import difference_steps, forward_differences
from stereomocap_base.losses import CauchyLoss


def add_bumps(normal: NormalEquations, parameters: GlobalParameters, options: AdjustOptions) -> None:
    """The shift of a camera from each of its segments to the next, with its Jacobian by differences."""
    for number in range(1, len(parameters.segments)):
        if parameters.segments[number].index != parameters.segments[number - 1].index:
            continue
        columns = parameters.poses[number - 1 : number + 1].ravel()
        start = parameters.values[columns]
        shifts = []
        for step in difference_steps(len(columns)):
            parameters.values[columns] = start + step
            shifts.append(parameters.camera(number).centre - parameters.camera(number - 1).centre)
        parameters.values[columns] = start
        values = np.array(shifts) / options.bump_shift_m
        root = np.sqrt(CauchyLoss(options.bump_outlier_sd).weight(values[0] ** 2))
        normal.add_global(columns, (forward_differences(values) * root).T, values[0] * root)
