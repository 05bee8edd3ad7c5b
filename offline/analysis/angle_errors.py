"""The error to expect of each joint angle, from where the cameras stood and how noisy their keypoints were.

A camera c that saw a joint along the unit ray d places it to within s_c across that ray, and not at all along it:

    s_c² = r_c² + LASTING_SD_M²,    covariance = (sum over c of (I - d d') / s_c²  +  I / MODEL_SD_M²)^-1,

where r_c is the deviation of that camera's residuals at that joint, in metres at the person. Errors are drawn from
these covariances and added to the take's own poses, and the angles are measured again.
"""

from dataclasses import dataclass

import numpy as np

from body.animation.angles import joint_angles
from body.motion import Motion
from calib.geometry.camera import RigHistory, rig_at
from offline.analysis.measures import ReprojectionErrors
from stereomocap_base.arrays import Array, Indices, nan_quantile, nan_to_zero
from stereomocap_base.rotations import wrap_angle
from stereomocap_base.vectors import unit

# A detector misplaces a joint by about this much for as long as the view lasts. The fit follows it, so that residuals
# do not show it.
LASTING_SD_M = 0.015
# Refinement averages a keypoint's passing noise over some four frames, which leaves this share of it.
REFINED_NOISE_SHARE = 0.5
# Along a single camera's ray, the bones' lengths and the pose prior place a joint about this well.
MODEL_SD_M = 0.06
# The median length of a two-dimensional Gaussian error, in standard deviations.
MEDIAN_PER_SD = np.sqrt(2 * np.log(2))
# An angle's error is the size that this share of the draws stay within: one standard deviation, if they are Gaussian.
SHARE_WITHIN = 0.68
# Enough to give an error to about a tenth of itself in one pose, and far better over a take.
DRAWS_A_POSE = 64
DRAWS_A_TAKE = 2000
# The draws are posed as if this far apart, so that none inherits a limb's rotation from the one before.
_APART_S = 100.0


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A motion, with the cameras that saw it and each one's residuals."""

    motion: Motion
    rigs: RigHistory
    residuals: list[ReprojectionErrors]
    is_refined: bool

    def covariances(self, frames: Indices) -> Array:
        """(frame, joint, xyz, xyz), in m²."""
        time_s = self.motion.time_s[frames]
        points = self.motion.points[frames]
        information = np.tile(np.eye(3) / MODEL_SD_M**2, (*points.shape[:2], 1, 1))
        for camera, has_seen in enumerate(self._witnesses(frames)):
            centres = np.array([rig_at(self.rigs, time)[camera].centre for time in time_s])
            rays = nan_to_zero(unit(points - centres[:, None]))
            noise_m = nan_to_zero(nan_quantile(self.residuals[camera].metres)) / MEDIAN_PER_SD
            noise_m *= REFINED_NOISE_SHARE if self.is_refined else 1.0
            weights = has_seen / (noise_m**2 + LASTING_SD_M**2)
            information += weights[..., None, None] * (np.eye(3) - rays[..., :, None] * rays[..., None, :])
        return np.asarray(np.linalg.inv(information), float)

    def _witnesses(self, frames: Indices) -> np.ndarray:
        """(camera, frame, joint): who saw each joint. The motion says how many did; they are those that agree best."""
        views = self.motion.views[frames]
        misses_m = np.full((len(self.residuals), *views.shape), np.nan)
        for miss_m, own in zip(misses_m, self.residuals, strict=True):
            if len(own.time_s):
                nearest = np.interp(self.motion.time_s[frames], own.time_s, np.arange(len(own.time_s)))
                miss_m[:] = own.metres[nearest.round().astype(int)]
        rigs = [rig_at(self.rigs, time_s) for time_s in self.motion.time_s[frames]] if self.residuals else []
        is_placed = np.array([[camera.is_placed for camera in rig] for rig in rigs], bool).T.reshape(
            *misses_m.shape[:2], 1
        )
        # One that has a place but no confident keypoint comes before one that has no place.
        ranks = np.where(is_placed, np.nan_to_num(misses_m, nan=np.inf), np.nan).argsort(0).argsort(0)
        return (ranks < views) & is_placed

    def _deviations_deg(self, frames: Indices, draws: int) -> dict[str, Array]:
        """(frame, draw): how far each angle is moved by an error drawn for every joint."""
        points = self.motion.points[frames, None]
        normal = np.random.default_rng(0).normal(size=(len(frames), draws, *points.shape[2:], 1))
        errors = (np.linalg.cholesky(self.covariances(frames))[:, None] @ normal)[..., 0]
        poses = np.concatenate([points, points + errors], 1)
        angles = joint_angles(poses, np.arange(len(frames) * (draws + 1), dtype=float) * _APART_S)
        return {
            name: np.abs(np.degrees(wrap_angle(np.radians(degrees[:, 1:] - degrees[:, :1]))))
            for name, degrees in angles.items()
        }

    def at(self, frames: Indices) -> dict[str, Array]:
        """Each angle's error in each of the frames, in degrees."""
        deviations = self._deviations_deg(frames, DRAWS_A_POSE)
        return {name: nan_quantile(each, SHARE_WITHIN, axis=1) for name, each in deviations.items()}

    def typical(self, angles: dict[str, Array]) -> dict[str, float]:
        """Each angle's error over the frames in which it is not NaN in `angles`, in degrees."""
        shown = np.flatnonzero(np.isfinite(list(angles.values())).any(0))
        if not len(shown):
            return dict.fromkeys(angles, np.nan)
        frames = shown[np.linspace(0, len(shown) - 1, DRAWS_A_TAKE // 4).astype(int)]
        return {
            name: float(nan_quantile(each[np.isfinite(angles[name][frames])].ravel(), SHARE_WITHIN))
            for name, each in self._deviations_deg(frames, 4).items()
        }
