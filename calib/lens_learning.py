"""What a take teaches of a lens, given what was remembered of it before.

A take's estimate already holds the memory, as its prior. The take's own information is the rest:

    1 / own² = 1 / sd² - w / remembered_sd²,

where w is the weight that the prior's Cauchy loss left to the memory. Takes share their detector's biases, and often
their room and person, so their information is never added up. A memory is only as sure as the surest take
that agreed with it.
"""

import numpy as np

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_correction import FOCAL
from calib.geometry.lens_prior import OUTLIER_SD, RememberedLens, correction_sd
from stereomocap_base.arrays import Array
from stereomocap_base.losses import CauchyLoss

# A take is worth remembering if it alone cuts the focal length's deviation to this share of a plain guess's.
CLEARLY_SURER = 0.5
# One whose deviation is this many times a memory's adds next to nothing to it.
MUCH_VAGUER = 2.0
# An estimate gets this many of a memory's deviations away from it only on strong evidence.
OVERRULED_SD = 3.0


def is_overruled(remembered: RememberedLens, correction: Array) -> bool:
    """Whether a take that started from the memory found a clearly different focal length."""
    return bool(abs(correction[FOCAL] - remembered.correction[FOCAL]) > OVERRULED_SD * remembered.sd[FOCAL])


def learnt(guess: Intrinsics, found: RememberedLens, remembered: RememberedLens | None) -> RememberedLens | None:
    """What to remember after a take `found` that correction of `guess`. None leaves the memory as it is."""
    plain_sd = correction_sd(guess)
    information = found.sd**-2
    if remembered:
        distances = (found.correction - remembered.correction) / remembered.sd
        information = information - CauchyLoss(OUTLIER_SD).weight(distances @ distances) / remembered.sd**2
    own_sd = np.maximum(information, plain_sd**-2) ** -0.5
    if own_sd[FOCAL] > CLEARLY_SURER * plain_sd[FOCAL]:
        return None
    if remembered is None or is_overruled(remembered, found.correction):
        return RememberedLens(found.correction, np.maximum(own_sd, found.sd))
    if own_sd[FOCAL] > MUCH_VAGUER * remembered.sd[FOCAL]:
        return None
    return RememberedLens(found.correction, np.minimum(own_sd, remembered.sd))
