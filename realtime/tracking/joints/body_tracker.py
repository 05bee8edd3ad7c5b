"""Runs the body filter on one frame after another: starts it, mends what it is told, and drops it when it is lost."""

import logging
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from body import bones
from body.priors.pose_prior import complete
from body.skeleton import BODY
from calib.geometry import triangulate
from calib.geometry.camera import Rig
from realtime.tracking.joints import triangulation
from realtime.tracking.joints.body_filter import BodyFilter, MotionOptions
from realtime.tracking.joints.bump_detector import CameraBumpDetector, JoltOptions
from realtime.tracking.joints.inlier_history import CredenceOptions, InlierHistory
from realtime.tracking.joints.left_right import LeftRightCorrector, SideOptions
from realtime.tracking.joints.measurements import (
    RowOptions,
    bone_rows,
    contact_rows,
    foot_misses_m,
    keypoint_rows,
    startle_feet,
)
from realtime.tracking.joints.output_smoother import EasingOptions, OutputSmoother
from realtime.tracking.joints.priors import PriorOptions, Priors
from realtime.tracking.joints.projection_model import ProjectionModel
from realtime.tracking.joints.reinitialiser import JointReinitialiser, RescueOptions
from realtime.tracking.observation import ConstantVelocityResidual, Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import length

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FollowOptions:
    motion: MotionOptions = field(default_factory=MotionOptions)
    rows: RowOptions = field(default_factory=RowOptions)
    credence: CredenceOptions = field(default_factory=CredenceOptions)
    priors: PriorOptions = field(default_factory=PriorOptions)
    sides: SideOptions = field(default_factory=SideOptions)
    rescue: RescueOptions = field(default_factory=RescueOptions)
    easing: EasingOptions = field(default_factory=EasingOptions)
    jolts: JoltOptions = field(default_factory=JoltOptions)
    lost_s: float = 0.45  # with no joint believed for this long, the body is dropped
    torn: float = 2.0  # as it is with two long bones this many times too long
    prediction_tau_s: float = 0.1  # a limb's velocity says little of where it will be after this long
    weak_s: float = 0.15  # a joint that two cameras have not seen for this long leans on the priors
    # Another camera's frame is of the same moment if it is within this many frame intervals, and this time.
    same_moment_frames: float = 1.2
    same_moment_s: float = 0.03
    round_share: float = 0.9  # of a frame interval: bones and feet are due again then, if the first camera is away
    # A new body's uncertainty: joints that two views agree on, the others, its speed and, from one view, its distance.
    measured_sd_m: float = 0.03
    guessed_sd_m: float = 0.12
    first_speed_sd: float = 1.0
    lifted_depth_sd: float = 0.08  # as a share of the distance


class BodyTracker:
    """`intervals_s` (camera,) are the times between frames; the caller keeps that array up to date."""

    def __init__(self, intervals_s: Array, options: FollowOptions) -> None:
        self._options, self._intervals_s, self._count = options, intervals_s, len(intervals_s)
        self.jolts = CameraBumpDetector(options.jolts, True)
        self._priors = Priors(options.priors)
        self._latest: dict[int, tuple[float, Observation]] = {}
        self._courses: list[deque[Observation]] = [deque(maxlen=3) for _ in intervals_s]
        self._scene: SceneModel | None = None
        self.forget()

    def forget(self) -> None:
        options = self._options
        self.body: BodyFilter | None = None
        self.credence = InlierHistory(self._intervals_s, options.credence)
        self._rescue = JointReinitialiser(self.credence, options.rescue)
        self._sides, self._easing = LeftRightCorrector(self._count, options.sides), OutputSmoother(options.easing)
        self._foot_misses_m = np.zeros((self._count, 2))
        self._seeded_s = self._shaped_s = -np.inf

    def step(self, view: Observation, time_s: float, scene: SceneModel) -> Observation:
        """Take in a frame at its time on the first camera's clock. Returns it with left and right mended."""
        try:
            return self._step(view, time_s, scene)
        except np.linalg.LinAlgError as error:
            self._drop(time_s, str(error))
            return view

    def _drop(self, time_s: float, cause: str) -> None:
        log.info("at %.2f s the body filter is dropped, to start again from the next frame: %s", time_s, cause)
        self.forget()

    def _step(self, view: Observation, time_s: float, scene: SceneModel) -> Observation:
        self._keep_up(time_s, scene)
        camera, credence, others = view.camera, self.credence, self._other_views(view.camera, time_s)
        self._latest[camera] = time_s, view
        body = self.body or self._seed(view, others, time_s, scene)
        if body is None:
            return view
        body.predict(time_s, scene.shake_rad)
        sight = ProjectionModel(body, scene.cameras[camera], camera, time_s)
        view, crossed = self._sides.mend(view, sight, others, self._intervals_s[camera], scene)
        if crossed is not None:
            self._rescue.condemn(camera, crossed)
        self._latest[camera] = time_s, view
        self._courses[camera].append(view)
        swerve = ConstantVelocityResidual.of(self._courses[camera], sight.metres_per_unit)
        if self.jolts.check(body, sight, view, time_s, swerve, credence):
            sight = ProjectionModel(body, scene.cameras[camera], camera, time_s)
        if self._rescue.free(body, [view, *others], sight.misses(view.usable), time_s, scene):
            sight = ProjectionModel(body, scene.cameras[camera], camera, time_s)
        credence.shown_s[view.present & (credence.alive(time_s) | view.seen)] = time_s
        self._correct(body, view, sight, swerve, time_s, scene)

        if (order := self._sides.outvoted(credence, time_s, time_s - self._seeded_s)) is not None:
            log.debug("at %.2f s the body filter's left and right are exchanged", time_s)
            body.reorder(order)
            credence.reorder(order)
            self._latest = {}
        return view

    def points(self, time_s: float, ahead_s: float, scene: SceneModel) -> Array:
        """(joint, xyz) at `ahead_s` after the latest detection's `time_s`; NaN where unknown.

        Meanwhile each velocity v decays as exp(-t / tau), so a joint moves by v tau (1 - exp(-t / tau)).
        """
        self._keep_up(time_s, scene)
        if self.body is not None:
            points = self.shown(time_s)
            if (
                np.count_nonzero((bones.lengths(points) > self._options.torn * scene.bone_lengths.mean_m) & bones.LONG)
                < 2
            ):
                tau_s = self._options.prediction_tau_s
                decay = math.exp(-ahead_s / tau_s)
                points = points + self.body.velocities * tau_s * (1 - decay)
                return self._easing.ease(time_s + ahead_s, points, self.body.velocities * decay, scene.bone_lengths)
            self._drop(time_s, "its bones are far too long")
        return np.full((len(BODY), 3), np.nan)

    def shown(self, time_s: float) -> Array:
        """The filter's own joints (joint, xyz) at a nearby time; NaN for those that no picture has shown lately."""
        assert self.body is not None
        return np.where(self.credence.alive(time_s)[:, None], self.body.at(time_s), np.nan)

    def whole_body(self, time_s: float) -> Array:
        """Like `shown`, with a guess for the rest."""
        points = self.shown(time_s)
        return complete(points) if np.isnan(points).any() else points

    def _keep_up(self, time_s: float, scene: SceneModel) -> None:
        """Drop a body that is lost, and carry one over to revised cameras so that it still looks the same in each."""
        before, self._scene, body = self._scene, scene, self.body
        if body is None:
            return
        known_s = max(self.credence.believed_s.max(), self._seeded_s)
        if time_s - known_s > self._options.lost_s + self._intervals_s.max():
            return self._drop(time_s, "no keypoint has been an inlier lately")
        if before is None or before.epoch == scene.epoch:
            return
        moved = _carried(body.points, before.cameras, scene.cameras)
        known = is_known(moved) & self.credence.alive(body.time_s)
        if known.sum() < 3:
            return self._drop(time_s, "it cannot be triangulated through the revised rig")
        change = Similarity.fit(body.points[known], moved[known])
        moved = np.where(known[:, None], moved, change(body.points))
        self._easing.revise(moved - body.points)
        body.velocities[:] = change.scale * body.velocities @ change.rotation.T
        body.points[:] = moved

    def _other_views(self, camera: int, time_s: float) -> list[Observation]:
        reach_s = self._options.same_moment_s + self._options.same_moment_frames * self._intervals_s.max()
        return [view for at_s, view in self._latest.values() if view.camera != camera and abs(time_s - at_s) < reach_s]

    def _seed(
        self, view: Observation, others: list[Observation], time_s: float, scene: SceneModel
    ) -> BodyFilter | None:
        options, agreed = self._options, triangulation.from_views(scene, [view, *others]) if others else None
        points = self._priors.lift(view, time_s, scene) if agreed is None else complete(agreed)
        if points is None:
            return None
        measured = np.zeros(len(BODY), bool) if agreed is None else is_known(agreed)
        log.debug("at %.2f s the body filter starts, with %d joints seen twice", time_s, measured.sum())
        body = self.body = BodyFilter(time_s, points, self._count, options.motion)
        body.reseed(measured, points, options.measured_sd_m)
        body.reseed(~measured, points, options.guessed_sd_m)
        depth = (points.mean(0) - scene.cameras[view.camera].centre) * options.lifted_depth_sd * (agreed is None)
        body.loosen(np.outer(depth, depth), options.first_speed_sd)
        self.credence.shown_s[measured | view.seen] = self._seeded_s = time_s
        return body

    def _correct(
        self,
        body: BodyFilter,
        view: Observation,
        sight: ProjectionModel,
        swerve: ConstantVelocityResidual,
        time_s: float,
        scene: SceneModel,
    ) -> None:
        options, credence, camera = self._options.rows, self.credence, view.camera
        misses, interval_s, alive = sight.misses(view.usable), self._intervals_s[camera], credence.alive(time_s)
        # A detector's gross errors begin with a jump, and movement does not.
        usual_m = options.swerve_per_step * interval_s * length(body.velocities)
        jumped = swerve.distances_m > usual_m + swerve.allowance_m(options.swerve_m, options.swerve_acceleration)
        doubted = jumped | (credence.doubted_s[camera] > 0)
        self._foot_misses_m[camera] = feet_m = foot_misses_m(misses)
        if feet_m.max() > options.startle_m:
            elsewhere = credence.seeing(time_s).any(1) & (np.arange(self._count) != camera)
            doubted &= ~startle_feet(
                body, feet_m, self._foot_misses_m[elsewhere].max(0, initial=0), interval_s, options
            )

        joints, believed = view.seen.nonzero()[0], np.zeros(len(BODY), bool)
        noise_m = scene.noise_m * view.sigma_scale
        seen, forecast, belief = keypoint_rows(body, sight, misses, noise_m, joints, doubted, options)
        believed[joints] = belief > options.least_belief
        credence.note(view, believed, time_s)

        rows, weak = [seen], alive & (credence.seeing(time_s, self._options.weak_s).sum(0) < 2)
        # Once a round of the cameras is enough for these, and the row comes after the first camera's frame.
        if camera == 0 or time_s - self._shaped_s > self._options.round_share * interval_s:
            self._shaped_s = time_s
            rows.append(bone_rows(body, scene.bone_lengths, alive, options))
            if scene.floor_known:
                rows.append(contact_rows(body, misses, alive, weak, options))
        body.correct(*rows, first=forecast)
        self._priors.apply(body, view, alive, weak, scene)


def _carried(points: Array, before: Rig, after: Rig) -> Array:
    if len(before) == 1:
        return after[0].to_world(before[0].from_world(points))
    return triangulate.linear(after, np.stack([camera.project(points) for camera in before]))
