"""What self-calibration has to go on, gathered as frames come, and when it is worth solving again."""

from collections import deque
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from body.bones import apparent_scale
from body.keypoints import KeypointTrack
from calib.background.constraints import BackgroundConstraints
from calib.geometry.stereo import OFFSET, StereoGeometry, rotation_uncertainty_deg
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.solve import CalibrationResult, CalibrationTask
from calib.selfcal.stereo_refinement import GOOD_INLIER_SHARE
from calib.setup import Setup
from realtime.tracking.observation import Observation
from realtime.tracking.rig.background_scheduler import BackgroundFeatureScheduler, SchedulerOptions
from stereomocap_base.arrays import Array, nan_quantile

KEPT_S = 12.0
MOST_PEOPLE = 3


class TrackBuffer:
    """The last seconds of one person in one camera."""

    def __init__(self) -> None:
        self.frames: deque[Observation] = deque()

    def add(self, observation: Observation) -> None:
        if not self.frames or observation.stamp_s > self.frames[-1].stamp_s:
            self.frames.append(observation)
        self.forget_before(observation.stamp_s - KEPT_S)

    def forget_before(self, stamp_s: float) -> None:
        while self.frames and self.frames[0].stamp_s < stamp_s:
            self.frames.popleft()

    def track(self, since_s: float = -np.inf) -> KeypointTrack | None:
        newest_first = list(takewhile(lambda frame: frame.stamp_s >= since_s, reversed(self.frames)))
        if len(newest_first) < 2:
            return None
        columns = zip(*((frame.stamp_s, frame.points, frame.confidence) for frame in newest_first[::-1]), strict=True)
        time_s, points, confidence = map(np.array, columns)
        return KeypointTrack(time_s, points, confidence)


class CandidateTracks:
    """Keeps one camera's people apart, until it is known which of them the other camera sees too."""

    def __init__(self) -> None:
        self._buffers = [TrackBuffer()]

    @property
    def main(self) -> TrackBuffer:
        return self._buffers[0]

    def add(self, observations: list[Observation]) -> None:
        """Somebody new continues the track of somebody who is missing: detectors lose and rename people."""
        by_identity = {buffer.frames[-1].person.identity: buffer for buffer in self._buffers if buffer.frames}
        known = [by_identity.get(each.person.identity) for each in observations]
        free = [buffer for buffer in self._buffers if buffer not in known]
        for observation, buffer in zip(observations, known, strict=True):
            if buffer is None and not free and len(self._buffers) < MOST_PEOPLE:
                self._buffers.append(TrackBuffer())
                free.append(self._buffers[-1])
            if buffer := buffer or (free.pop(0) if free else None):
                buffer.add(observation)

    def by_prominence(self) -> list[tuple[TrackBuffer, KeypointTrack]]:
        """Those who have been seen the largest and the longest come first."""

        def prominence(track: KeypointTrack) -> float:
            return len(track.time_s) * float(np.nan_to_num(nan_quantile(apparent_scale(track.points[::5]))))

        found = [(buffer, track) for buffer in self._buffers if (track := buffer.track())]
        return sorted(found, key=lambda each: prominence(each[1]), reverse=True)

    def keep_only(self, buffer: TrackBuffer) -> None:
        self._buffers = [buffer]


@dataclass(frozen=True)
class WindowOptions:
    """Times are those for which both cameras have shown somebody."""

    background: SchedulerOptions = field(default_factory=SchedulerOptions)
    # At these times a solve is due, and searches all geometries and clock offsets...
    search_at_s: tuple[float, ...] = (1.0, 1.7, 2.6, 3.7, 4.6, 7.0, 11.0)
    # ...unless a fit is already this sure.
    sure_deg: float = 5.0
    sure_offset_s: float = 0.004
    retry_s: float = 2.0  # while no fit is usable, it searches this often
    # From `settled_s` on, fits are this share of the time so far apart, but no more than `longest_s`.
    settled_s: float = 4.6
    refit_share: float = 0.25
    longest_s: float = 8.0


class CalibrationWindow:
    """`together_s` is how long both cameras have shown somebody, and `solved_s` what that was at the last task.

    `prior` is a geometry, with its covariance, that was known before the window began.
    """

    def __init__(self, setup: Setup, options: WindowOptions) -> None:
        self._setup = setup
        self._options = options
        self.candidates = CandidateTracks(), CandidateTracks()
        self.together_s = 0.0
        self._is_sure = False
        self._offered: list[list[TrackBuffer]] = []
        self.start_over(-np.inf, 0.0, None)

    def start_over(self, at_s: float, offset_s: float, prior: tuple[StereoGeometry, Array] | None) -> None:
        """Forgets what was seen before a time on the first camera's clock."""
        self.prior = prior
        self.solved_s = self.together_s
        self._archive: Correspondences | None = None
        self._background = BackgroundConstraints()
        self.scheduler = BackgroundFeatureScheduler(self._options.background)
        self.forget_frames(at_s, offset_s)

    def forget_frames(self, before_s: float, offset_s: float) -> None:
        for camera, candidates in enumerate(self.candidates):
            candidates.main.forget_before(before_s - camera * offset_s)

    def tracks(self, since_s: float, offset_s: float) -> tuple[KeypointTrack, KeypointTrack] | None:
        a, b = (each.main.track(since_s - camera * offset_s) for camera, each in enumerate(self.candidates))
        return (a, b) if a and b else None

    def due_task(self, known: StereoGeometry | None, is_failing: bool) -> CalibrationTask | None:
        """A task, if it is time for one. `is_failing` says that the last gave nothing usable."""
        options = self._options
        waited_s = self.together_s - self.solved_s
        is_scheduled = any(self.solved_s < at_s <= self.together_s for at_s in options.search_at_s)
        is_retry = is_failing and waited_s > options.retry_s
        refit_s = min(options.refit_share * self.together_s, options.longest_s)
        is_refit = known is not None and self.together_s > options.settled_s and waited_s > refit_s
        if not (is_scheduled or is_retry or is_refit):
            return None
        search = (is_scheduled or is_retry) and (is_failing or not self._is_sure)
        return self._task(known, search, with_pictures=self.scheduler.has_new_pair(self.together_s))

    def last_task(self, known: StereoGeometry | None) -> CalibrationTask:
        is_young = self.together_s < self._options.search_at_s[-1]
        return self._task(known, search=is_young, with_pictures=is_young)

    def recovery_task(self, known: StereoGeometry, since_s: float) -> CalibrationTask | None:
        """Only what was seen since the views stopped agreeing."""
        tracks = self.tracks(since_s, known.offset_s)
        return replace(self._bare_task(((tracks[0],), (tracks[1],))), known=known) if tracks else None

    def _bare_task(self, candidates: tuple[tuple[KeypointTrack, ...], ...]) -> CalibrationTask:
        focal_sd = np.array([lens.focal_sd for lens in self._setup.lenses])
        return CalibrationTask(candidates, focal_sd, self._setup.start_offset_s)

    def _task(self, known: StereoGeometry | None, search: bool, with_pictures: bool) -> CalibrationTask:
        self.solved_s = self.together_s
        found = [candidates.by_prominence() for candidates in self.candidates]
        self._offered = [[buffer for buffer, _ in each] for each in found]
        return replace(
            self._bare_task(tuple(tuple(track for _, track in each) for each in found)),
            search=search,
            known=known,
            archive=self._archive,
            prior=self.prior,
            pictures=self.scheduler.take_pairs() if with_pictures else (),
            background=self._background,
        )

    def choose(self, result: CalibrationResult) -> None:
        """Keeps only the person whom the last task's result found in both views."""
        for candidates, buffers, index in zip(self.candidates, self._offered, result.chosen, strict=True):
            candidates.keep_only(buffers[index])

    def archive(self, result: CalibrationResult) -> None:
        """Keeps the result's samples and background for the next task."""
        options = self._options
        fit = result.fit
        self._archive = result.samples
        self._background = result.background
        self.scheduler.note_result(result)
        self._is_sure = (
            fit.inlier_share > GOOD_INLIER_SHARE
            and rotation_uncertainty_deg(fit.covariance) < options.sure_deg
            and fit.covariance[OFFSET, OFFSET] < options.sure_offset_s**2
            and self.together_s > options.search_at_s[1]
        )
