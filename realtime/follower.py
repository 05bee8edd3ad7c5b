"""Runs the body filter on one frame after another, and gets it out of the traps that such a filter falls into."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from body import bones
from body.bones import quiet_quantile
from body.frames import across, is_known, length, unit
from body.prior import complete
from body.sides import SWAPS
from body.skeleton import JOINT_COUNT, Array, Mask
from calib import triangulate
from calib.camera import Rig
from calib.stereo import Similarity
from realtime import seeding
from realtime.body_filter import BodyFilter, MotionOptions, Rows
from realtime.body_rows import (
    RowOptions,
    Sight,
    balance_rows,
    bone_rows,
    contact_rows,
    depth_rows,
    foot_misses_m,
    keypoint_rows,
    posture_rows,
    startle_feet,
)
from realtime.easing import Easing, EasingOptions
from realtime.flips import likelier
from realtime.jolts import Jolts
from realtime.observation import Observation, Swerve
from realtime.one_camera import Lifter
from realtime.stage import Stage


@dataclass(frozen=True)
class FollowOptions:
    motion: MotionOptions = field(default_factory=MotionOptions)
    rows: RowOptions = field(default_factory=RowOptions)
    easing: EasingOptions = field(default_factory=EasingOptions)
    lost_s: float = 0.45  # with no joint believed for this long, the body is dropped
    carry_s: float = 2.0  # a joint that is in no picture is inferred for this long
    weak_s: float = 0.15  # a joint that two cameras have not seen for this long leans on the prior
    fewest_firm: int = 4  # with fewer joints seen twice, depth comes from the size and posture in one view
    torn: float = 2.0  # with two long bones this many times too long, the body is dropped
    flip_margin: float = 4.0  # in squared deviations
    posture_every_s: float = 0.09
    # A joint whose views agree with each other and with its bones, but not with the filter, is started again after
    # `trapped_s`. Whatever its bones say, it is after `stubborn_s`, which outlasts a detector's gross errors.
    trapped_s: float = 0.1
    stubborn_s: float = 0.5
    swap_cost: float = 3.0  # in log likelihood, of starting a swap of left and right
    swap_miss_m: float = 0.05
    swapped_s: float = 0.6  # if every camera seems swapped for this long, the filter is


class Follower:
    """`believed_s` (camera, joint) is when each camera last saw each joint where the filter could accept it."""

    def __init__(self, cameras: int, options: FollowOptions, follows_cameras: bool = True) -> None:
        self.options, self._count = options, cameras
        self.jolts = Jolts(cameras, follows_cameras)
        self.intervals_s = np.full(cameras, 1 / 30)
        self._latest: list[tuple[float, Observation] | None] = [None] * cameras
        self._courses: list[deque[Observation]] = [deque(maxlen=3) for _ in range(cameras)]
        self._lifter: tuple[tuple[int, int], Lifter] | None = None
        self._stage: Stage | None = None
        self.forget()

    def forget(self) -> None:
        self.body: BodyFilter | None = None
        self.believed_s = np.full((self._count, JOINT_COUNT), -np.inf)
        self.believed_share = np.zeros(self._count)
        self._doubted_s = np.zeros((self._count, JOINT_COUNT))
        self._foot_misses_m = np.zeros((self._count, 2))
        self._shown_s = np.full(JOINT_COUNT, -np.inf)
        self._swaps, self._swapped_s = np.zeros(self._count, int), np.zeros(self._count)
        self._posture_s = self._seeded_s = -np.inf
        self._easing = Easing(self.options.easing)

    def step(self, view: Observation, time_s: float, stage: Stage) -> Observation:
        """Take in a frame at its time on the first camera's clock. Returns it with left and right mended."""
        self.restage(stage)
        self.expire(time_s)
        if self.body is None:
            self._latest[view.camera] = (time_s, view)
            self._seed(view, time_s, stage)
            if self.body is None:
                return view
        body, camera = self.body, view.camera
        body.predict(time_s, stage.shake_rad)
        sight = Sight(body, stage.cameras[camera], camera, time_s)
        view = self._mend_sides(view, sight, time_s, stage)
        self._courses[camera].append(view)
        swerve = Swerve.of(self._courses[camera], float(sight.depth.mean()) / sight.zoom)
        if self._is_watched(camera, time_s) and self.jolts.check(body, sight, view, time_s, swerve):
            sight = Sight(body, stage.cameras[camera], camera, time_s)
        self._latest[camera] = (time_s, view)
        if self._free(body, view, sight, time_s, stage):
            sight = Sight(body, stage.cameras[camera], camera, time_s)
        shown = is_known(view.points) & (self.alive(time_s) | view.seen)
        self._shown_s[shown] = time_s

        rows, believed = self._rows(body, view, sight, swerve, time_s, stage)
        self.believed_s[camera, believed] = time_s
        self.believed_share[camera] = believed.sum() / max(view.seen.sum(), 1)
        self._doubted_s[camera] = np.where(view.seen & ~believed, self._doubted_s[camera] + self.intervals_s[camera], 0)
        body.correct(*rows)
        # A large step leaves bones that were only straight to first order.
        body.correct(bone_rows(body, stage.build, self.alive(time_s), self.options.rows, stretched=True))
        weak = self._weak(time_s)
        if weak.any() and (elapsed_s := time_s - self._posture_s) > self.options.posture_every_s:
            self._posture_s = time_s
            self._lean_on_priors(body, view, weak, time_s, min(elapsed_s, 1.0), stage)
        self._unswap(body, time_s)
        if self._is_torn(body, stage):
            self.forget()
        return view

    def points(self, time_s: float, stage: Stage) -> Array:
        """(joint, xyz) at `time_s`, NaN where unknown."""
        self.restage(stage)
        self.expire(time_s)
        body = self.body
        if body is None:
            return np.full((JOINT_COUNT, 3), np.nan)
        points = np.where(self.alive(time_s)[:, None], body.at(time_s), np.nan)
        return self._easing.ease(time_s, points, body.velocities, stage.build)

    def alive(self, time_s: float) -> Mask:
        return time_s - self._shown_s < self.options.carry_s

    def seeing(self, time_s: float, within_s: float = 0.0) -> Mask:
        """(camera, joint): believed in that camera's last frame or so, or within the given time."""
        return time_s - self.believed_s < np.maximum(1.6 * self.intervals_s, within_s)[:, None]

    def expire(self, time_s: float) -> None:
        if (
            self.body
            and time_s - max(self.believed_s.max(), self._seeded_s) > self.options.lost_s + self.intervals_s.max()
        ):
            self.forget()

    def restage(self, stage: Stage) -> None:
        """Carry the body over to revised cameras, so that it still looks the same in each."""
        before, self._stage = self._stage, stage
        if before is None or self.body is None or before.epoch == stage.epoch:
            return
        body = self.body
        moved = _carried(body.points, before.cameras, stage.cameras)
        known = is_known(moved) & self.alive(body.time_s)
        if known.sum() < 3:
            return self.forget()
        change = Similarity.between(body.points[known], moved[known])
        moved = np.where(known[:, None], moved, change(body.points))
        self._easing.revise(moved - body.points)
        body.velocities[:] = change.scale * body.velocities @ change.rotation.T
        body.points[:] = moved

    def _lean_on_priors(
        self, body: BodyFilter, view: Observation, weak: Mask, time_s: float, elapsed_s: float, stage: Stage
    ) -> None:
        options, alive = self.options.rows, self.alive(time_s)
        centre = stage.cameras[view.camera].centre
        flipped = likelier(body.points, alive, weak & view.seen, centre, stage.floor_known, self.options.flip_margin)
        if flipped is not None:
            moved = length(flipped - body.points) > 0
            body.velocities[moved] = across(body.velocities[moved], unit(body.points[moved] - centre))
            body.reseed(moved, flipped, 0.04)
        alone = (alive & ~weak).sum() < self.options.fewest_firm
        lifted = self._lift(view, time_s, stage) if alone else None
        rows = [balance_rows(body, alive, weak, elapsed_s, options)]
        if lifted is not None:
            rows.append(depth_rows(body, stage.cameras[view.camera], lifted, options))
        if lifted is not None or not alone:
            rows.append(posture_rows(body, alive, weak, lifted, elapsed_s, options))
        body.correct(*rows)

    def _lift(self, view: Observation, time_s: float, stage: Stage) -> Array | None:
        """The pose that one view alone suggests, in the world."""
        camera = stage.cameras[view.camera]
        if self._lifter is None or self._lifter[0] != (view.camera, stage.epoch):
            height_m = float(np.median((stage.build.lengths_m / bones.SHARES)[bones.LONG]))
            self._lifter = (view.camera, stage.epoch), Lifter(camera.lens, height_m, stage.build)
        points = self._lifter[1].lift(time_s, view.as_person())
        return None if points is None else (points - camera.translation) @ camera.rotation

    def _is_torn(self, body: BodyFilter, stage: Stage) -> bool:
        """Whether the views have pulled the body out of any human shape, as they do through a wrong rig."""
        alive = self.alive(body.time_s)
        stretch = (bones.lengths(body.points) / stage.build.lengths_m)[
            alive[bones.STARTS] & alive[bones.ENDS] & bones.LONG
        ]
        return bool((~(stretch < self.options.torn)).sum() >= 2)

    def _weak(self, time_s: float) -> Mask:
        return self.alive(time_s) & (self.seeing(time_s, self.options.weak_s).sum(0) < 2)

    def _is_watched(self, camera: int, time_s: float) -> bool:
        """Whether this camera and another both had the person a moment ago."""
        has = self.seeing(time_s, 0.12).sum(1) >= 5
        return bool(has[camera] and has.sum() >= 2)

    def _recent_views(self, time_s: float) -> list[Observation]:
        reach_s = 0.03 + 1.2 * self.intervals_s.max()
        return [each[1] for each in self._latest if each and abs(time_s - each[0]) < reach_s]

    def _seed(self, view: Observation, time_s: float, stage: Stage) -> None:
        views = self._recent_views(time_s)
        points = seeding.from_views(stage, views) if len(views) > 1 else None
        measured = is_known(points) if points is not None else np.zeros(JOINT_COUNT, bool)
        camera = stage.cameras[view.camera]
        points = complete(points) if points is not None else self._lift(view, time_s, stage)
        if points is None:
            return
        self.body, self._seeded_s = BodyFilter(time_s, points, self._count, self.options.motion), time_s
        self.body.reseed(measured, points, 0.03)
        self.body.reseed(~measured, points, 0.12)
        depth = points.mean(0) - camera.centre
        self.body.loosen(np.zeros((3, 3)) if measured.any() else np.outer(depth, depth) * 0.08**2, speed_sd=1.0)
        self._shown_s[measured | view.seen] = time_s

    def _likeliest_swap(self, view: Observation, sight: Sight) -> int:
        options = self.options
        misses = sight.misses(view.usable[SWAPS])
        misses -= [quiet_quantile(misses[0, :, 0]), quiet_quantile(misses[0, :, 1])]
        usual_m = options.swap_miss_m + 0.3 * self.intervals_s[view.camera]
        costs = np.log1p(np.vecdot(misses, misses) / usual_m**2)
        # A joint that is missing on one side must not make either way round look cheaper.
        costs = np.nanmean(costs, 1) * view.seen.sum() if view.seen.any() else np.zeros(len(SWAPS))
        costs[1:] += options.swap_cost
        costs[self._swaps[view.camera]] -= 0.7 * options.swap_cost * bool(self._swaps[view.camera])
        return int(costs.argmin())

    def _mend_sides(self, view: Observation, sight: Sight, time_s: float, stage: Stage) -> Observation:
        camera, swap = view.camera, self._likeliest_swap(view, sight)
        others = [each for each in self._recent_views(time_s) if each.camera != camera]
        if swap and others and self._swapped_s[camera] > self.options.trapped_s:
            # A swap that lasts may be the filter's mistake. The other view knows.
            moved = SWAPS[swap] != SWAPS[0]
            straight, crossed = (
                seeding.credible(stage, [each, *others])[moved].sum() for each in (view, view.reordered(SWAPS[swap]))
            )
            if straight > crossed or (straight == crossed > 0 and self._swapped_s[camera] > self.options.stubborn_s):
                swap, self._doubted_s[camera, moved] = 0, self.options.stubborn_s
        self._swaps[camera] = swap
        self._swapped_s[camera] = self._swapped_s[camera] + self.intervals_s[camera] if swap else 0
        return view.reordered(SWAPS[swap]) if swap else view

    def _unswap(self, body: BodyFilter, time_s: float) -> None:
        active = self.seeing(time_s, 0.2).any(1)
        patience_s = self.options.swapped_s if active.sum() < 2 else self.options.swapped_s / 2
        if active.any() and self._swapped_s[active].min() > min(patience_s, 0.5 * (time_s - self._seeded_s) + 0.05):
            order = SWAPS[self._swaps[active].min()]
            body.reorder(order)
            self.believed_s, self._shown_s = self.believed_s[:, order], self._shown_s[order]
            self._swaps[:], self._swapped_s[:], self._latest = 0, 0, [None] * self._count

    def _free(self, body: BodyFilter, view: Observation, sight: Sight, time_s: float, stage: Stage) -> bool:
        """Start again the joints that the filter has lost or never had. Returns whether there were any."""
        options, camera = self.options, view.camera
        alive = self.alive(time_s)
        new = view.seen & ~alive
        far = length(sight.misses(view.usable)) > 0.07
        returned = far & (time_s - self.believed_s[camera] > 3 * options.trapped_s + 2 * self.intervals_s[camera])
        trapped = view.seen & (
            (self._doubted_s[camera] >= options.trapped_s) | (returned & (self._doubted_s[camera] == 0))
        )
        if not (new | trapped).any():
            return False
        stubborn = view.seen & (self._doubted_s[camera] >= options.stubborn_s)
        freed = np.zeros(JOINT_COUNT, bool)
        if len(views := self._recent_views(time_s)) > 1:
            agreed = seeding.agreed(stage, views)
            known = is_known(agreed)
            guess = np.where(known[:, None], agreed, np.where(alive[:, None], body.points, np.nan))
            fits = ~(seeding.plausible(guess, stage.build) < 0.9)
            freed = known & (new | stubborn | (trapped & fits))
            if freed.sum() >= max(0.4 * known.sum(), 3):
                # The whole body was in the wrong place, so the joints that are not seen twice go with it.
                body.points[:] += np.median((agreed - body.points)[known], axis=0)
                body.loosen(0.04**2 * np.eye(3), speed_sd=0.5)
                freed = known
            body.reseed(freed, agreed, 0.04)
        if (new & ~freed).any():
            likeliest = complete(np.where((alive | freed)[:, None], body.points, np.nan))
            body.reseed(new & ~freed, np.where(np.isfinite(likeliest), likeliest, body.points), 0.15)
        alone = stubborn & ~freed & (self.seeing(time_s, options.stubborn_s).sum(0) == 0)
        body.reseed(alone, body.points.copy(), 0.2)
        self._doubted_s[:, freed | alone] = 0
        return bool((new | freed | alone).any())

    def _rows(
        self, body: BodyFilter, view: Observation, sight: Sight, swerve: Swerve, time_s: float, stage: Stage
    ) -> tuple[list[Rows], Mask]:
        options, alive = self.options.rows, self.alive(time_s)
        misses, interval_s = sight.misses(view.usable), self.intervals_s[view.camera]
        # A detector's gross errors begin with a jump, and movement does not.
        usual_m = options.swerve_m + options.swerve_per_step * interval_s * length(body.velocities)
        doubted = (self._doubted_s[view.camera] > 0) | (swerve.distances_m > usual_m + 10 * swerve.span_s**2)
        self._foot_misses_m[view.camera] = 0
        elsewhere_m = self._foot_misses_m[self.seeing(time_s).any(1)].max(0, initial=0)
        self._foot_misses_m[view.camera] = foot_misses_m(misses)
        doubted &= ~startle_feet(body, self._foot_misses_m[view.camera], elsewhere_m, interval_s, options)
        rows, believed = [bone_rows(body, stage.build, alive, options)], np.zeros(JOINT_COUNT, bool)
        if len(joints := np.flatnonzero(view.seen & alive)):
            seen, belief = keypoint_rows(body, sight, misses, stage.noise_m * view.looseness, joints, doubted, options)
            rows.append(seen)
            believed[joints] = belief > 0.25
        if stage.floor_known:
            rows.append(contact_rows(body, sight, misses, alive, self._weak(time_s), options))
        return rows, believed


def _carried(points: Array, before: Rig, after: Rig) -> Array:
    if len(before) == 1:
        return (before[0].from_world(points) - after[0].translation) @ after[0].rotation
    return triangulate.linear(after, np.stack([camera.project(points) for camera in before]))
