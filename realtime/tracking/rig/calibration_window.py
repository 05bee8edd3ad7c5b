"""What self-calibration has to go on, gathered as frames come, and when it is worth solving again."""

from dataclasses import dataclass, field, replace

import numpy as np

from body.keypoints import KeypointTrack
from calib.geometry.stereo import OFFSET, StereoGeometry, rotation_uncertainty_deg
from calib.selfcal.background_fusion import Surroundings
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.solve import CalibrationResult, CalibrationTask
from calib.setup import Setup
from realtime.tracking.rig.background_scheduler import AlbumOptions, BackgroundFeatureScheduler
from realtime.tracking.rig.track_buffer import CandidateTracks, TrackBuffer
from stereomocap_base.arrays import Array


@dataclass(frozen=True)
class GathererOptions:
    album: AlbumOptions = field(default_factory=AlbumOptions)
    # Seconds of a person in both views at which every geometry is tried again.
    afresh_at_s: tuple[float, ...] = (1.0, 1.7, 2.6, 3.7, 4.6, 7.0, 11.0)
    # Other geometries and offsets are not tried once a fit is this good...
    sure_agreement: float = 0.9
    sure_deg: float = 5.0
    sure_offset_s: float = 0.004
    retry_s: float = 2.0  # ...and are tried this often while none is usable
    # From `settled_s` on, fits are this share of the time so far apart, but no more than `longest_s`.
    settled_s: float = 4.6
    refit_share: float = 0.25
    longest_s: float = 8.0


class CalibrationWindow:
    """`together_s` is how long both cameras have shown somebody. `anchor` is what was known before all this."""

    def __init__(self, setup: Setup, options: GathererOptions) -> None:
        self._setup, self._options = setup, options
        self.crowds = (CandidateTracks(), CandidateTracks())
        self.together_s = self.solved_s = 0.0
        self._is_sure = False
        self._trails: list[list[TrackBuffer]] = []
        self.start_over(-np.inf, 0.0, None)

    def start_over(self, at_s: float, offset_s: float, anchor: tuple[StereoGeometry, Array] | None) -> None:
        """Forget what was seen before a time on the first camera's clock."""
        self.anchor, self.solved_s = anchor, self.together_s
        self._archive: Correspondences | None = None
        self._admitted = Surroundings()
        self.album = BackgroundFeatureScheduler(self._options.album)
        self.forget_frames(at_s, offset_s)

    def forget_frames(self, before_s: float, offset_s: float) -> None:
        for camera, crowd in enumerate(self.crowds):
            crowd.main.forget_before(before_s - camera * offset_s)

    def tracks(self, since_s: float, offset_s: float) -> tuple[KeypointTrack, KeypointTrack] | None:
        a, b = (crowd.main.track(since_s - camera * offset_s) for camera, crowd in enumerate(self.crowds))
        return (a, b) if a and b else None

    def due(self, known: StereoGeometry | None, struggling: bool) -> CalibrationTask | None:
        """A task, if it is time for one. `struggling` says that the last gave nothing usable."""
        options, then_s, now_s = self._options, self.solved_s, self.together_s
        afresh = any(then_s < at_s <= now_s for at_s in options.afresh_at_s)
        afresh |= struggling and now_s - then_s > options.retry_s
        refit = now_s > options.settled_s and now_s - then_s > min(options.refit_share * now_s, options.longest_s)
        if not (afresh or (refit and known)):
            return None
        return self._task(known, afresh and (struggling or not self._is_sure), self.album.is_news(now_s))

    def last_task(self, known: StereoGeometry | None) -> CalibrationTask:
        is_young = self.together_s < self._options.afresh_at_s[-1]
        return self._task(known, afresh=is_young, room=is_young)

    def recovery_task(self, known: StereoGeometry, since_s: float) -> CalibrationTask | None:
        """Only what was seen since the views stopped agreeing."""
        tracks = self.tracks(since_s, known.offset_s)
        return replace(self._bare_task(((tracks[0],), (tracks[1],))), known=known) if tracks else None

    def _bare_task(self, candidates: tuple[tuple[KeypointTrack, ...], ...]) -> CalibrationTask:
        return CalibrationTask(
            candidates, np.array([lens.focal_sd for lens in self._setup.lenses]), self._setup.start_offset_s
        )

    def _task(self, known: StereoGeometry | None, afresh: bool, room: bool) -> CalibrationTask:
        self.solved_s, found = self.together_s, [crowd.candidates() for crowd in self.crowds]
        self._trails = [[trail for trail, _ in each] for each in found]
        return replace(
            self._bare_task(tuple(tuple(track for _, track in each) for each in found)),
            afresh=afresh,
            known=known,
            archive=self._archive,
            anchor=self.anchor,
            room=self.album.show() if room else (),
            admitted=self._admitted,
        )

    def choose(self, solution: CalibrationResult) -> None:
        """Keep only the person whom the last task's solution found in both views."""
        for crowd, trails, index in zip(self.crowds, self._trails, solution.chosen, strict=True):
            crowd.keep_only(trails[index])

    def keep(self, solution: CalibrationResult) -> None:
        options, fit = self._options, solution.fit
        self._archive, self._admitted = solution.pairs, solution.admitted
        self.album.learn(solution)
        self._is_sure = (
            fit.agreement > options.sure_agreement
            and rotation_uncertainty_deg(fit.covariance) < options.sure_deg
            and fit.covariance[OFFSET, OFFSET] < options.sure_offset_s**2
            and self.together_s > options.afresh_at_s[1]
        )
