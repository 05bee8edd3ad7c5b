"""Catches a joint that has settled on the wrong side of its bone, where each view alone finds it nearly right."""

from dataclasses import dataclass

import numpy as np

from body.frames import cross, is_known, length, unit
from body.skeleton import JOINT_COUNT, Array, Mask
from realtime.joints import seeding
from realtime.observation import Observation
from realtime.stage import Stage


@dataclass(frozen=True)
class AuditOptions:
    every_s: float = 0.12
    strikes: int = 4  # in a row, which outlasts a detector's gross errors
    # A joint is astray by `astray_m` plus `bias_m`, a view's lasting error, magnified as the cameras' angle does.
    astray_m: float = 0.05
    bias_m: float = 0.025


class Audit:
    def __init__(self, options: AuditOptions) -> None:
        self._options, self._checked_s = options, -np.inf
        self._strikes = np.zeros(JOINT_COUNT, int)

    def astray(self, points: Array, views: list[Observation], time_s: float, stage: Stage) -> Mask:
        """The joints of `points` that have long been far from where the views, triangulated, agree that they are."""
        options = self._options
        if len(views) < 2 or time_s - self._checked_s < options.every_s:
            return np.zeros(JOINT_COUNT, bool)
        self._checked_s, agreed = time_s, seeding.agreed(stage, views)
        sine = length(cross(*(unit(points - stage.cameras[view.camera].centre) for view in views[:2])))
        far = length(agreed - points) > options.astray_m + options.bias_m / np.maximum(sine, 0.05)
        self._strikes = (self._strikes + far) * (far | ~is_known(agreed))
        astray = self._strikes >= options.strikes
        self._strikes[astray] = 0
        return np.asarray(astray)
