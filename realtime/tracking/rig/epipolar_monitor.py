"""Tests whether each camera's view still fits the rig."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from body.keypoints import INLIER_M
from calib.geometry.rig_geometry import RigGeometry
from calib.selfcal.correspondences import Correspondences
from stereomocap_base.arrays import Array, Mask, nan_quantile


class Consistency(IntEnum):
    """Whether a view fits the rig, from the best to the worst."""

    CONSISTENT = auto()
    SUSPECT = auto()  # the latest samples do not, which may be a detector's gross error
    INCONSISTENT = auto()  # they have not for long enough to doubt the rig


@dataclass(frozen=True)
class MonitorOptions:
    # The views are inconsistent once the median innovation has exceeded this, and so many sways, for this long.
    raise_m: float = 0.05
    sways: float = 2.5
    raise_s: float = 0.35
    clear_m: float = 0.03


class EpipolarMonitor:
    """A test of the rig filter's innovations, with hysteresis.

    `since_s` is the time from which the views have been inconsistent, or None.
    """

    def __init__(self, options: MonitorOptions) -> None:
        self._options = options
        self.clear()

    def clear(self) -> None:
        self.since_s: float | None = None
        self.suspect_s = 0.0

    @property
    def consistency(self) -> Consistency:
        if self.since_s is not None:
            return Consistency.INCONSISTENT
        return Consistency.SUSPECT if self.suspect_s > 0 else Consistency.CONSISTENT

    def add(self, innovation_m: float, sway_m: float, elapsed_s: float, time_s: float) -> None:
        options = self._options
        if innovation_m > options.raise_m + options.sways * sway_m:
            self.suspect_s += min(elapsed_s, 0.9 * options.raise_s)  # so that one sample is never enough
        else:
            self.suspect_s = 0.0
        if innovation_m < options.clear_m + sway_m:
            self.since_s = None
        elif self.since_s is None and self.suspect_s > options.raise_s:
            # The first of those samples may be from before the change, so it is left out.
            self.since_s = time_s - self.suspect_s + options.raise_s / 2


class ViewMonitors:
    """An `EpipolarMonitor` for each camera."""

    def __init__(self, cameras: int, options: MonitorOptions) -> None:
        self._monitors = [EpipolarMonitor(options) for _ in range(cameras)]

    def clear(self) -> None:
        for monitor in self._monitors:
            monitor.clear()

    def is_inconsistent(self, camera: int) -> bool:
        return self._monitors[camera].since_s is not None

    @property
    def inconsistent(self) -> Mask:
        return np.array([monitor.since_s is not None for monitor in self._monitors])

    @property
    def consistent(self) -> Mask:
        return np.array([monitor.consistency is Consistency.CONSISTENT for monitor in self._monitors])

    @property
    def are_all_consistent(self) -> bool:
        return all(monitor.consistency is Consistency.CONSISTENT for monitor in self._monitors)

    @property
    def since_s(self) -> float:
        """When the last of the inconsistent views became so."""
        return max(monitor.since_s for monitor in self._monitors if monitor.since_s is not None)

    @property
    def suspect_s(self) -> float:
        return max(monitor.suspect_s for monitor in self._monitors)

    def consistency(self, cameras: Mask) -> Consistency:
        """That of the second best of these cameras and the inconsistent ones, as two are enough."""
        found = [self._monitors[camera].consistency for camera in np.flatnonzero(cameras | self.inconsistent)]
        return sorted(found or [Consistency.CONSISTENT])[:2][-1]

    def add(self, samples: Correspondences, geometry: RigGeometry, sway_m: Array, elapsed_s: float) -> float | None:
        """Returns the usual camera's epipolar error at the person, if any camera has one."""
        errors_m = np.fmin.reduce(nan_quantile(samples.intersect(geometry, INLIER_M)[1], axis=2))
        errors_m[samples.seen.any((0, 2)) & np.isnan(errors_m)] = np.inf  # its rays meet no others
        if np.isnan(errors_m).all():
            return None
        for camera in np.flatnonzero(~np.isnan(errors_m)):
            self._monitors[camera].add(errors_m[camera], sway_m.max(), elapsed_s, float(samples.time_s[-1]))
        return float(nan_quantile(errors_m.clip(max=1.0)))
