"""Runs the body filter on one frame after another: starts it, corrects its input, and drops it when it is lost."""

import logging
import math
from dataclasses import dataclass, field

import numpy as np

from body import bones
from body.keypoints import FEWEST_JOINTS, INLIER_M
from body.priors.pose_prior import complete
from body.skeleton import BODY, FEET
from calib.geometry import triangulate
from calib.geometry.lens_correction import distort, undistort
from realtime.tracking.joints.body_filter import BodyFilter, MotionOptions
from realtime.tracking.joints.gross_errors import JumpHistory
from realtime.tracking.joints.inlier_history import HistoryOptions, InlierHistory
from realtime.tracking.joints.left_right import LeftRightCorrector, LeftRightOptions
from realtime.tracking.joints.measurements import (
    MeasurementOptions,
    ProjectionModel,
    allow_foot_manoeuvres,
    bone_measurement,
    contact_measurement,
    contact_weights,
    foot_residuals_m,
    keypoint_measurement,
)
from realtime.tracking.joints.output_smoother import OutputSmoother, SmootherOptions
from realtime.tracking.joints.priors import PriorOptions, Priors
from realtime.tracking.joints.reinitialiser import (
    JointReinitialiser,
    ReinitialiserOptions,
    triangulate_body,
)
from realtime.tracking.observation import ABSENT_S, Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, Indices, Mask, is_known
from stereomocap_base.rotations import Similarity

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BodyTrackerOptions:
    motion: MotionOptions = field(default_factory=MotionOptions)
    measurements: MeasurementOptions = field(default_factory=MeasurementOptions)
    history: HistoryOptions = field(default_factory=HistoryOptions)
    priors: PriorOptions = field(default_factory=PriorOptions)
    left_right: LeftRightOptions = field(default_factory=LeftRightOptions)
    reinitialiser: ReinitialiserOptions = field(default_factory=ReinitialiserOptions)
    smoother: SmootherOptions = field(default_factory=SmootherOptions)
    least_jumped: float = 0.7  # the share of a frame's keypoints that must jump for the rig to be asked about a bump
    most_stretch: float = 2.0  # a body with two long bones this many times too long is dropped
    prediction_tau_s: float = 0.1  # a limb's velocity says little of where it will be after this long
    lifted_distance_sd: float = 0.08  # of a body that starts from one view, as a share of its distance


class BodyTracker:
    """`intervals_s` (camera,) are the times between frames; the caller keeps that array up to date."""

    def __init__(self, intervals_s: Array, options: BodyTrackerOptions) -> None:
        self._options = options
        self._intervals_s = intervals_s
        self._count = len(intervals_s)
        self._priors = Priors(options.priors)
        self._latest: dict[int, tuple[float, Observation]] = {}
        self._scene: SceneModel | None = None
        self.forget()

    def forget(self) -> None:
        options = self._options
        self.body: BodyFilter | None = None
        self.history = InlierHistory(self._intervals_s, options.history)
        self._reinitialiser = JointReinitialiser(self.history, options.reinitialiser)
        self._left_right = LeftRightCorrector(self._count, options.left_right)
        self._smoother = OutputSmoother(options.smoother)
        self._foot_residuals_m = np.zeros((self._count, 2))
        self._jumps = JumpHistory(self._count)
        self._started_s = -np.inf
        self._constrained_s = -np.inf

    def step(self, view: Observation, time_s: float, scene: SceneModel, may_be_bump: bool = True) -> Observation:
        """Takes in a frame at its time on the first camera's clock. Returns it with left and right corrected.

        Unless it `may_be_bump`, a jump of the whole view is not put down to the camera.
        """
        undistorted = view.undistorted(scene.geometry.lenses[view.camera])
        try:
            order = self._step(undistorted, time_s, scene, may_be_bump)
            return view if order is None else view.reordered(order)
        except np.linalg.LinAlgError as error:
            self._drop(time_s, str(error))
            return view

    def output(self, time_s: float, ahead_s: float, scene: SceneModel) -> Array:
        """(joint, xyz) at `ahead_s` after the latest detection's `time_s`; NaN where unknown.

        Meanwhile each velocity v decays as exp(-t / tau), so a joint moves by v tau (1 - exp(-t / tau)).
        """
        self.keep_up(time_s, scene)
        if self.body is not None:
            points = self.shown(time_s)
            stretched = bones.lengths(points) > self._options.most_stretch * scene.bone_lengths.mean_m
            if np.count_nonzero(stretched & bones.LONG) < 2:
                tau_s = self._options.prediction_tau_s
                decay = math.exp(-ahead_s / tau_s)
                points = points + self.body.velocities * tau_s * (1 - decay)
                lengths_m = scene.bone_lengths.mean_m + self.body.stretch_jacobian() @ self.body.stretches
                views = int(self.history.inliers(time_s).any(1).sum())
                return self._smoother.smooth(time_s + ahead_s, points, self.body.velocities * decay, lengths_m, views)
            self._drop(time_s, "its bones are far too long")
        return np.full((len(BODY), 3), np.nan)

    def shown(self, time_s: float) -> Array:
        """The filter's own joints (joint, xyz) at a nearby time; NaN for those that no picture has shown lately."""
        assert self.body is not None
        return np.where(self.history.alive(time_s)[:, None], self.body.at(time_s), np.nan)

    def whole_body(self, time_s: float) -> Array:
        """Like `shown`, with a guess for the rest."""
        points = self.shown(time_s)
        return complete(points) if np.isnan(points).any() else points

    def _drop(self, time_s: float, cause: str) -> None:
        log.info("at %.2f s the body filter is dropped, to start again from the next frame: %s", time_s, cause)
        self.forget()

    def _step(self, view: Observation, time_s: float, scene: SceneModel, may_be_bump: bool) -> Indices | None:
        """Returns the order that corrects the view's left and right, if it needs one."""
        self.keep_up(time_s, scene)
        camera = view.camera
        history = self.history
        others = [each for each in self.simultaneous_views(time_s) if each.camera != camera]
        self._latest[camera] = time_s, view
        body = self.body or self._start(view, others, time_s, scene)
        if body is None:
            return None
        scene.sway.predict(time_s)
        body.predict(time_s)
        # At a low frame rate, one bad frame is not yet a loss of stereo.
        if others and time_s > self._started_s and not history.has_stereo(time_s, 3 * self._intervals_s.max()):
            self._return_to_stereo(body, [view, *others], scene)
        model = ProjectionModel(body, scene, camera, time_s)
        order, wrong = self._left_right.correct(view, others, model, self._intervals_s[camera], scene)
        view = view if order is None else view.reordered(order)
        if wrong is not None:
            self._reinitialiser.mark_lost(camera, wrong)
        self._latest[camera] = time_s, view
        jumped = self._jumps.add(view, model, time_s)
        is_bumped = may_be_bump and self._is_bumped(body, model, view, jumped, time_s, scene)
        is_reinitialised = self._reinitialiser.reinitialise(body, [view, *others], time_s, scene.cameras)
        if is_bumped or is_reinitialised:
            model = ProjectionModel(body, scene, camera, time_s)
        history.shown_s[view.present & (history.alive(time_s) | view.seen)] = time_s
        self._update(body, [view, *others], model, jumped, time_s, scene)
        if self._left_right.has_swaps:
            self._correct_swapped_filter(body, time_s)
        return order

    def _is_bumped(
        self,
        body: BodyFilter,
        model: ProjectionModel,
        view: Observation,
        jumped: Mask,
        time_s: float,
        scene: SceneModel,
    ) -> bool:
        """If all of one view's keypoints jump while another view holds the body, the rig may explain that."""
        if jumped.sum() < max(self._options.least_jumped * view.seen.sum(), FEWEST_JOINTS):
            return False
        tracking = self.history.recent_inliers(time_s).sum(1) >= FEWEST_JOINTS
        if not tracking[view.camera] or tracking.sum() < 2:
            return False
        residuals = model.residuals(view.points)[view.seen]
        is_bumped = scene.sway.explain_jump(view.camera, time_s, residuals, model.by_rotation[view.seen])
        body.coupling.catch_up()
        return is_bumped

    def _return_to_stereo(self, body: BodyFilter, views: list[Observation], scene: SceneModel) -> None:
        """One view may have had the body at the wrong distance, or facing the wrong way. Triangulation overrules it."""
        points = triangulate_body(scene, views)
        if points is not None:
            known = is_known(points)
            body.points[~known] += np.median((points - body.points)[known], axis=0)
            body.reinitialise(known, points, is_triangulated=True)

    def _update(
        self,
        body: BodyFilter,
        views: list[Observation],
        model: ProjectionModel,
        jumped: Mask,
        time_s: float,
        scene: SceneModel,
    ) -> None:
        """With the first of `views`. The others are the other cameras' latest."""
        view = views[0]
        options = self._options.measurements
        history = self.history
        camera = view.camera
        residuals = model.residuals(view.usable)
        alive = history.alive(time_s)
        misplaced = self._jumps.misplaced(
            views, residuals, model, lambda other: ProjectionModel(body, scene, other, self._latest[other][0]), time_s
        )
        residuals[misplaced] = np.nan
        suspects = jumped | (history.outlier_for_s[camera] > 0)
        suspects &= ~self._manoeuvring_feet(body, camera, residuals, time_s)
        sd_m = np.where(misplaced, np.nan, scene.noise_m * view.sigma_scale)
        keypoints, covariance, inliers = keypoint_measurement(body, model, residuals, sd_m, suspects, options)
        history.add(view, inliers, time_s)

        weak = alive & (history.recent_inliers(time_s).sum(0) < 2)
        contact = contact_weights(body, residuals, alive & scene.floor_known, options)
        measurements = [keypoints]
        # Once in each round of the cameras is enough for these, and the output follows the first camera's frame.
        if camera == 0 or time_s - self._constrained_s > 0.9 * self._intervals_s[camera]:
            self._constrained_s = time_s
            measurements.append(bone_measurement(body, scene.bone_lengths, alive, weak))
            if scene.floor_known:
                measurements.append(contact_measurement(body, contact, weak, options))
        body.update(*measurements, first=covariance)
        planted = BODY.mask(FEET[:, contact.reshape(2, 2).max(0) > options.planted_contact].ravel())
        self._priors.apply(body, view, alive, weak, planted, scene)

    def _manoeuvring_feet(self, body: BodyFilter, camera: int, residuals: Array, time_s: float) -> Mask:
        own_m = self._foot_residuals_m[camera] = foot_residuals_m(residuals)
        if own_m.max() <= INLIER_M:
            return np.zeros(len(BODY), bool)
        others = self.history.inliers(time_s).any(1) & (np.arange(self._count) != camera)
        others_m = self._foot_residuals_m[others].max(0, initial=0)
        # A gross error would have begun with a jump, so a foot that left its prediction smoothly needs no other view.
        is_smooth = self._jumps.has_jumped(camera, time_s)[FEET].mean(0) < 1 / 2
        confirmed_m = np.maximum(others_m, own_m * is_smooth)
        # The median of each foot's three keypoints, in the view where it has been an outlier for longest.
        astray_s = np.sort(self.history.outlier_for_s[:, FEET], 1)[:, 1].max(0)
        return allow_foot_manoeuvres(
            body, own_m, confirmed_m, self._intervals_s[camera], astray_s, self._options.measurements
        )

    def _correct_swapped_filter(self, body: BodyFilter, time_s: float) -> None:
        order = self._left_right.filter_swap(active=self.history.recent_inliers(time_s).sum(1) > 0)
        if order is not None:
            log.debug("at %.2f s the body filter's left and right are exchanged", time_s)
            body.reorder(order)
            self.history.reorder(order)
            self._latest = {}

    def keep_up(self, time_s: float, scene: SceneModel) -> None:
        """Drops a body that is lost, and carries one over to revised cameras so that it looks the same in each."""
        before = self._scene
        body = self.body
        self._scene = scene
        if body is None:
            return
        known_s = max(self.history.inlier_s.max(), self._started_s)
        if time_s - known_s > ABSENT_S + self._intervals_s.max():
            return self._drop(time_s, "no keypoint has been an inlier lately")
        if before is None or before.epoch == scene.epoch:
            return
        moved = _seen_alike(body.points, before, scene, body.time_s)
        known = is_known(moved) & self.history.alive(body.time_s)
        if known.sum() < 3:
            return self._drop(time_s, "it cannot be triangulated through the revised rig")
        change = Similarity.fit(body.points[known], moved[known])
        moved = np.where(known[:, None], moved, change(body.points))
        self._smoother.revise(moved - body.points)
        body.velocities[:] = change.scale * body.velocities @ change.rotation.T
        body.points[:] = moved
        self._jumps.change_lenses(before.geometry.lenses, scene.geometry.lenses)

    def simultaneous_views(self, time_s: float) -> list[Observation]:
        """The cameras' latest frames, if they are near enough in time to triangulate with."""
        reach_s = self._options.history.latest_frames * self._intervals_s.max()
        return [view for at_s, view in self._latest.values() if abs(time_s - at_s) < reach_s]

    def _start(
        self, view: Observation, others: list[Observation], time_s: float, scene: SceneModel
    ) -> BodyFilter | None:
        """From triangulation if the views show one person, and else from this view alone."""
        triangulated = triangulate_body(scene, [view, *others]) if others else None
        points = self._priors.lift(view, time_s, scene) if triangulated is None else complete(triangulated)
        if points is None:
            return None
        if triangulated is None:
            measured = np.zeros(len(points), bool)
            depth_error = (points.mean(0) - scene.cameras[view.camera].centre) * self._options.lifted_distance_sd
        else:
            measured = is_known(triangulated)
            depth_error = np.zeros(3)
        log.debug("at %.2f s the body filter starts, with %d joints seen twice", time_s, measured.sum())
        body = self.body = BodyFilter(time_s, points, scene.sway, self._options.motion)
        body.reinitialise(measured, points, is_triangulated=True)
        body.reinitialise(~measured, points, is_triangulated=False)
        body.add_translation_noise(np.outer(depth_error, depth_error))
        self.history.shown_s[measured | view.seen] = time_s
        self._started_s = time_s
        return body


def _seen_alike(points: Array, before: SceneModel, after: SceneModel, time_s: float) -> Array:
    """The points that the cameras `after` see where the cameras `before` saw these."""
    old, new = (scene.geometry.at(time_s) for scene in (before, after))
    if len(old) == 1:
        return new.rig()[0].to_world(old.rig()[0].from_world(points))
    seen = distort(np.stack([camera.project(points) for camera in old.rig()]), old.lenses[:, None])
    return triangulate.linear(new.rig(), undistort(seen, new.lenses[:, None]))
