"""Keeps two cameras calibrated: when to solve, what to do with a solution, and what to do when a camera moves."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from body.bones import Build, quiet_quantile
from body.frames import is_known
from body.skeleton import Array
from calib import world
from calib.knock import Knock
from calib.pairs import Pairs
from calib.recovery import Recovery, recover
from calib.room_matches import Described
from calib.self_calibration import Solution, Task, place, solve
from calib.setup import Setup
from calib.stereo import OFFSET, Similarity, Stereo, rotation_uncertainty_deg
from calib.surroundings import Surroundings, overlaps
from calib.weakness import Weakness, diagnose
from realtime.observation import Observation
from realtime.rig.rig_filter import UNIT_LENSES, RigFilter, RigOptions
from realtime.rig.rig_keeper import GroundOptions, RigKeeper
from realtime.rig.trails import Crowd
from realtime.stage import Stage


@dataclass(frozen=True)
class CalibratorOptions:
    rig: RigOptions = field(default_factory=RigOptions)
    ground: GroundOptions = field(default_factory=GroundOptions)
    # Seconds of a person in both views at which every geometry is tried again, and the room consulted.
    afresh_at_s: tuple[float, ...] = (1.0, 1.7, 2.6, 3.7, 4.6, 7.0, 11.0)
    room_at_s: tuple[float, ...] = (1.7, 4.6, 11.0)
    # Other geometries and offsets are not tried once a fit is this good.
    sure_agreement: float = 0.9
    sure_deg: float = 5.0
    sure_offset_s: float = 0.004
    retry_s: float = 2.0
    # Later fits are this share of the time so far apart, within these bounds.
    refit_share: float = 0.25
    refit_s: tuple[float, float] = (1.0, 5.0)
    update_every_s: float = 0.19
    # The views have stopped agreeing when the typical joint is this far off its epipolar line for this long.
    alarm_m: float = 0.05
    alarm_s: float = 0.35


class Calibrator(RigKeeper):
    def __init__(self, setup: Setup, solver: Executor | None, options: CalibratorOptions) -> None:
        super().__init__(setup, options.ground)
        self._solver, self.options = solver, options
        self.filter: RigFilter | None = None
        self._job: tuple[Future[Any], Callable[[Any], None]] | None = None
        self._now_s = self._updated_s = self._paired_s = -np.inf
        self._shown_s, self._shake_m = np.full(2, -np.inf), 0.0
        self.restart()
        if setup.rig:
            self._adopt(setup)

    def restart(self) -> None:
        self.crowds = (Crowd(), Crowd())
        self.weakness = self.alarmed_s = None
        self.together_s = self._solved_s = self._tried_s = self._disagreeing_s = 0.0
        self.is_fresh, self.is_choosing, self._has_fit, self._is_sure = True, True, False, False
        self._features: tuple[list[Described], list[Described]] = ([], [])
        self._forget_evidence(-np.inf)
        self._anchor: tuple[Stereo, Array] | None = None
        self._room_has_more = True

    def _forget_evidence(self, before_s: float) -> None:
        self._archive: Pairs | None = None
        self._admitted = Surroundings()
        self._features, self._job = ([], []), None
        self._paired_s = max(self._paired_s, before_s)
        for crowd, offset_s in zip(self.crowds, self.offsets_s, strict=True):
            crowd.main.forget_before(before_s - offset_s)

    def _adopt(self, setup: Setup) -> None:
        assert setup.rig is not None
        stereo, world_from_base = Stereo.from_rig(setup.rig, setup.lenses)
        stereo = replace(stereo, offset_s=stereo.offset_s or setup.start_offset_s)
        self.filter = RigFilter.saved(stereo, world_from_base, self.options.rig)
        self._anchor, self.is_fresh, self.is_choosing = (stereo, self.filter.covariance), False, False
        self.stage = Stage(
            self.filter.cameras, Build.typical(setup.height_m).with_known(setup.bone_lengths_m), np.zeros(2)
        )

    @property
    def offsets_s(self) -> tuple[float, ...]:
        return 0.0, self.filter.stereo.offset_s if self.filter else self.setup.start_offset_s

    def chosen_identity(self, camera: int) -> int | None:
        frames = self.crowds[camera].main.frames
        return frames[-1].person.identity if frames else None

    def wants_features(self, camera: int) -> bool:
        count = len(self._features[camera])
        if self.locked or self._anchor or self.alarmed_s is not None or not self._room_has_more:
            return False
        return count == 0 or (
            count < len(self.options.room_at_s) and self.together_s > self.options.room_at_s[count] - 1
        )

    def describe(self, camera: int, features: Described) -> None:
        if len(self._features[camera]) < len(self.options.room_at_s):
            self._features[camera].append(features)

    def see(self, views: list[Observation]) -> None:
        if views:
            camera = views[0].camera
            self._shown_s[camera] = views[0].stamp_s + (self.setup.start_offset_s if camera else 0)
            self.crowds[camera].add(views) if self.is_choosing else self.crowds[camera].main.add(views[0])

    def tick(self, now_s: float) -> None:
        elapsed_s, self._now_s = min(now_s - self._now_s, 0.5), now_s
        if now_s - self._shown_s.min() < 0.4 + abs(self.offsets_s[1] - self.setup.start_offset_s):
            self.together_s += elapsed_s
            self._world_age_s += elapsed_s
        if self.filter and now_s - self._updated_s >= self.options.update_every_s:
            self._update(self.filter, min(now_s - self._updated_s, 60.0))
            self._updated_s = now_s if self.epipolar_m is not None else -np.inf
        if self._job is None and not self.locked:
            self._recover() if self.alarmed_s is not None else self._solve_if_due()
        if self._job and self._job[0].done():
            (future, take), self._job = self._job, None
            take(future.result())
        self.uncertainty_deg = self.filter.uncertainty_deg if self.filter else None

    def finish(self) -> None:
        self._job = None
        if not self.locked and self.alarmed_s is None and (self.filter is None or self.together_s > self._solved_s):
            self._take(solve(self._task(afresh=self.together_s < self.options.afresh_at_s[-1], room=True)), last=True)

    def _submit(self, take: Callable[[Any], None], job: Callable[..., Any], *arguments: Any) -> None:
        if self._solver is None:
            take(job(*arguments))
        else:
            self._job = self._solver.submit(job, *arguments), take

    def _solve_if_due(self) -> None:
        options, then_s, now_s = self.options, self._solved_s, self.together_s
        afresh = any(then_s < at_s <= now_s for at_s in options.afresh_at_s)
        refit_s = float(np.clip(options.refit_share * now_s, *options.refit_s))
        if self.is_fresh or self.weakness in (Weakness.DISAGREEING, Weakness.MIRRORED):
            afresh = afresh or now_s - then_s > options.retry_s
        if afresh or (not self.is_fresh and now_s > options.afresh_at_s[4] and now_s - then_s > refit_s):
            self._solved_s = now_s
            afresh = afresh and not self._is_sure
            self._submit(
                self._take, solve, self._task(afresh, any(then_s < at_s <= now_s for at_s in options.room_at_s))
            )

    def _task(self, afresh: bool, room: bool) -> Task:
        self._candidates = [crowd.candidates() for crowd in self.crowds]
        return Task(
            tuple(tuple(track for _, track in each) for each in self._candidates),
            np.array([lens.focal_sd for lens in self.setup.lenses]),
            self.setup.start_offset_s,
            afresh,
            self.filter.stereo if self.filter and not self.is_fresh else None,
            self._archive,
            self._anchor,
            tuple(zip(*self._features, strict=False)) if room and self._room_has_more else (),
            self._admitted,
        )

    def _take(self, solution: Solution | None, last: bool = False) -> None:
        if solution is None or self.locked:
            return
        self.weakness, usable = diagnose(solution)
        if not usable and self.weakness is not Weakness.DISAGREEING:
            self.filter = self.stage = self._anchor = None
            self.is_fresh = self.is_choosing = True
        if not usable and not (last and self.filter is None and self.weakness is Weakness.DISAGREEING):
            return
        if not is_known(solution.points).any():
            return
        if self.is_choosing:
            for crowd, candidates, index in zip(self.crowds, self._candidates, solution.chosen, strict=True):
                crowd.keep_only(candidates[index][0])
        self.is_choosing, self._has_fit = False, True
        self._archive, self._admitted = solution.pairs, solution.admitted
        if solution.admitted.turn or self.together_s > self.options.room_at_s[1]:
            self._room_has_more = overlaps(solution.fit)
        fit, place_it = solution.fit, self._place(solution)
        self.is_fresh, self._shake_m = False, fit.shake_m
        self._is_sure = (
            fit.agreement > self.options.sure_agreement
            and rotation_uncertainty_deg(fit.covariance) < self.options.sure_deg
            and fit.covariance[OFFSET, OFFSET] < self.options.sure_offset_s**2
            and self.together_s > self.options.afresh_at_s[1]
        )
        self.filter = self.filter or RigFilter(fit.stereo, fit.covariance, place_it, self.options.rig)
        self.filter.anchor(fit.stereo, fit.covariance, place_it, solution.pairs)
        self._epoch += 1
        self.uncertainty_deg = self.filter.uncertainty_deg
        self.stage = Stage(
            self.filter.cameras,
            fit.build.scaled(place_it.scale / fit.baseline_m).with_known(self.setup.bone_lengths_m),
            solution.shake_rad * self.options.rig.updates,
            fit.noise_m,
            world.sees_floor(place_it(solution.points)),
            self._epoch,
        )

    def _place(self, solution: Solution) -> Similarity:
        """`world_from_base` for a new solution."""
        fit = solution.fit
        if self.filter is None:
            self._world_age_s = self.together_s
            return place(solution, self.setup)
        if self.is_fresh:
            # The old rig is no guide to these poses, so the first camera is taken to have stayed where it was.
            first = self.filter.cameras[0]
            kept = Similarity(fit.baseline_m, first.rotation.T @ fit.stereo.base_from_cam[0].T, first.centre)
            self._world_age_s, self.keeps_world, self.setup = self.together_s, False, replace(self.setup, rig=None)
        elif self.setup.rig:
            kept = self.filter.world_from_base
        else:
            old = replace(self.filter.stereo, offset_s=fit.stereo.offset_s)
            before = self.filter.world_from_base(solution.pairs.triangulate(old, np.inf))
            known = is_known(solution.points + before)
            kept = Similarity.between(solution.points[known], before[known])
        build = fit.build.scaled(kept.scale / fit.baseline_m)
        return self._regrounding(kept(solution.points), fit.stereo.rig(UNIT_LENSES, kept), build) @ kept

    def move_world(self, change: Similarity) -> None:
        super().move_world(change)
        if self.filter:
            self.filter.move(change)

    def _update(self, rig: RigFilter, elapsed_s: float) -> None:
        """One step of the rig filter, on the moments that both cameras have now passed."""
        assert self.stage is not None
        rig.predict(elapsed_s)
        offset_s = rig.stereo.offset_s
        since_s = max(self._paired_s, self._now_s - 2.5)
        a, b = (
            crowd.main.track(since_s - shift_s - 0.4) for crowd, shift_s in zip(self.crowds, (0, offset_s), strict=True)
        )
        if a is None or b is None or self.is_fresh:
            return
        at_s = a.time_s[(a.time_s > since_s) & (a.time_s <= b.time_s[-1] + offset_s)]
        pairs = Pairs.of(a, b, offset_s, at_s[::-1][:: max(len(at_s) // 2, 1)][:2][::-1])
        if len(pairs) == 0:
            return
        self._paired_s = float(at_s[-1])
        learns = not self.locked and self.alarmed_s is None
        innovations = rig.update(pairs, self.stage.noise_m, self._shake_m, elapsed_s, learns)
        self.stage = replace(self.stage, cameras=rig.cameras)
        self.epipolar_m = float(quiet_quantile(np.abs(innovations), axis=1).min())
        disagreeing = self.epipolar_m > self.options.alarm_m + 2.5 * self._shake_m
        if self.keeps_world and not self._has_fit and not disagreeing:
            self._check_world(rig, pairs)
        self.is_doubtful = disagreeing and self.options.rig.updates
        self._disagreeing_s = self._disagreeing_s + min(elapsed_s, 0.3) if disagreeing else 0.0
        if not disagreeing and self.alarmed_s is not None and self.epipolar_m < 0.6 * self.options.alarm_m:
            self._drop_alarm()
        elif self._disagreeing_s > self.options.alarm_s and self.alarmed_s is None and self.options.rig.updates:
            self.alarmed_s, self.moved, self._job = self._paired_s - self._disagreeing_s + 0.15, None, None
            self._tried_s = self.together_s - self._disagreeing_s

    def _check_world(self, rig: RigFilter, pairs: Pairs) -> None:
        """A saved rig's world may be a board's, with no up and no floor."""
        assert self.stage is not None
        points = rig.world_from_base(pairs.triangulate(rig.stereo, self.options.alarm_m))
        if not world.is_standing_in(points):
            self.move_world(self._regrounding(points, rig.cameras, self.stage.build))

    def _drop_alarm(self) -> None:
        """The views agree again by themselves: the detector was at fault, and what it said is not evidence."""
        for crowd, offset_s in zip(self.crowds, self.offsets_s, strict=True):
            crowd.main.forget_before(self._paired_s - offset_s)
        self.alarmed_s, self._job = None, None

    def _recover(self) -> None:
        assert self.filter is not None and self.stage is not None and self.alarmed_s is not None
        lasted_s = self._now_s - self.alarmed_s
        if self.together_s - self._tried_s < np.clip(0.5 * lasted_s, 0.6, self.options.retry_s):
            return
        self._tried_s = self.together_s
        a, b = (c.main.track(self.alarmed_s - s) for c, s in zip(self.crowds, self.offsets_s, strict=True))
        if a is not None and b is not None:
            task = replace(
                self._task(True, False), candidates=((a,), (b,)), archive=None, anchor=None, admitted=Surroundings()
            )
            build = self.stage.build if self._has_fit else None
            self._submit(self._recovered, recover, task, self.filter.world_from_base, build, self.stage.floor_known)

    def _recovered(self, recovery: Recovery) -> None:
        if self.filter is None or self.stage is None or self.alarmed_s is None:
            return
        if recovery.offset_s is not None:
            self.filter.set_offset(recovery.offset_s)
            self.stage, self.alarmed_s = replace(self.stage, cameras=self.filter.cameras), None
        elif recovery.knock:
            self.knocked(recovery.knock, self.alarmed_s)
        elif recovery.solution and diagnose(recovery.solution)[1]:
            self._forget_evidence(self.alarmed_s)
            self.together_s = self._solved_s = min(self._now_s - self.alarmed_s, self.options.afresh_at_s[1])
            self.is_fresh, self._anchor, self.alarmed_s = True, None, None
            self._take(recovery.solution)
        elif recovery.solution:
            self.weakness = diagnose(recovery.solution)[0]
        self._disagreeing_s = 0.0

    def knocked(self, knock: Knock, at_s: float) -> None:
        if self.filter and self.stage and not self.locked:
            self.filter.turn(knock)
            self.stage, self.moved = replace(self.stage, cameras=self.filter.cameras), knock.camera
            self._start_over_from(self.filter, at_s)

    def new_person(self, at_s: float) -> None:
        if self.filter and self.stage:
            self.stage, self.keeps_world = replace(self.stage, build=Build.typical()), True
            self._start_over_from(self.filter, at_s + self.options.alarm_s)

    def _start_over_from(self, rig: RigFilter, at_s: float) -> None:
        """What was known before becomes the prior for what follows."""
        self._anchor = rig.stereo, rig.covariance
        self._forget_evidence(at_s)
        self.is_doubtful = False
        self.alarmed_s, self._disagreeing_s, self._solved_s = None, 0.0, self.together_s
