"""Takes the kicks out of the body filter's output without making it lag, and gives limbs their length."""

from dataclasses import dataclass

import numpy as np

from body import bones
from body.skeleton import BODY
from stereomocap_base.arrays import Array, nan_to_zero
from stereomocap_base.vectors import length

LIMBS = np.flatnonzero(bones.LIMBS)
# (joint, limb bone): how a bone's excess is shared between its ends. The outer end takes most, with what it carries.
_SHARES = np.zeros((len(BODY), len(LIMBS)))
_SHARES[bones.STARTS[LIMBS], np.arange(len(LIMBS))], _SHARES[bones.ENDS[LIMBS], np.arange(len(LIMBS))] = -0.35, 0.65


@dataclass(frozen=True)
class EasingOptions:
    correction_s: float = 0.035  # a frame's correction of a position is spread over about this long
    revision_s: float = 0.25  # and a revision of the rig or the world, over this
    farthest_m: float = 1.0  # a revision by more is another world altogether, and is not eased
    most_stretch: float = 0.5  # a limb that is far too short has little direction, so it grows by only this share


class OutputSmoother:
    """The output moves with the filter's velocities, and is drawn to its positions."""

    def __init__(self, options: EasingOptions) -> None:
        self._options, self._time_s = options, -np.inf
        self._points, self._revision = np.zeros((2, len(BODY), 3))

    def revise(self, shift: Array) -> None:
        """The filter's joints were moved by `shift` (joint, xyz), though the person was not."""
        self._points, self._revision = self._points + shift, self._revision - shift
        if np.median(length(shift)) > self._options.farthest_m:
            self._revision[:] = 0

    def ease(self, time_s: float, points: Array, velocities: Array, bone_lengths: bones.BoneLengths) -> Array:
        """`points` is NaN where unknown."""
        options, step_s = self._options, min(max(time_s - self._time_s, 0.0), 10.0)
        behind = nan_to_zero(self._points + step_s * velocities - points) * np.exp(-step_s / options.correction_s)
        self._points, self._time_s = points + behind, time_s
        self._revision = self._revision * np.exp(-step_s / options.revision_s)
        eased = self._points + self._revision
        for _ in range(2):
            limbs = eased[bones.STARTS[LIMBS]] - eased[bones.ENDS[LIMBS]]
            excess = np.maximum(1 - bone_lengths.mean_m[LIMBS] / np.maximum(length(limbs), 1e-3), -options.most_stretch)
            eased = eased + _SHARES @ nan_to_zero(limbs * excess[:, None])
        return eased
