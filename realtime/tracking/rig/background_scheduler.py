"""Both cameras' descriptions of the room. Each costs as much as dozens of frames, so few are asked for."""

from dataclasses import dataclass

from calib.background.features import ImageFeatures
from calib.selfcal.background_fusion import overlaps
from calib.selfcal.solve import CalibrationResult
from capture.detection import Detail


@dataclass(frozen=True)
class AlbumOptions:
    # Seconds of a person in both views at which each pair of pictures is due. As they move, more of the room shows.
    due_s: tuple[float, ...] = (1.7, 4.6, 11.0)
    notice_s: float = 1.0  # a picture is asked for this long before it is due
    tries_at_edges: int = 2  # a room that has shown no square directions by then has none


class BackgroundFeatureScheduler:
    """Edges are asked for at once, and points only when a fit shows that the cameras see the same part of the room."""

    def __init__(self, options: AlbumOptions) -> None:
        self._options = options
        self._pictures: tuple[list[ImageFeatures], list[ImageFeatures]] = ([], [])
        self._added, self._shown = [0, 0], 0
        self._is_shared = self._has_turn = False

    def wanted(self, camera: int, together_s: float) -> Detail | None:
        options, count = self._options, len(self._pictures[camera])
        if count == 0:
            return Detail.EDGES
        is_due = count < len(options.due_s) and together_s > options.due_s[count] - options.notice_s
        if self._is_shared:
            return Detail.POINTS if is_due or self._needs_retaking(camera) else None
        return Detail.EDGES if is_due and not self._has_turn and count < options.tries_at_edges else None

    def add(self, camera: int, picture: ImageFeatures) -> None:
        pictures = self._pictures[camera]
        if self._needs_retaking(camera):
            pictures.pop()
        if len(pictures) < len(self._options.due_s):
            pictures.append(picture)
            self._added[camera] += 1

    def is_news(self, together_s: float) -> bool:
        """Whether there is a pair of pictures that no solve has seen."""
        return together_s >= self._options.due_s[0] and min(self._added) > self._shown

    def show(self) -> tuple[tuple[ImageFeatures, ...], ...]:
        self._shown = min(self._added)
        return tuple(zip(*self._pictures, strict=False))

    def learn(self, solution: CalibrationResult) -> None:
        self._is_shared, self._has_turn = overlaps(solution.fit), solution.admitted.turn is not None

    def _needs_retaking(self, camera: int) -> bool:
        """A picture that lacks points is taken again, but only once: a bare wall has none."""
        pictures = self._pictures[camera]
        return self._is_shared and 0 < len(pictures) == self._added[camera] and len(pictures[-1].points) == 0
