"""The unit of a calibration that is given with photos, from the size that it gives the person."""

from collections.abc import Sequence

import numpy as np

from body import bones
from body.keypoints import LEAST_CONFIDENCE, Person
from calib.geometry import triangulate
from calib.geometry.camera import Rig
from calib.io.units import UNITS_M, first_guess, in_metres
from stereomocap_base.arrays import nan_quantile
from stereomocap_base.findings import Finding, Severity, Warn
from stereomocap_base.vectors import length

# Two photos show one person if the typical keypoint's rays pass this near, as a share of the person's height.
AGREEING_SHARE = 0.05
# Nobody is this many times taller or shorter than is expected.
WIDEST_SIZE_RATIO = 1.8


def rig_in_metres(rig: Rig, people: Sequence[Sequence[Person]], height_m: float | None, warn: Warn) -> Rig:
    """`people` are those in each photo, the most prominent first. One photo tells nothing of the unit."""
    heights = [_height(rig, people[0][0], other) for others in people[1:] for other in others]
    height = next((each for each in heights if each), None)
    if height is None:
        unit = first_guess(rig)
        reason = "the cameras' places"
    else:
        unit_m = (height_m or bones.AVERAGE_HEIGHT_M) / height
        misfits = {name: abs(np.log(unit_m / each_m)) for name, each_m in UNITS_M.items()}
        unit = min(misfits, key=misfits.__getitem__)
        reason = "the person's size"
        if misfits[unit] > np.log(WIDEST_SIZE_RATIO):
            message = f"the calibration is in no usual unit: by the person's size, its unit is {unit_m:.3g} m"
            warn(Finding("calibration_unit", message))
            return in_metres(rig, unit_m)
    if unit != "metres":
        warn(Finding("calibration_unit", f"the calibration is taken to be in {unit}, from {reason}", Severity.NOTICE))
    return in_metres(rig, UNITS_M[unit])


def _height(rig: Rig, first: Person, second: Person) -> float | None:
    """In the rig's unit; None unless the two are one person."""
    pixels = np.stack(
        [np.where(each.confidence[:, None] >= LEAST_CONFIDENCE, each.points, np.nan) for each in (first, second)]
    )
    points = triangulate.linear(rig, pixels)
    height = float(nan_quantile(bones.lengths(points)[bones.LONG] / bones.SHARES[bones.LONG]))
    misses = length(rig[0].project(points) - pixels[0]) * rig[0].lens.metres_per_px(rig[0].from_world(points))
    return height if nan_quantile(misses) < AGREEING_SHARE * height else None
