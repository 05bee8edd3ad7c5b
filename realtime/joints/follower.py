"""Runs the body filter on one frame after another, and gets it out of the traps that such a filter falls into."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from body import bones
from body.frames import is_known, length
from body.prior import complete
from body.skeleton import JOINT_COUNT, Array, Mask
from calib import triangulate
from calib.camera import Rig
from calib.stereo import Similarity
from realtime.joints import seeding
from realtime.joints.audit import Audit, AuditOptions
from realtime.joints.body_filter import BodyFilter, MotionOptions
from realtime.joints.body_rows import (
    RowOptions,
    Sight,
    bone_rows,
    contact_rows,
    foot_misses_m,
    keypoint_rows,
    startle_feet,
)
from realtime.joints.easing import Easing, EasingOptions
from realtime.joints.jolts import Jolts
from realtime.joints.priors import PriorOptions, Priors
from realtime.joints.side_mender import SideMender, SideOptions
from realtime.observation import Observation, Swerve
from realtime.stage import Stage


@dataclass(frozen=True)
class FollowOptions:
    motion: MotionOptions = field(default_factory=MotionOptions)
    rows: RowOptions = field(default_factory=RowOptions)
    priors: PriorOptions = field(default_factory=PriorOptions)
    sides: SideOptions = field(default_factory=SideOptions)
    audit: AuditOptions = field(default_factory=AuditOptions)
    easing: EasingOptions = field(default_factory=EasingOptions)
    lost_s: float = 0.45  # with no joint believed for this long, the body is dropped
    torn: float = 2.0  # as it is with two long bones this many times too long
    carry_s: float = 2.0  # a joint that is in no picture is inferred for this long
    weak_s: float = 0.15  # a joint that two cameras have not seen for this long leans on the priors
    # A joint whose views agree with each other and with its bones, but not with the filter, is started again after
    # `trapped_s`. Whatever its bones say, it is after `stubborn_s`, which outlasts a detector's gross errors.
    trapped_s: float = 0.1
    stubborn_s: float = 0.5
    astray_m: float = 0.07  # a joint that comes back into view further than this from the filter's is trapped
    agreeing_share: float = 0.7


class Follower:
    """`intervals_s` (camera,) are the times between frames; the caller keeps that array up to date."""

    def __init__(self, intervals_s: Array, options: FollowOptions, follows_cameras: bool = True) -> None:
        self._options, self._intervals_s, self._count = options, intervals_s, len(intervals_s)
        self.jolts = Jolts(self._count, follows_cameras)
        self._priors = Priors(options.priors)
        self._latest: dict[int, tuple[float, Observation]] = {}
        self._courses: list[deque[Observation]] = [deque(maxlen=3) for _ in intervals_s]
        self._stage: Stage | None = None
        self.forget()

    def forget(self) -> None:
        self.body: BodyFilter | None = None
        # When each camera last saw each joint where the filter could accept it, and for how long it has not.
        self._believed_s = np.full((self._count, JOINT_COUNT), -np.inf)
        self._doubted_s = np.zeros((self._count, JOINT_COUNT))
        self._believed_share, self._foot_misses_m = np.zeros(self._count), np.zeros((self._count, 2))
        self._shown_s = np.full(JOINT_COUNT, -np.inf)
        self._seeded_s = self._shaped_s = -np.inf
        self._audit = Audit(self._options.audit)
        self._sides, self._easing = SideMender(self._count, self._options.sides), Easing(self._options.easing)

    def step(self, view: Observation, time_s: float, stage: Stage) -> Observation:
        """Take in a frame at its time on the first camera's clock. Returns it with left and right mended."""
        self._keep_up(time_s, stage)
        camera, others = view.camera, self._other_views(view.camera, time_s)
        self._latest[camera] = time_s, view
        body = self.body or self._seed(view, others, time_s, stage)
        if body is None:
            return view
        body.predict(time_s, stage.shake_rad)
        sight = Sight(body, stage.cameras[camera], camera, time_s)
        view, crossed = self._sides.mend(view, sight, others, self._intervals_s[camera], stage)
        if crossed is not None:
            self._doubted_s[camera, crossed] = self._options.stubborn_s
        self._latest[camera] = time_s, view
        self._courses[camera].append(view)
        swerve = Swerve.of(self._courses[camera], float(sight.depth.mean()) / sight.zoom)
        watching = self.seeing(time_s, 0.12).sum(1) >= seeding.FEWEST_AGREED
        if watching[camera] and watching.sum() >= 2 and self.jolts.check(body, sight, view, time_s, swerve):
            sight = Sight(body, stage.cameras[camera], camera, time_s)
        if self._free(body, view, others, sight, time_s, stage):
            sight = Sight(body, stage.cameras[camera], camera, time_s)
        self._shown_s[is_known(view.points) & (self.alive(time_s) | view.seen)] = time_s
        self._correct(body, view, sight, swerve, time_s, stage)

        order = self._sides.outvoted(self.seeing(time_s, 0.2).sum(1) > 0, time_s - self._seeded_s)
        if order is not None:
            body.reorder(order)
            self._believed_s, self._shown_s, self._latest = self._believed_s[:, order], self._shown_s[order], {}
        return view

    def points(self, time_s: float, stage: Stage) -> Array:
        """(joint, xyz) at `time_s`, NaN where unknown."""
        self._keep_up(time_s, stage)
        if self.body is not None:
            points = np.where(self.alive(time_s)[:, None], self.body.at(time_s), np.nan)
            if ((bones.lengths(points) > self._options.torn * stage.build.lengths_m) & bones.LONG).sum() < 2:
                return self._easing.ease(time_s, points, self.body.velocities, stage.build)
            self.forget()
        return np.full((JOINT_COUNT, 3), np.nan)

    def whole_body(self, time_s: float) -> Array:
        """(joint, xyz) at a nearby time, with a guess for the joints that no picture shows."""
        assert self.body is not None
        alive, points = self.alive(time_s), self.body.at(time_s)
        return points if alive.all() else complete(np.where(alive[:, None], points, np.nan))

    def alive(self, time_s: float) -> Mask:
        return time_s - self._shown_s < self._options.carry_s

    def seeing(self, time_s: float, within_s: float = 0.0) -> Mask:
        """(camera, joint): believed in that camera's last frame or so, or within the given time."""
        return time_s - self._believed_s < np.maximum(1.6 * self._intervals_s, within_s)[:, None]

    def has_stereo(self, time_s: float) -> bool:
        return bool((self.seeing(time_s, 0.3).sum(0) >= 2).sum() >= 3)

    def disagrees(self, camera: int) -> bool:
        """Whether another camera's last frame was believed, and this one's was not."""
        agreeing = self._believed_share > self._options.agreeing_share
        return bool(agreeing.any() and not agreeing[camera])

    def _keep_up(self, time_s: float, stage: Stage) -> None:
        """Drop a body that is lost, and carry one over to revised cameras so that it still looks the same in each."""
        before, self._stage, body = self._stage, stage, self.body
        if (
            body
            and time_s - max(self._believed_s.max(), self._seeded_s) > self._options.lost_s + self._intervals_s.max()
        ):
            return self.forget()
        if before is None or body is None or before.epoch == stage.epoch:
            return
        moved = _carried(body.points, before.cameras, stage.cameras)
        known = is_known(moved) & self.alive(body.time_s)
        if known.sum() < 3:
            return self.forget()
        change = Similarity.between(body.points[known], moved[known])
        moved = np.where(known[:, None], moved, change(body.points))
        self._easing.revise(moved - body.points)
        body.velocities[:] = change.scale * body.velocities @ change.rotation.T
        body.points[:] = moved

    def _other_views(self, camera: int, time_s: float) -> list[Observation]:
        reach_s = 0.03 + 1.2 * self._intervals_s.max()
        return [view for at_s, view in self._latest.values() if view.camera != camera and abs(time_s - at_s) < reach_s]

    def _seed(self, view: Observation, others: list[Observation], time_s: float, stage: Stage) -> BodyFilter | None:
        agreed = seeding.from_views(stage, [view, *others]) if others else None
        points = self._priors.lift(view, time_s, stage) if agreed is None else complete(agreed)
        if points is None:
            return None
        measured = np.zeros(JOINT_COUNT, bool) if agreed is None else is_known(agreed)
        body = self.body = BodyFilter(time_s, points, self._count, self._options.motion)
        body.reseed(measured, points, 0.03)
        body.reseed(~measured, points, 0.12)
        depth = (points.mean(0) - stage.cameras[view.camera].centre) * 0.08 * (agreed is None)
        body.loosen(np.outer(depth, depth), speed_sd=1.0)
        self._shown_s[measured | view.seen] = self._seeded_s = time_s
        return body

    def _free(
        self, body: BodyFilter, view: Observation, others: list[Observation], sight: Sight, time_s: float, stage: Stage
    ) -> bool:
        """Start again the joints that the filter has lost or never had. Returns whether there were any."""
        options, alive, doubted_s = self._options, self.alive(time_s), self._doubted_s[view.camera]
        doubted_s[self._audit.astray(body.at(time_s), [view, *others], time_s, stage)] = options.stubborn_s
        away = time_s - self._believed_s[view.camera] > 3 * options.trapped_s + 2 * self._intervals_s[view.camera]
        returned = away & (doubted_s == 0) & (length(sight.misses(view.usable)) > options.astray_m)
        new, trapped = view.seen & ~alive, view.seen & ((doubted_s >= options.trapped_s) | returned)
        if not (new | trapped).any():
            return False
        stubborn, freed = view.seen & (doubted_s >= options.stubborn_s), np.zeros(JOINT_COUNT, bool)
        if others:
            agreed = seeding.agreed(stage, [view, *others])
            known = is_known(agreed)
            guess = np.where(known[:, None], agreed, np.where(alive[:, None], body.points, np.nan))
            freed = known & (new | stubborn | (trapped & ~(seeding.plausible(guess, stage.build) < 0.9)))
            if freed.sum() >= max(0.4 * known.sum(), 3):
                # The whole body was in the wrong place, so the joints that are not seen twice go with it.
                body.points[:] += np.median((agreed - body.points)[known], axis=0)
                body.loosen(0.04**2 * np.eye(3), speed_sd=0.5)
                freed = known
            body.reseed(freed, agreed, 0.04)
        if (new & ~freed).any():
            likeliest = complete(np.where((alive | freed)[:, None], body.points, np.nan))
            body.reseed(new & ~freed, np.where(np.isfinite(likeliest), likeliest, body.points), 0.15)
        alone = stubborn & ~freed & ~self.seeing(time_s, options.stubborn_s).any(0)
        body.reseed(alone, body.points.copy(), 0.2)
        self._doubted_s[:, freed | alone] = 0
        return bool((new | freed | alone).any())

    def _correct(
        self, body: BodyFilter, view: Observation, sight: Sight, swerve: Swerve, time_s: float, stage: Stage
    ) -> None:
        options, camera, alive = self._options.rows, view.camera, self.alive(time_s)
        misses, interval_s = sight.misses(view.usable), self._intervals_s[camera]
        # A detector's gross errors begin with a jump, and movement does not.
        usual_m = options.swerve_m + options.swerve_per_step * interval_s * length(body.velocities)
        doubted = (self._doubted_s[camera] > 0) | (swerve.distances_m > usual_m + 10 * swerve.span_s**2)
        self._foot_misses_m[camera] = 0
        elsewhere_m = self._foot_misses_m[self.seeing(time_s).any(1)].max(0, initial=0)
        self._foot_misses_m[camera] = foot_misses_m(misses)
        doubted &= ~startle_feet(body, self._foot_misses_m[camera], elsewhere_m, interval_s, options)

        joints, believed = np.flatnonzero(view.seen), np.zeros(JOINT_COUNT, bool)
        seen, belief = keypoint_rows(body, sight, misses, stage.noise_m * view.looseness, joints, doubted, options)
        believed[joints] = belief > 0.25
        self._believed_s[camera, believed], self._believed_share[camera] = time_s, believed.sum() / len(joints)
        self._doubted_s[camera] = np.where(view.seen & ~believed, self._doubted_s[camera] + interval_s, 0)

        weak = alive & (self.seeing(time_s, self._options.weak_s).sum(0) < 2)
        rows = [seen]
        # Once a round of the cameras is enough for these, and the row comes after the first camera's frame.
        if camera == 0 or time_s - self._shaped_s > 0.9 * interval_s:
            self._shaped_s = time_s
            rows.append(bone_rows(body, stage.build, alive, options))
            if stage.floor_known:
                rows.append(contact_rows(body, misses, alive, weak, options))
        body.correct(*rows)
        self._priors.apply(body, view, alive, weak, stage)


def _carried(points: Array, before: Rig, after: Rig) -> Array:
    if len(before) == 1:
        return (before[0].from_world(points) - after[0].translation) @ after[0].rotation
    return triangulate.linear(after, np.stack([camera.project(points) for camera in before]))
