"""When to ask the detector for background features. Each set costs as much as dozens of frames, so it is seldom."""

from dataclasses import dataclass

from calib.background.features import ImageFeatures
from calib.selfcal.background_fusion import shares_background
from calib.selfcal.solve import CalibrationResult
from capture.detection import Detail


@dataclass(frozen=True)
class SchedulerOptions:
    # Seconds of a person in both views at which each pair of pictures is due. As they move, more background shows.
    due_s: tuple[float, ...] = (1.7, 4.6, 11.0)
    notice_s: float = 1.0  # a picture is asked for this long before it is due
    tries_at_edges: int = 2  # a background that has shown no Manhattan frame by then has none


class BackgroundFeatureScheduler:
    """Edges are asked for at once, and points only when a fit shows that the cameras share their background."""

    def __init__(self, options: SchedulerOptions) -> None:
        self._options = options
        self._pictures: tuple[list[ImageFeatures], list[ImageFeatures]] = ([], [])
        self._added = [0, 0]
        self._pairs_taken = 0
        self._is_shared = False
        self._has_rotation = False

    def wanted(self, camera: int, together_s: float) -> Detail | None:
        options = self._options
        count = len(self._pictures[camera])
        if count == 0:
            return Detail.EDGES
        is_due = count < len(options.due_s) and together_s > options.due_s[count] - options.notice_s
        if self._is_shared:
            return Detail.POINTS if is_due or self._needs_retaking(camera) else None
        return Detail.EDGES if is_due and not self._has_rotation and count < options.tries_at_edges else None

    def add(self, camera: int, picture: ImageFeatures) -> None:
        pictures = self._pictures[camera]
        if self._needs_retaking(camera):
            pictures.pop()
        if len(pictures) < len(self._options.due_s):
            pictures.append(picture)
            self._added[camera] += 1

    def has_new_pair(self, together_s: float) -> bool:
        """Whether there is a pair of pictures that no solve has seen."""
        return together_s >= self._options.due_s[0] and min(self._added) > self._pairs_taken

    def take_pairs(self) -> tuple[tuple[ImageFeatures, ...], ...]:
        self._pairs_taken = min(self._added)
        return tuple(zip(*self._pictures, strict=False))

    def note_result(self, result: CalibrationResult) -> None:
        self._is_shared = shares_background(result.fit)
        self._has_rotation = result.background.rotation is not None

    def _needs_retaking(self, camera: int) -> bool:
        """A picture that lacks points is taken again, but only once: a bare wall has none."""
        pictures = self._pictures[camera]
        return self._is_shared and 0 < len(pictures) == self._added[camera] and len(pictures[-1].points) == 0
