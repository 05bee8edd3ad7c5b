"""When to ask the detector for background features. Each set costs as much as dozens of frames, so it is seldom."""

from dataclasses import dataclass

import numpy as np

from calib.background.features import ImageFeatures
from calib.selfcal.background_fusion import shares_background
from calib.selfcal.task import CalibrationResult, Pictures
from capture.detection import Detail


@dataclass(frozen=True)
class SchedulerOptions:
    # Seconds of a person in a camera's view and another's at which each picture is due. As they move, more shows.
    due_s: tuple[float, ...] = (1.7, 4.6, 11.0)
    notice_s: float = 1.0  # a picture is asked for this long before it is due
    tries_at_edges: int = 2  # a background that has shown no Manhattan frame by then has none


class BackgroundFeatureScheduler:
    """Edges are asked for at once, and points only when a fit shows that a camera shares its background.

    `used` counts each camera's pictures that a fit has taken in.
    """

    def __init__(self, cameras: int, options: SchedulerOptions) -> None:
        self._options = options
        self._pictures: list[list[ImageFeatures]] = [[] for _ in range(cameras)]
        self._is_shared = np.zeros(cameras, bool)
        self._is_aligned = np.zeros(cameras, bool)
        self.used = (0,) * cameras

    def wanted(self, camera: int, together_s: float) -> Detail | None:
        options = self._options
        pictures = self._pictures[camera]
        if not pictures:
            return Detail.EDGES
        is_due = len(pictures) < len(options.due_s) and together_s > options.due_s[len(pictures)] - options.notice_s
        if self._is_shared[camera]:
            return Detail.POINTS if is_due or len(pictures) == 1 else None
        return (
            Detail.EDGES if is_due and not self._is_aligned[camera] and len(pictures) < options.tries_at_edges else None
        )

    def add(self, camera: int, picture: ImageFeatures) -> None:
        if len(self._pictures[camera]) < len(self._options.due_s):
            self._pictures[camera].append(picture)

    @property
    def pictures(self) -> Pictures:
        return tuple(map(tuple, self._pictures))

    def note_result(self, result: CalibrationResult) -> None:
        self._is_shared = shares_background(result.fit.geometry).max(1)
        self._is_aligned = np.isin(np.arange(len(self._pictures)), result.background.edges.aligned)
        self.used = result.pictures_used or self.used
