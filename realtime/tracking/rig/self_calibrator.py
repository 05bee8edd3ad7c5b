"""Keeps two cameras calibrated: runs the solves and the rig filter, and acts on what they find."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from body.bones import BoneLengths
from calib import world
from calib.background.features import ImageFeatures
from calib.geometry.stereo import StereoGeometry, rotation_uncertainty_deg
from calib.recovery.bump import CameraBump
from calib.recovery.diagnosis import Recovery, recover
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.degeneracy import Degeneracy, diagnose
from calib.selfcal.solve import CalibrationResult, place, solve
from calib.setup import Setup
from capture.detection import Detail
from realtime.tracking.observation import Observation
from realtime.tracking.rig.calibration_window import CalibrationWindow, GathererOptions
from realtime.tracking.rig.epipolar_monitor import AlarmOptions, EpipolarMonitor
from realtime.tracking.rig.rig_estimator import GroundOptions, RigEstimator
from realtime.tracking.rig.rig_filter import UNIT_LENSES, RigFilter, RigOptions
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import is_known, nan_quantile
from stereomocap_base.rotations import Similarity

# A world cannot be placed on fewer triangulated joints than this.
FEWEST_POINTS = 20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CalibratorOptions:
    rig: RigOptions = field(default_factory=RigOptions)
    ground: GroundOptions = field(default_factory=GroundOptions)
    gatherer: GathererOptions = field(default_factory=GathererOptions)
    alarm: AlarmOptions = field(default_factory=AlarmOptions)
    update_every_s: float = 0.19
    gap_s: float = 0.4  # a person is still in a view this long after its last frame of them
    oldest_s: float = 2.5  # the rig filter is given no moment older than this
    refutations: int = 2  # a rig is given up after this many fits in a row say that none can work; one may be a fluke


class SelfCalibrator(RigEstimator):
    def __init__(self, setup: Setup, solver: Executor | None, options: CalibratorOptions) -> None:
        super().__init__(setup, options.ground)
        self._solver, self._options = solver, options
        self._filter: RigFilter | None = None
        self._job: tuple[Future[Any], Callable[[Any], None]] | None = None
        self._now_s = self._updated_s = self._paired_s = -np.inf
        self._shown_s, self._shake_m = np.full(2, -np.inf), 0.0
        self.restart()
        if setup.rig:
            stereo, world_from_base = StereoGeometry.from_rig(setup.rig, setup.lenses)
            stereo = replace(stereo, offset_s=stereo.offset_s or setup.start_offset_s)
            self._filter = RigFilter.saved(stereo, world_from_base, options.rig)
            self._gatherer.anchor, self.is_fresh, self.is_choosing = (stereo, self._filter.covariance), False, False
            self.stage = SceneModel(self._filter.cameras, setup.build, np.zeros(2))

    def restart(self) -> None:
        self._gatherer, self._alarm = (
            CalibrationWindow(self.setup, self._options.gatherer),
            EpipolarMonitor(self._options.alarm),
        )
        self._cancel_job()
        self._refutations = 0
        self.weakness, self.is_fresh, self.is_choosing, self._has_fit = None, True, True, False

    @property
    def offsets_s(self) -> tuple[float, ...]:
        return 0.0, self._filter.stereo.offset_s if self._filter else self.setup.start_offset_s

    @property
    def together_s(self) -> float:
        return self._gatherer.together_s

    @property
    def is_alarmed(self) -> bool:
        return self._alarm.since_s is not None

    @property
    def is_doubtful(self) -> bool:
        return self._alarm.disagreeing_s > 0

    @property
    def uncertainty_deg(self) -> float | None:
        return self._filter.uncertainty_deg if self._filter and self.stage else None

    @property
    def _known(self) -> StereoGeometry | None:
        return self._filter.stereo if self._filter and not self.is_fresh else None

    def chosen_identity(self, camera: int) -> int | None:
        frames = self._gatherer.crowds[camera].main.frames
        return frames[-1].person.identity if frames else None

    def wanted_detail(self, camera: int) -> Detail | None:
        if self.locked or self.is_alarmed or self._gatherer.anchor:
            return None
        return self._gatherer.album.wanted(camera, self.together_s)

    def describe(self, camera: int, features: ImageFeatures) -> None:
        self._gatherer.album.add(camera, features)

    def see(self, views: list[Observation]) -> None:
        camera = views[0].camera
        self._shown_s[camera] = views[0].stamp_s + camera * self.setup.start_offset_s
        crowd = self._gatherer.crowds[camera]
        crowd.add(views) if self.is_choosing else crowd.main.add(views[0])

    def tick(self, now_s: float) -> None:
        options, gatherer = self._options, self._gatherer
        elapsed_s, self._now_s = min(now_s - self._now_s, options.gap_s), now_s
        if now_s - self._shown_s.min() < options.gap_s + abs(self.offsets_s[1] - self.setup.start_offset_s):
            gatherer.together_s += elapsed_s
            self._world_age_s += elapsed_s
        if self._filter and not self.is_fresh and now_s - self._updated_s >= options.update_every_s:
            self._update(self._filter, now_s - self._updated_s if self._updated_s > -np.inf else options.update_every_s)
            self._updated_s = now_s if self.epipolar_m is not None else -np.inf
        if self._job is None and not self.locked:
            struggling = self.is_fresh or self._refutations > 0 or self.weakness is Degeneracy.DISAGREEING
            if self._alarm.should_try(now_s, gatherer.together_s):
                self._recover()
            elif not self.is_alarmed and (task := gatherer.due(self._known, struggling)):
                self._submit(self._take, solve, task)
        if self._job and self._job[0].done():
            (future, take), self._job = self._job, None
            take(future.result())

    def finish(self) -> None:
        self._cancel_job()
        if not (self.locked or self.is_alarmed) and (self.stage is None or self.together_s > self._gatherer.solved_s):
            self._take(solve(self._gatherer.last_task(self._known)), last=True)

    def _submit(self, take: Callable[[Any], None], job: Callable[..., Any], *arguments: Any) -> None:
        if self._solver is None:
            take(job(*arguments))
        else:
            self._job = self._solver.submit(job, *arguments), take

    def _cancel_job(self) -> None:
        """The solver does one job at a time, so one that is no longer wanted would hold up the next."""
        if self._job:
            self._job[0].cancel()
        self._job = None

    def _take(self, solution: CalibrationResult | None, last: bool = False) -> None:
        """Go on from a solution, if it is usable. The `last` chance of any rig is taken even if it is a poor one."""
        if solution is None or self.locked:
            return
        self.weakness, usable = diagnose(solution)
        self._log_fit(solution, usable)
        if self.weakness is Degeneracy.DISAGREEING:
            usable = last and self._filter is None
        elif not usable and self._gatherer.anchor is None:
            self._refute()
        if not usable or is_known(solution.points).sum() < FEWEST_POINTS:
            return
        if solution.carried:
            self._begin_again(float(solution.pairs.time_s[0]))
        if self.is_choosing:
            self._gatherer.choose(solution)
        self._gatherer.keep(solution)
        fit, world_from_base = solution.fit, self._place(solution)
        # A detector's errors can look like a shaking camera, but a background that stands still knows better.
        shake_rad = np.minimum(solution.shake_rad, [steadier.wobble_rad for steadier in self.steadiers])
        # Nothing in use is replaced until all of this has been computed, so a failure leaves the old rig whole.
        rig = RigFilter(fit.stereo, fit.covariance, world_from_base, self._options.rig)
        rig.anchor(solution.pairs)
        self.stage = SceneModel(
            rig.cameras,
            fit.build.scaled(world_from_base.scale / fit.baseline_m).with_known(self.setup.bone_lengths_m),
            shake_rad * self._options.rig.updates,
            fit.noise_m,
            world.sees_floor(world_from_base(solution.points)),
            self._epoch + 1,
        )
        self._filter = rig
        self._epoch += 1
        self._refutations = 0
        self.is_fresh, self.is_choosing, self._has_fit, self._shake_m = False, False, True, fit.shake_m

    def _refute(self) -> None:
        """A fit says that no rig can work, as with a mirrored picture.

        The filter outlives a rig that is given up, so that the next rig is placed in the same world.
        """
        self._refutations += 1
        if self.stage and self._refutations >= self._options.refutations:
            log.info("the rig is given up: %s", self.weakness)
            self.stage = None
            self.is_fresh = self.is_choosing = True

    def _log_fit(self, solution: CalibrationResult, usable: bool) -> None:
        fit = solution.fit
        log.info(
            "fit at %.2f s on %d samples: %.0f%% inliers, rotation within %.1f degrees, clock offset %.3f s; %s%s",
            self._now_s,
            len(solution.pairs),
            100 * fit.agreement,
            rotation_uncertainty_deg(fit.covariance),
            fit.stereo.offset_s,
            "usable" if usable else "not usable",
            f" ({self.weakness.name})" if self.weakness else "",
        )

    def _place(self, solution: CalibrationResult) -> Similarity:
        """`world_from_base` for a new solution."""
        fit = solution.fit
        if self._filter is None:
            self._world_age_s = self.together_s
            return place(solution, self.setup)
        if self.is_fresh:
            # The old rig is no guide to these poses, so the first camera is taken to have stayed where it was.
            first = self._filter.cameras[0]
            kept = Similarity(fit.baseline_m, first.rotation.T @ fit.stereo.base_from_cam[0].T, first.centre)
            self._world_age_s, self.keeps_world, self.setup = self.together_s, False, replace(self.setup, rig=None)
        elif self.setup.rig:
            kept = self._filter.world_from_base
        else:
            old = replace(self._filter.stereo, offset_s=fit.stereo.offset_s)
            before = self._filter.world_from_base(solution.pairs.triangulate(old, np.inf))
            known = is_known(solution.points + before)
            kept = Similarity.fit(solution.points[known], before[known])
        build = fit.build.scaled(kept.scale / fit.baseline_m)
        return self._regrounding(kept(solution.points), fit.stereo.rig(UNIT_LENSES, kept), build) @ kept

    def move_world(self, change: Similarity) -> None:
        super().move_world(change)
        if self._filter:
            self._filter.move(change)

    def _new_moments(self, offset_s: float) -> Correspondences | None:
        """The latest and the middle one of the moments that both cameras have passed since the last update."""
        since_s = max(self._paired_s, self._now_s - self._options.oldest_s)
        if (tracks := self._gatherer.tracks(since_s - self._options.gap_s, offset_s)) is None:
            return None
        a, b = tracks
        at_s = a.time_s[(a.time_s > since_s) & (a.time_s <= b.time_s[-1] + offset_s)]
        return Correspondences.of(a, b, offset_s, at_s[::-1][:: max(len(at_s) // 2, 1)][:2][::-1]) or None

    def _update(self, rig: RigFilter, elapsed_s: float) -> None:
        """One step of the rig filter."""
        assert self.stage is not None
        rig.predict(elapsed_s)
        if (pairs := self._new_moments(rig.stereo.offset_s)) is None:
            return
        self._paired_s, was_alarmed = float(pairs.time_s[-1]), self.is_alarmed
        innovations = rig.update(pairs, self.stage.noise_m, self._shake_m, elapsed_s, not (self.locked or was_alarmed))
        self.stage = replace(self.stage, cameras=rig.cameras)
        self.epipolar_m = float(nan_quantile(np.abs(innovations), axis=1).min())
        if self._options.rig.updates:
            self._alarm.note(self.epipolar_m, self._shake_m, elapsed_s, self._paired_s, self.together_s)
        if self.is_alarmed != was_alarmed:
            log.info("at %.2f s the views %s", self._now_s, "agree again" if was_alarmed else "stopped agreeing")
            self._cancel_job()
        if was_alarmed and not self.is_alarmed:
            # The views agree again by themselves: the detector was at fault, and what it said is not evidence.
            self._gatherer.forget_frames(self._paired_s, rig.stereo.offset_s)
        if self.keeps_world and not (self._has_fit or self.is_doubtful):
            # A saved rig's world may be a board's, with no up and no floor.
            points = rig.world_from_base(pairs.triangulate(rig.stereo, self._options.alarm.raise_m))
            if not world.is_standing_in(points):
                self.move_world(self._regrounding(points, rig.cameras, self.stage.build))

    def _recover(self) -> None:
        assert self._filter and self.stage and self._alarm.since_s is not None
        if task := self._gatherer.recovery_task(self._filter.stereo, self._alarm.since_s):
            build = self.stage.build if self._has_fit else None
            self._submit(self._recovered, recover, task, self._filter.world_from_base, build, self.stage.floor_known)

    def _recovered(self, recovery: Recovery) -> None:
        since_s = self._alarm.since_s
        if self._filter is None or self.stage is None or since_s is None or self.locked:
            return
        if recovery.offset_s is not None:
            log.info("the clock offset jumped to %.3f s", recovery.offset_s)
            self._filter.set_offset(recovery.offset_s)
            self.stage = replace(self.stage, cameras=self._filter.cameras)
            self._alarm.clear()
        elif recovery.knock:
            self.knocked(recovery.knock, since_s)
        elif recovery.solution:
            self.weakness, usable = diagnose(recovery.solution)
            if usable:
                self._begin_again(since_s)
                self._take(recovery.solution)

    def knocked(self, knock: CameraBump, at_s: float) -> None:
        if self._filter and self.stage and not self.locked:
            log.info("camera %d turned by %.1f degrees", knock.camera, np.degrees(np.linalg.norm(knock.turn_rad)))
            self._filter.turn(knock)
            self.stage, self.moved = replace(self.stage, cameras=self._filter.cameras), knock.camera
            self._start_over(at_s, self._filter)

    def new_person(self, at_s: float) -> None:
        if self._filter and self.stage:
            self.stage, self.keeps_world = replace(self.stage, build=BoneLengths.typical()), True
            self._start_over(at_s + self._options.gap_s, self._filter)

    def _begin_again(self, since_s: float) -> None:
        """The rig is another one from `since_s` on, and nothing is known of it."""
        log.info("a camera was carried elsewhere at %.2f s: calibrating afresh", since_s)
        self._gatherer.together_s = min(self._now_s - since_s, self._options.gatherer.album.due_s[0])
        self._start_over(since_s, None)
        self.is_fresh = True

    def _start_over(self, at_s: float, known: RigFilter | None) -> None:
        """What the `known` rig says becomes the prior for what follows."""
        self._gatherer.start_over(at_s, self.offsets_s[1], (known.stereo, known.covariance) if known else None)
        self._alarm.clear()
        self._cancel_job()
        self._paired_s = max(self._paired_s, at_s)
