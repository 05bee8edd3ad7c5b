"""Smooths the body filter's output without making it lag.

It is a complementary filter: the output y follows the filter's velocity v, and is drawn to its position p.

    y' = p' + exp(-dt / tau) (y + v dt - p')

A revision of the rig or the world moves p though the person has not moved. That shift fades in over a longer time.
Last, the limbs and feet are drawn to the lengths that the filter expects, which takes out the jitter along them.
"""

from dataclasses import dataclass

import numpy as np

from body import bones
from body.skeleton import BODY
from stereomocap_base.arrays import Array, nan_to_zero
from stereomocap_base.vectors import length

_STIFF = bones.named(*bones.LIMB_KINDS, "hips", "heel", "instep", "sole")
_STARTS = bones.STARTS[_STIFF]
_ENDS = bones.ENDS[_STIFF]
# (joint, stiff bone): what share of a bone's excess each end takes in one pass. The outer end takes more.
_SHARES = 0.5 * np.eye(len(BODY))[:, _ENDS] - 0.35 * np.eye(len(BODY))[:, _STARTS]


@dataclass(frozen=True)
class SmootherOptions:
    correction_tau_s: float = 0.034  # with two views. More give less jitter, and it shrinks by their number less one.
    revision_tau_s: float = 0.25
    farthest_m: float = 1.0  # a revision by more is another world altogether, and is not faded in
    most_stretch: float = 0.5  # a bone that is far too short has little direction, so it grows by only this share


class OutputSmoother:
    def __init__(self, options: SmootherOptions) -> None:
        self._options = options
        self._time_s = -np.inf
        self._points = np.zeros((len(BODY), 3))
        self._revision = np.zeros((len(BODY), 3))

    def revise(self, shift: Array) -> None:
        """The filter's joints were moved by `shift` (joint, xyz), though the person was not."""
        self._points = self._points + shift
        self._revision = self._revision - shift
        if np.median(length(shift)) > self._options.farthest_m:
            self._revision[:] = 0

    def smooth(self, time_s: float, points: Array, velocities: Array, lengths_m: Array, views: int = 2) -> Array:
        """`points` is NaN where unknown, `lengths_m` is (bone,), and `views` counts the cameras in use."""
        options = self._options
        step_s = min(max(time_s - self._time_s, 0.0), 10.0)
        self._time_s = time_s
        behind = nan_to_zero(self._points + step_s * velocities - points)
        self._points = points + behind * np.exp(-step_s * max(views - 1, 1) / options.correction_tau_s)
        self._revision = self._revision * np.exp(-step_s / options.revision_tau_s)
        output = self._points + self._revision
        for _ in range(3):
            vectors = output[_STARTS] - output[_ENDS]
            excess = 1 - lengths_m[_STIFF] / np.maximum(length(vectors), 1e-3)
            output = output + _SHARES @ nan_to_zero(vectors * np.maximum(excess, -options.most_stretch)[:, None])
        return output
