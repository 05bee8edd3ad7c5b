"""Gauss-Newton steps on all the terms together, reweighted at each step."""

from dataclasses import dataclass

import numpy as np

from body import bones
from offline.refine.adjust import anatomy, dynamics, rig_terms
from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.options import AdjustOptions, StepSettings
from offline.refine.adjust.reprojection import CameraKeypoints, Projection, add_view, projections
from offline.refine.adjust.state import ORBIT, GlobalParameters, Trajectories
from stereomocap_base.arrays import Array, Mask, nan_quantile
from stereomocap_base.losses import CauchyLoss


@dataclass(eq=False)
class Adjustment:
    """`global_sd` is each global parameter's prior standard deviation; 0 holds it fixed."""

    views: list[CameraKeypoints]
    parameters: GlobalParameters
    trajectories: Trajectories
    global_sd: Array
    gauge_weights: Array
    options: AdjustOptions
    _normal: NormalEquations | None = None

    def projections(self) -> list[Projection]:
        return projections(self.views, self.parameters, self.trajectories)

    def support(self, seen: list[Projection]) -> Array:
        """(camera, knot, joint slot): 1 where the camera saw the joint and it is an inlier, else 0."""
        result = np.zeros((len(self.views), *self.trajectories.places.shape[:2]))
        time_s = self.trajectories.timeline.time_s
        for each in seen:
            view = self.views[each.index]
            agrees = (each.mahalanobis < (2 * self.options.outlier_sd) ** 2) & view.clear[each.frames][
                :, self.trajectories.joints
            ]
            at_s = view.time_s[each.frames] + each.camera.offset_s
            nearest = np.searchsorted((at_s[1:] + at_s[:-1]) / 2, time_s)
            near = np.abs(at_s[nearest] - time_s) <= 1.01 * max(view.interval_s, self.trajectories.timeline.step_s)
            result[each.index, near] = agrees[nearest[near]]
        return result

    def step(self, settings: StepSettings) -> None:
        parameters = self.parameters
        trajectories = self.trajectories
        options = self.options
        normal = self._cleared(self.global_sd > 0)

        smooth = dynamics.Smoothness(trajectories)
        seen = self.projections()
        dynamics.add_motion(smooth, trajectories, options, self._prior_weights(settings), settings.max_motion_scale)
        dynamics.add_shake(smooth, trajectories, options)
        if settings.prior_weight >= 1:
            centres = np.array([parameters.camera(number).centre for number in parameters.segments_at(np.inf)])
            resting = dynamics.planted(trajectories, centres, self.support(seen), options)
            dynamics.add_feet(normal, smooth, parameters, trajectories, resting, options)
        smooth.add_to(normal)
        anatomy.add_pose_prior(normal, trajectories, options, settings.prior_weight * settings.pose_weight)

        share = trajectories.timeline.step_s * options.knot_rate_hz
        slack_m = options.slack * bones.SLACK_M + options.limb_slack_m * bones.LIMBS + settings.slack_m
        anatomy.add_bones(normal, parameters, trajectories, slack_m / np.sqrt(share))
        anatomy.add_proportions(normal, parameters, self.gauge_weights, options)
        anatomy.add_limits(normal, trajectories, options)
        for each in seen:
            # Frames within the detector's memory share their errors.
            repeats = 1 / np.tanh(self.views[each.index].interval_s / (2 * options.noise_memory_s))
            robust_weights = CauchyLoss(settings.outlier_scale * options.outlier_sd).weight(each.mahalanobis)
            add_view(normal, each, parameters, trajectories, np.nan_to_num(robust_weights / each.sd_m**2 / repeats))
        self._add_global_priors(normal)
        normal.own[0] += np.eye(3) / options.step_sd_m**2

        steps, global_step = normal.solve()
        share = min(1.0, options.longest_global_step / (np.abs(global_step[parameters.poses[:, ORBIT]]).max() + 1e-12))
        sizes = share * np.linalg.norm(steps, axis=-1)
        longest = options.longest_step_m + 3 * np.median(sizes)
        trajectories.vectors += share * steps / np.maximum(sizes / longest, 1)[..., None]
        parameters.values += share * global_step
        parameters.prior_mean[parameters.poses] = parameters.values[
            parameters.poses
        ]  # no pose is likelier than another

    def _prior_weights(self, settings: StepSettings) -> Array:
        """(knot,). Only the body's steady motion through a bump tells how far the camera rotated."""
        starts_s = np.array([segment.start_s + segment.camera.offset_s for segment in self.parameters.segments])
        near = (np.abs(self.trajectories.timeline.time_s[:, None] - starts_s) < self.options.about_bump_s).any(1)
        return np.where(near, 1.0, settings.prior_weight)

    def _cleared(self, free: Mask) -> NormalEquations:
        normal = self._normal
        if normal is None or normal.gradient.shape != self.trajectories.vectors.shape or (normal.free != free).any():
            self._normal = normal = None  # frees the old one first
            self._normal = normal = NormalEquations(
                len(self.trajectories.timeline), self.trajectories.vectors.shape[1], free
            )
        else:
            normal.clear()
        return normal

    def _add_global_priors(self, normal: NormalEquations) -> None:
        parameters = self.parameters
        columns = np.flatnonzero(normal.free)
        normal.corner[columns, columns] += self.global_sd[columns] ** -2.0
        normal.global_gradient[columns] += (parameters.values - parameters.prior_mean)[columns] / self.global_sd[
            columns
        ] ** 2
        if normal.free[parameters.poses].any():
            rig_terms.add_bumps(normal, parameters, self.options)

    def estimate_noise(self) -> None:
        """Takes each joint's noise from its residuals."""
        seen = self.projections()
        residuals_m = np.concatenate(
            [np.sqrt(each.mahalanobis) * self.views[each.index].noise_m[self.trajectories.joints] for each in seen]
        )
        count = np.isfinite(residuals_m).sum(0)
        usual = float(nan_quantile(residuals_m.ravel()))
        own = np.sqrt((count * np.nan_to_num(nan_quantile(residuals_m)) ** 2 + 100 * usual**2) / (count + 100))
        for view in self.views:
            view.noise_m[self.trajectories.joints] = np.maximum(
                own * self.options.noise_per_residual, self.options.least_noise_m
            )
