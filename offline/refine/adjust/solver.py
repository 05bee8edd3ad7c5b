"""Gauss-Newton steps on all the terms together, reweighted at each step."""

from dataclasses import dataclass, field

import numpy as np

from body import bones
from calib.background.constraints import BackgroundConstraints
from offline.refine.adjust import anatomy, dynamics, rig_terms
from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.options import AdjustOptions, StepSettings
from offline.refine.adjust.reprojection import CameraKeypoints, Projection, add_view, projections
from offline.refine.adjust.state import ORBIT, GlobalParameters, Trajectories
from stereomocap_base.arrays import Array, Mask, nan_quantile


@dataclass(eq=False)
class Adjustment:
    """`shared_sd` is how far each shared unknown may go from zero; 0 holds it there."""

    views: list[CameraKeypoints]
    cameras: GlobalParameters
    paths: Trajectories
    shared_sd: Array
    ruler: Array
    options: AdjustOptions
    background: BackgroundConstraints = field(default_factory=BackgroundConstraints)
    background_time_s: float = 0.0
    _normal: NormalEquations | None = None

    def projections(self) -> list[Projection]:
        return projections(self.views, self.cameras, self.paths)

    def support(self, seen: list[Projection]) -> Array:
        """(camera, knot, joint slot): from 0 to 1, whether the camera saw the joint there, and agrees."""
        result = np.zeros((len(self.views), *self.paths.places.shape[:2]))
        time_s = self.paths.timeline.time_s
        for each in seen:
            view = self.views[each.index]
            agrees = (each.misfit < (2 * self.options.outlier_sd) ** 2) & view.clear[each.frames][:, self.paths.joints]
            at_s = view.time_s[each.frames] + each.camera.offset_s
            nearest = np.searchsorted((at_s[1:] + at_s[:-1]) / 2, time_s)
            near = np.abs(at_s[nearest] - time_s) <= 1.01 * max(view.interval_s, self.paths.timeline.step_s)
            result[each.index, near] = agrees[nearest[near]]
        return result

    def step(self, stage: StepSettings) -> None:
        cameras, paths, options = self.cameras, self.paths, self.options
        normal = self._cleared(self.shared_sd > 0)

        smooth = dynamics.Smoothness(paths)
        seen = self.projections()
        dynamics.add_motion(smooth, paths, options, self._habit(stage), stage.calm)
        dynamics.add_shake(smooth, paths, options)
        if stage.habit >= 1:
            centres = np.array([cameras.camera(number).centre for number in cameras.shots_at(np.inf)])
            resting = dynamics.planted(paths, centres, self.support(seen), options)
            dynamics.add_feet(normal, smooth, cameras, paths, resting, options)
        smooth.add_to(normal)
        anatomy.add_pose_prior(normal, paths, options, stage.habit * stage.pose)

        share = paths.timeline.step_s * options.knot_rate_hz
        anatomy.add_bones(normal, cameras, paths, (options.slack * bones.SLACK_M + stage.slack_m) / np.sqrt(share))
        anatomy.add_proportions(normal, cameras, self.ruler, options)
        anatomy.add_limits(normal, paths, options)
        for each in seen:
            # Frames within the detector's memory share their errors.
            repeats = 1 / np.tanh(self.views[each.index].interval_s / (2 * options.noise_memory_s))
            trust = 1 / (1 + each.misfit / (stage.outlier * options.outlier_sd) ** 2)
            add_view(normal, each, cameras, paths, np.nan_to_num(trust / each.sd_m**2 / repeats))
        self._add_shared_priors(normal)
        normal.own[0] += np.eye(3) / options.step_sd_m**2

        steps, shared = normal.solve()
        share = min(1.0, options.longest_shared_step / (np.abs(shared[cameras.poses[:, ORBIT]]).max() + 1e-12))
        sizes = share * np.linalg.norm(steps, axis=-1)
        longest = options.longest_step_m + 3 * np.median(sizes)
        paths.vectors += share * steps / np.maximum(sizes / longest, 1)[..., None]
        cameras.values += share * shared
        cameras.usual[cameras.poses] = cameras.values[cameras.poses]  # no pose is likelier than another

    def _habit(self, stage: StepSettings) -> Array:
        """(knot,). Only the body's steady motion through a knock tells how far the camera turned."""
        starts_s = np.array([shot.start_s + shot.camera.offset_s for shot in self.cameras.shots])
        near = (np.abs(self.paths.timeline.time_s[:, None] - starts_s) < self.options.about_knock_s).any(1)
        return np.where(near, 1.0, stage.habit)

    def _cleared(self, free: Mask) -> NormalEquations:
        normal = self._normal
        if normal is None or normal.gradient.shape != self.paths.vectors.shape or (normal.free != free).any():
            self._normal = normal = None  # frees the old one first
            self._normal = normal = NormalEquations(len(self.paths.timeline), self.paths.vectors.shape[1], free)
        else:
            normal.clear()
        return normal

    def _add_shared_priors(self, normal: NormalEquations) -> None:
        cameras = self.cameras
        columns = np.flatnonzero(normal.free)
        normal.corner[columns, columns] += self.shared_sd[columns] ** -2.0
        normal.shared_gradient[columns] += (cameras.values - cameras.usual)[columns] / self.shared_sd[columns] ** 2
        if normal.free[cameras.poses].any():
            rig_terms.add_knocks(normal, cameras, self.options)
            if self.background:
                rig_terms.add_background(normal, cameras, self.background, self.background_time_s, self.options)

    def learn_noise(self) -> None:
        """Take each joint's noise from how far the keypoints miss."""
        seen = self.projections()
        misses = np.concatenate(
            [np.sqrt(each.misfit) * self.views[each.index].noise_m[self.paths.joints] for each in seen]
        )
        count = np.isfinite(misses).sum(0)
        usual = float(nan_quantile(misses.ravel()))
        own = np.sqrt((count * np.nan_to_num(nan_quantile(misses)) ** 2 + 100 * usual**2) / (count + 100))
        for view in self.views:
            view.noise_m[self.paths.joints] = np.maximum(own * self.options.noise_per_miss, self.options.least_noise_m)
