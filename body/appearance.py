"""What tells two people apart: the colours of their clothes, and their build.

Each difference is given in units of what one person usually differs from themselves by, and is NaN if unknown.
"""

import numpy as np

from body import bones
from stereomocap_base.arrays import Array, is_known, nan_quantile, nan_to_zero

# The parts whose colours are kept, each as the mean logarithm of (red, green, blue).
PARTS = ("trunk", "thighs", "shins")
# Light and shade change a colour's brightness by this, as a logarithm, and its hue by much less.
BRIGHTNESS_SD = 0.15
HUE_SD = 0.05
# Two cameras' white balance differs by this much more.
OTHER_CAMERA_FACTOR = 1.6
# One person's measured size, and each long bone besides, varies by these shares between one spell in view and the next.
SIZE_SD = 0.035
PROPORTION_SD = 0.06


def colour_difference(a: Array | None, b: Array | None, is_same_camera: bool = True) -> float:
    """Of colours (part, rgb). A brightness that all parts have in common is the light's, and counts for little."""
    if a is None or b is None or not (known := is_known(a - b)).any():
        return np.nan
    change = (a - b)[known]
    brightness = change.mean(1)
    hue = np.sqrt(((change - brightness[:, None]) ** 2).sum(1) / 2).max()
    squared = (np.ptp(brightness) / BRIGHTNESS_SD) ** 2 + (hue / HUE_SD) ** 2
    if is_same_camera:
        return float(np.sqrt(squared + (np.abs(brightness).min() / (3 * BRIGHTNESS_SD)) ** 2))
    return float(np.sqrt(squared)) / OTHER_CAMERA_FACTOR


def blended(usual: Array | None, now: Array | None, share: float) -> Array | None:
    """A running mean of colours, in which a part that is not seen stays as it was."""
    if usual is None or now is None:
        return now if usual is None else usual
    return np.where(np.isnan(usual), now, usual + share * nan_to_zero(now - usual))


def usual_colours(every: list[Array | None]) -> Array | None:
    """The median of those that are known."""
    known = [each for each in every if each is not None]
    return nan_quantile(np.array(known)) if known else None


def build_difference(a: Array, b: Array) -> float:
    """Of bone lengths (bone,) in one scale, NaN where not measured."""
    ratios = np.log(a / b)[bones.LONG]
    size = nan_quantile(ratios)
    return float(np.hypot(size / SIZE_SD, nan_quantile(np.abs(ratios - size), 0.7) / PROPORTION_SD))
