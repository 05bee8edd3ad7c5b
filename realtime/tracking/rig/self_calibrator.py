"""Keeps two cameras calibrated: runs the windowed fits and the rig filter, and acts on what they find.

It is a state machine over `Phase`:

    from             on                                               to
    (start)          no saved rig                                     INITIALISING
    (start)          a saved rig                                      GIVEN
    any              a usable fit                                     FITTED
    GIVEN, FITTED    a fit or a recovery that finds another rig       RELOCATED, and with that fit on to FITTED
    any              fits that say no rig can work, or `restart`      INITIALISING

In GIVEN and FITTED the rig filter runs, and its `EpipolarMonitor` decides which solves are run. While the views are
INCONSISTENT, `recover` looks for the cause. Otherwise the window says when `solve` is due.
"""

import logging
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from body.bones import BoneLengths
from body.keypoints import FEWEST_JOINTS, INLIER_M
from calib import world
from calib.background.features import ImageFeatures
from calib.geometry.camera import UNIT_LENSES
from calib.geometry.stereo import StereoGeometry, rotation_uncertainty_deg
from calib.selfcal.clock_offset import LIVE_REACH_S
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.degeneracy import Degeneracy, diagnose
from calib.selfcal.recovery import CameraBump, Recovery, recover
from calib.selfcal.solve import CalibrationResult, first_world_from_base, solve
from calib.setup import Setup
from capture.detection import Detail
from realtime.tracking.observation import ABSENT_S, Observation
from realtime.tracking.rig.calibration_window import CalibrationWindow, WindowOptions
from realtime.tracking.rig.rig_estimator import LevellingOptions, Phase, RigEstimator
from realtime.tracking.rig.rig_filter import (
    Consistency,
    EpipolarMonitor,
    MonitorOptions,
    RigFilter,
    RigOptions,
)
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import is_known, nan_quantile
from stereomocap_base.findings import Finding
from stereomocap_base.rotations import Similarity

# A world cannot be placed on fewer triangulated joints than this.
FEWEST_POINTS = 20
STALE_RIG = Finding(
    "calibration_replaced",
    "The views do not fit the calibration that was given, so the cameras were calibrated afresh from the person. "
    "Only its lenses are still used: its world and its scale are not.",
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SelfCalibratorOptions:
    rig: RigOptions = field(default_factory=RigOptions)
    levelling: LevellingOptions = field(default_factory=LevellingOptions)
    window: WindowOptions = field(default_factory=WindowOptions)
    monitor: MonitorOptions = field(default_factory=MonitorOptions)
    update_every_s: float = 0.19
    # Recovery is tried after this long of the person in both views, and then ever less often, up to the window's retry.
    first_recovery_s: float = 0.6
    refutations: int = 2  # a rig is given up after this many fits in a row say that none can work; one may be a fluke


class SelfCalibrator(RigEstimator):
    """With a `solver`, the fits run there; without, in step."""

    def __init__(self, setup: Setup, solver: Executor | None, options: SelfCalibratorOptions) -> None:
        super().__init__(setup, options.levelling)
        self._solver = solver
        self._options = options
        # The filter outlives a rig that is given up, so that the next rig is placed in the same world.
        self._filter: RigFilter | None = None
        self._job: tuple[Future[Any], Callable[[Any], None]] | None = None
        self._now_s = -np.inf
        self._updated_s = -np.inf
        self._sampled_s = -np.inf
        self._shown_s = np.full(2, -np.inf)
        self._shake_m = 0.0
        self._is_floor_unchecked = setup.rig is not None
        self.restart()
        if setup.rig:
            stereo, world_from_base = StereoGeometry.from_rig(setup.rig, setup.lenses)
            stereo = replace(stereo, offset_s=stereo.offset_s or setup.start_offset_s)
            self._filter = RigFilter.from_saved(stereo, world_from_base, options.rig)
            self._window.prior = stereo, self._filter.covariance
            self.scene = SceneModel(self._filter.cameras, setup.bone_prior, np.zeros(2))
            self.phase = Phase.GIVEN

    def restart(self) -> None:
        self.phase = Phase.INITIALISING
        self.degeneracy = None
        self._window = CalibrationWindow(self.setup, self._options.window)
        self._monitor = EpipolarMonitor(self._options.monitor)
        self._refutations = 0
        self._recovery_tried_s = 0.0
        self._cancel_job()

    @property
    def offsets_s(self) -> tuple[float, ...]:
        return 0.0, self._filter.stereo.offset_s if self._filter else self.setup.start_offset_s

    @property
    def together_s(self) -> float:
        return self._window.together_s

    @property
    def consistency(self) -> Consistency:
        return self._monitor.consistency

    @property
    def uncertainty_deg(self) -> float | None:
        return self._filter.uncertainty_deg if self._filter and self.scene else None

    @property
    def _is_recovering(self) -> bool:
        return self.consistency is Consistency.INCONSISTENT

    @property
    def _known(self) -> StereoGeometry | None:
        return self._filter.stereo if self._filter and self.phase.has_rig else None

    def chosen_identity(self, camera: int) -> int | None:
        frames = self._window.candidates[camera].main.frames
        return frames[-1].person.identity if frames else None

    def wanted_detail(self, camera: int) -> Detail | None:
        if self.locked or self._is_recovering or self._window.prior:
            return None
        return self._window.scheduler.wanted(camera, self.together_s)

    def add_features(self, camera: int, features: ImageFeatures) -> None:
        self._window.scheduler.add(camera, features)

    def observe(self, views: list[Observation]) -> None:
        camera = views[0].camera
        self._shown_s[camera] = views[0].stamp_s + camera * self.setup.start_offset_s
        if self.phase is Phase.INITIALISING:
            self._window.candidates[camera].add(views)
        else:
            self._window.candidates[camera].main.add(views[0])

    def tick(self, now_s: float) -> None:
        elapsed_s = min(now_s - self._now_s, ABSENT_S)
        self._now_s = now_s
        if now_s - self._shown_s.min() < ABSENT_S + abs(self.offsets_s[1] - self.setup.start_offset_s):
            self._window.together_s += elapsed_s
            self._world_age_s += elapsed_s
        if self._filter and self.phase.has_rig and now_s - self._updated_s >= self._options.update_every_s:
            self._update_filter(self._filter)
        if self._job is None and not self.locked:
            if self._is_recovering:
                self._start_recovery_if_due()
            else:
                self._start_fit_if_due()
        if self._job and self._job[0].done():
            future, accept = self._job
            self._job = None
            accept(future.result())

    def finish(self) -> None:
        self._cancel_job()
        has_news = self.scene is None or self.together_s > self._window.solved_s
        if has_news and not self.locked and not self._is_recovering:
            self._accept_fit(solve(self._window.last_task(self._known)), is_last=True)

    def move_world(self, new_from_world: Similarity) -> None:
        super().move_world(new_from_world)
        if self._filter:
            self._filter.move_world(new_from_world)

    def apply_bump(self, bump: CameraBump, at_s: float) -> None:
        if self._filter and self.scene and not self.locked:
            log.info("camera %d turned by %.1f degrees", bump.camera, np.degrees(np.linalg.norm(bump.rotation_rad)))
            self._filter.bump(bump)
            self.scene = replace(self.scene, cameras=self._filter.cameras)
            self.bumped = bump.camera
            self._start_over(at_s, self._filter)

    def change_person(self, at_s: float) -> None:
        if self._filter and self.scene:
            self.scene = replace(self.scene, bone_lengths=BoneLengths.typical())
            self.keeps_world = True
            self._start_over(at_s + ABSENT_S, self._filter)

    # The rig filter.

    def _update_filter(self, rig: RigFilter) -> None:
        assert self.scene is not None
        elapsed_s = self._now_s - self._updated_s if self._updated_s > -np.inf else self._options.update_every_s
        rig.predict(elapsed_s)
        if samples := self._new_samples(rig.stereo.offset_s):
            self._sampled_s = float(samples.time_s[-1])
            if self.locked or self._is_recovering:
                innovations = rig.innovations(samples)
            else:
                innovations = rig.update(samples, self.scene.noise_m, self._shake_m, elapsed_s)
            self.scene = replace(self.scene, cameras=rig.cameras)
            self._check_consistency(float(nan_quantile(np.abs(innovations), axis=1).min()), elapsed_s)
            if self._is_floor_unchecked and self.keeps_world and self.consistency is Consistency.CONSISTENT:
                self._check_saved_floor(rig, samples)
        if self.epipolar_m is not None:  # until the first check, every frame is tried
            self._updated_s = self._now_s

    def _check_saved_floor(self, rig: RigFilter, samples: Correspondences) -> None:
        """A saved rig's world may be a board's, with no up and no floor. Later, each fit checks it on more poses."""
        assert self.scene is not None
        points = rig.world_from_base(samples.triangulate(rig.stereo, INLIER_M))
        if is_known(points).sum() >= FEWEST_JOINTS * len(points):
            self._is_floor_unchecked = False
            if not world.is_on_floor(points, rig.cameras):
                self.move_world(self._levelled(points, rig.cameras, self.scene.bone_lengths))

    def _new_samples(self, offset_s: float) -> Correspondences | None:
        """At the latest and the middle one of the frames that both cameras have passed since the last update."""
        since_s = max(self._sampled_s, self._now_s - 2 * LIVE_REACH_S - ABSENT_S)
        if (tracks := self._window.tracks(since_s - ABSENT_S, offset_s)) is None:
            return None
        a, b = tracks
        new_s = a.time_s[(a.time_s > since_s) & (a.time_s <= b.time_s[-1] + offset_s)]
        if len(new_s) > 1:
            new_s = new_s[[(len(new_s) - 1) // 2, -1]]
        return Correspondences.at(a, b, offset_s, new_s)

    def _check_consistency(self, epipolar_m: float, elapsed_s: float) -> None:
        self.epipolar_m = epipolar_m
        was_recovering = self._is_recovering
        self._monitor.add(epipolar_m, self._shake_m, elapsed_s, self._sampled_s)
        if self._is_recovering == was_recovering:
            return
        log.info("at %.2f s the views %s", self._now_s, "agree again" if was_recovering else "stopped agreeing")
        self._cancel_job()
        if was_recovering:
            # The views agree again by themselves: the detector was at fault, and what it said is not evidence.
            self._window.forget_frames(self._sampled_s, self.offsets_s[1])
        else:
            self._recovery_tried_s = self.together_s - self._monitor.suspect_s

    # Windowed fits.

    def _start_fit_if_due(self) -> None:
        is_failing = not self.phase.has_rig or self._refutations > 0 or self.degeneracy is Degeneracy.DISAGREEING
        if task := self._window.due_task(self._known, is_failing):
            self._submit(self._accept_fit, solve, task)

    def _accept_fit(self, result: CalibrationResult | None, is_last: bool = False) -> None:
        """Goes on from a result, if it is usable. The last chance of any rig is taken even if it is a poor one."""
        if result is None or self.locked:
            return
        self.degeneracy, is_usable = diagnose(result)
        self._log_fit(result, is_usable)
        if self.degeneracy is Degeneracy.DISAGREEING:
            is_usable = is_last and self._filter is None
        elif not is_usable and self._window.prior is None:
            self._refute()
        if not is_usable or is_known(result.points).sum() < FEWEST_POINTS:
            return
        if result.relocated:
            self._relocate(float(result.samples.time_s[0]))
        if self.phase is Phase.INITIALISING:
            self._window.choose(result)
        self._window.archive(result)

        # Nothing in use is replaced until all of this has been computed, so a failure leaves the old rig whole.
        fit = result.fit
        world_from_base = self._world_from_base(result)
        rig = RigFilter.from_fit(result, world_from_base, self._options.rig)
        bone_lengths = fit.bone_lengths.scaled(world_from_base.scale / fit.baseline_m)
        self.scene = SceneModel(
            rig.cameras,
            bone_lengths.with_known(self.setup.bone_lengths_m),
            # A detector's errors can look like a shaking camera, but a background that stands still knows better.
            np.minimum(result.shake_rad, [stabiliser.shake_rad for stabiliser in self.stabilisers]),
            fit.noise_m,
            world.sees_floor(world_from_base(result.points)),
            self._epoch + 1,
        )
        self._epoch += 1
        self._filter = rig
        self._shake_m = fit.shake_m
        self._refutations = 0
        self.phase = Phase.FITTED

    def _refute(self) -> None:
        """A fit says that no rig can work, as with a mirrored picture."""
        self._refutations += 1
        if self.scene and self._refutations >= self._options.refutations:
            log.info("the rig is given up: %s", self.degeneracy)
            self.scene = None
            self.phase = Phase.INITIALISING

    def _log_fit(self, result: CalibrationResult, is_usable: bool) -> None:
        log.info(
            "fit at %.2f s on %d samples: %.0f%% inliers, rotation within %.1f degrees, clock offset %.3f s; %s%s",
            self._now_s,
            len(result.samples),
            100 * result.fit.inlier_share,
            rotation_uncertainty_deg(result.fit.covariance),
            result.fit.stereo.offset_s,
            "usable" if is_usable else "not usable",
            f" ({self.degeneracy.name})" if self.degeneracy else "",
        )

    def _world_from_base(self, result: CalibrationResult) -> Similarity:
        """Places a new fit in the world, which keeps its origin and heading from the first fit on."""
        fit = result.fit
        if self._filter is None:
            self._world_age_s = self.together_s
            return first_world_from_base(result, self.setup)
        if not self.phase.has_rig:
            # The old rig is no guide to these poses, so the first camera is taken to have stayed where it was.
            first = self._filter.cameras[0]
            kept = Similarity(fit.baseline_m, first.rotation.T @ fit.stereo.base_from_cam[0].T, first.centre)
            self._world_age_s = self.together_s
            self.keeps_world = False
            if self.setup.rig:
                self.setup = replace(self.setup, rig=None).with_finding(STALE_RIG)
        elif self.setup.rig:
            kept = self._filter.world_from_base
        else:
            old = replace(self._filter.stereo, offset_s=fit.stereo.offset_s)
            before = self._filter.world_from_base(result.samples.triangulate(old))
            known = is_known(result.points + before)
            kept = Similarity.fit(result.points[known], before[known])
        bone_lengths = fit.bone_lengths.scaled(kept.scale / fit.baseline_m)
        cameras = fit.stereo.rig(UNIT_LENSES, kept)
        return (
            self._levelled(kept(result.points), cameras, bone_lengths, a_from_room=result.background.a_from_room) @ kept
        )

    # Recovery.

    def _start_recovery_if_due(self) -> None:
        options = self._options
        since_s = self._monitor.since_s
        assert self._filter and self.scene and since_s is not None
        wait_s = np.clip((self._now_s - since_s) / 2, options.first_recovery_s, options.window.retry_s)
        if self.together_s - self._recovery_tried_s < wait_s:
            return
        self._recovery_tried_s = self.together_s
        if task := self._window.recovery_task(self._filter.stereo, since_s):
            bone_lengths = self.scene.bone_lengths if self.phase is Phase.FITTED else None
            arguments = task, self._filter.world_from_base, bone_lengths, self.scene.floor_known
            self._submit(self._accept_recovery, recover, *arguments)

    def _accept_recovery(self, recovery: Recovery) -> None:
        since_s = self._monitor.since_s
        if self._filter is None or self.scene is None or since_s is None or self.locked:
            return
        if recovery.offset_s is not None:
            log.info("the clock offset jumped to %.3f s", recovery.offset_s)
            self._filter.set_offset(recovery.offset_s)
            self.scene = replace(self.scene, cameras=self._filter.cameras)
            self._monitor.clear()
        elif recovery.bump:
            self.apply_bump(recovery.bump, since_s)
        elif recovery.result:
            self.degeneracy, is_usable = diagnose(recovery.result)
            if is_usable:
                self._relocate(since_s)
                self._accept_fit(recovery.result)

    def _relocate(self, since_s: float) -> None:
        """The rig is another one from `since_s` on, and nothing is known of it."""
        log.info("a camera was carried elsewhere at %.2f s: calibrating afresh", since_s)
        self._window.together_s = min(self._now_s - since_s, self._options.window.background.due_s[0])
        self._start_over(since_s, None)
        self.phase = Phase.RELOCATED

    def _start_over(self, at_s: float, known: RigFilter | None) -> None:
        """What the `known` rig says becomes the prior for what follows."""
        self._window.start_over(at_s, self.offsets_s[1], (known.stereo, known.covariance) if known else None)
        self._monitor.clear()
        self._cancel_job()
        self._sampled_s = max(self._sampled_s, at_s)

    # The solver.

    def _submit(self, accept: Callable[[Any], None], job: Callable[..., Any], *arguments: Any) -> None:
        if self._solver is None:
            accept(job(*arguments))
        else:
            self._job = self._solver.submit(job, *arguments), accept

    def _cancel_job(self) -> None:
        """The solver does one job at a time, so one that is no longer wanted would hold up the next."""
        if self._job:
            self._job[0].cancel()
        self._job = None
