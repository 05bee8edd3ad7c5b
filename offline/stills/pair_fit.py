"""One pose and the rig of two photos, as a single least-squares problem.

The unknowns are the pose, the second camera's rotation, the person's place in that camera, and each log focal scale.
The cost is that of `body.lifting` for each photo, with one bone term and one pose prior, and the background.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from body.lifting import bone_term, joined, prior_term
from body.priors.limits import nearest_valid
from body.skeleton import BODY
from calib.background.constraints import (
    BackgroundConstraints,
    BackgroundMatches,
    Cameras,
    JointFit,
    admit_edges,
    admit_matches,
)
from calib.geometry.camera import Camera
from calib.geometry.lens_correction import FOCAL, LENS_SIZE
from calib.geometry.two_view import RelativePose
from calib.setup import Setup
from offline.stills.still import USUAL_RESIDUAL_M, Lifted, PhotoBackground, Still, StillOptions
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.least_squares import BatchedResiduals, Minimum, levenberg_marquardt
from stereomocap_base.rotations import kabsch_rotation, rotation_matrices
from stereomocap_base.vectors import length

POSE = slice(0, 3 * len(BODY))
ROTATION = slice(POSE.stop, POSE.stop + 3)
PLACE = slice(ROTATION.stop, ROTATION.stop + 3)
FOCAL_SCALES = slice(PLACE.stop, PLACE.stop + 2)
NO_BACKGROUND = BackgroundConstraints()


class _Geometry(NamedTuple):
    """The pose (..., joint, xyz) in the first camera's frame, and the rig."""

    pose: Array
    b_from_a: RelativePose
    focal_scale: Array

    @property
    def cameras(self) -> Cameras:
        rotation, translation = self.b_from_a
        lenses = np.zeros((*self.focal_scale.shape, LENS_SIZE))
        lenses[..., FOCAL] = np.log(self.focal_scale)
        centre = -np.vecdot(rotation.mT, translation[..., None, :])
        rotations = np.stack([np.broadcast_to(np.eye(3), rotation.shape), rotation], -3)
        return Cameras(rotations, np.stack([np.zeros_like(centre), centre], -2), lenses)


class PairFit:
    def __init__(self, first: Lifted, second: Lifted, setup: Setup, options: StillOptions) -> None:
        self._lifted = first, second
        self._setup = setup
        self._options = options
        a, b = first.points, second.points
        weights = 0.05 + (is_known(first.view.rays) & is_known(second.view.rays))[:, None]
        self._centres = np.array([a.mean(0), b.mean(0)])
        self._rotation = kabsch_rotation((weights * (b - b.mean(0))).T @ (a - a.mean(0)))
        self._known_translation = None
        if setup.rig:
            self._rotation = setup.rig[1].rotation @ setup.rig[0].rotation.T
            self._known_translation = setup.rig[1].from_world(setup.rig[0].centre)
        self._body = joined([bone_term(setup.bone_prior), prior_term(options.pose)])
        self._views = [each.view.term(options.pose) for each in self._lifted]
        self._hypotheses = [joined([hypothesis.term() for hypothesis in each.hypotheses]) for each in self._lifted]
        self._focal_sd = np.array([max(lens.focal_sd, 1e-4) for lens in setup.lenses])

    def fit_body(self) -> Minimum[Array]:
        start = np.zeros(FOCAL_SCALES.stop)
        start[POSE] = self._lifted[0].points.ravel()
        return self._fit(start, NO_BACKGROUND)

    def add_background(
        self, fit: Minimum[Array], found: PhotoBackground
    ) -> tuple[Minimum[Array], BackgroundConstraints]:
        """The fit with whatever of the background is admitted."""
        by_body = self._unpack(fit.state).cameras.rotations
        background = BackgroundConstraints(edges=admit_edges(found.frames, by_body, self._rotation_sd_rad(fit)))
        if background:
            fit = self._fit(fit.state, background)
        if found.matches is not None:
            refit = partial(self._fit_with_matches, fit, background)
            lenses = self._unpack(fit.state).cameras.lenses
            if admitted := admit_matches(found.matches, (0, 1), lenses, refit):
                fit, matches = admitted
                background = replace(background, matches=(matches,))
        return fit, background

    def _fit_with_matches(
        self, alone: Minimum[Array], background: BackgroundConstraints, matches: BackgroundMatches, _: RelativePose
    ) -> JointFit[Minimum[Array]]:
        """The matches draw the rig in by degrees, so that the pose can follow."""
        fit = alone
        for widening in (30, 5, 1):
            fit = self._fit(fit.state, replace(background, matches=(replace(matches, sd=widening * matches.sd),)))
        cost = BatchedResiduals(partial(self._residuals, background)).cost(fit.state)
        return JointFit(fit, self._unpack(fit.state).cameras, cost / alone.cost)

    @property
    def _has_unknown_lens(self) -> bool:
        return any(lens.focal_sd for lens in self._setup.lenses)

    def _fit(self, start: Array, background: BackgroundConstraints) -> Minimum[Array]:
        problem = BatchedResiduals(partial(self._residuals, background))
        return levenberg_marquardt(problem, start, self._options.iterations)

    def _unpack(self, values: Array) -> _Geometry:
        """A longer lens goes with a farther camera, so that a change of focal scale alone hardly moves the picture."""
        focal_scale = np.exp(values[..., FOCAL_SCALES])
        centres = self._centres + np.stack([np.zeros_like(values[..., PLACE]), values[..., PLACE]], -2)
        centres[..., 2] *= focal_scale
        pose = values[..., POSE].reshape(*values.shape[:-1], -1, 3) - self._centres[0] + centres[..., :1, :]
        rotation = rotation_matrices(values[..., ROTATION]) @ self._rotation
        translation = centres[..., 1, :] - np.vecdot(rotation, centres[..., :1, :])
        return _Geometry(pose, RelativePose(rotation, translation), focal_scale)

    def _residuals(self, background: BackgroundConstraints, values: Array) -> Array:
        pose, b_from_a, focal_scale = geometry = self._unpack(values)
        parts = [
            self._body(pose),
            values[:, FOCAL_SCALES] / self._focal_sd,
            background.residuals(geometry.cameras),
        ]
        if self._known_translation is not None:
            parts.append(values[:, ROTATION] / self._options.rig_sd)
            parts.append((b_from_a.translation - self._known_translation) / self._options.rig_sd)
        for photo, local in enumerate((pose, pose @ b_from_a.rotation.mT + b_from_a.translation[:, None])):
            scaled = local.copy()
            scaled[..., :2] *= focal_scale[:, photo, None, None]
            parts.append(self._views[photo](scaled))
            parts.append(self._hypotheses[photo](local) / np.sqrt(len(self._lifted[photo].hypotheses)))
        return np.concatenate(parts, -1)

    @staticmethod
    def _rotation_sd_rad(fit: Minimum[Array]) -> float:
        return float(np.sqrt(np.linalg.inv(fit.information).diagonal()[ROTATION].sum()))

    def still(self, fit: Minimum[Array], background: BackgroundConstraints) -> Still:
        pose, b_from_a, focal_scale = self._unpack(fit.state)
        a, b = (lens.with_focal_scale(float(f)) for lens, f in zip(self._setup.lenses, focal_scale, strict=True))
        rig = Camera(a), Camera(b, *b_from_a)
        seen = np.array([is_known(each.view.rays) for each in self._lifted])
        residuals_m = [
            length(camera.project(pose) - each.person.points) * camera.lens.metres_per_px(camera.from_world(pose))
            for camera, each in zip(rig, self._lifted, strict=True)
        ]
        residual_m = float(np.nanmedian(np.array(residuals_m)[seen]))
        bound_rad = self._options.bound_sds * self._rotation_sd_rad(fit) * max(residual_m / USUAL_RESIDUAL_M, 1)
        lens_deg = self._options.unknown_lens_deg if self._has_unknown_lens else 0.0
        return Still(
            nearest_valid(pose),
            seen.sum(0),
            rig,
            tuple(each.person for each in self._lifted),
            float(np.hypot(np.degrees(bound_rad), lens_deg)),
            matches=sum(map(len, background.matches)),
            used_edges=bool(background.edges.aligned),
            residual_m=residual_m,
        )
