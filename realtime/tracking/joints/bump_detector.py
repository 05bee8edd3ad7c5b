"""Notices that a camera was bumped: all its keypoints jump together, as a rotation would move them, and no other's do.

The rotation goes into that camera's shake in the body filter, where the next frames refine it. Once it has settled,
it is handed to the rig.
"""

from dataclasses import dataclass

import numpy as np

from body.keypoints import FEWEST_JOINTS
from calib.selfcal.recovery import CameraBump
from realtime.tracking.joints.body_filter import BodyFilter
from realtime.tracking.joints.inlier_history import InlierHistory
from realtime.tracking.joints.measurements import ProjectionModel
from realtime.tracking.observation import JUMP_M, Observation
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.least_squares import reweighted_least_squares
from stereomocap_base.losses import GemanMcClureLoss
from stereomocap_base.vectors import length


@dataclass(frozen=True)
class BumpOptions:
    least_jumped: float = 0.7  # the share of the keypoints that must jump
    most_left: float = 0.55  # a rotation must leave less than this share of their residuals
    initial_sd_deg: float = 3.0
    longest_s: float = 0.5  # a bump takes at most this long...
    settle_s: float = 0.3  # ...and is over after this long without a jump
    least_bump_deg: float = 0.7  # a smaller rotation is left to decay
    settled_sd_deg: float = 0.4


class CameraBumpDetector:
    """`camera` is the one that has just jumped and not yet settled."""

    def __init__(self, options: BumpOptions) -> None:
        self._options = options
        self.camera: int | None = None
        self._began_s = -np.inf
        self._jumped_s = -np.inf

    def check(
        self,
        body: BodyFilter,
        model: ProjectionModel,
        view: Observation,
        jumped: Mask,
        time_s: float,
        history: InlierHistory,
    ) -> bool:
        """If this frame shows a bump, rotates the camera's shake to match. `jumped` (joint,) is from `jumps`."""
        options = self._options
        camera = view.camera
        goes_on = camera == self.camera and time_s - self._began_s < options.longest_s
        if self.camera is not None and not goes_on:
            return False
        if jumped.sum() < max(options.least_jumped * view.seen.sum(), FEWEST_JOINTS):
            return False
        tracking = history.recent_inliers(time_s).sum(1) >= FEWEST_JOINTS
        if not tracking[camera] or tracking.sum() < 2:
            return False
        residuals = model.residuals(view.points)[view.seen]
        jump_m = float(np.median(length(residuals)))
        if jump_m < JUMP_M:
            return False
        rotation_rad, squared = _fit_rotation(residuals, model.by_shake[view.seen], jump_m / 2)
        if not goes_on and np.sqrt(np.median(squared)) > options.most_left * jump_m:
            return False
        body.shakes[camera] += rotation_rad
        body.bumped[camera] = True
        body.add_shake_noise(camera, np.radians(options.initial_sd_deg))
        self.camera = camera
        self._jumped_s = time_s
        if not goes_on:
            self._began_s = time_s
        return True

    def settled(self, body: BodyFilter | None, time_s: float) -> CameraBump | None:
        """A bump that is over. Its rotation is taken out of the body's state."""
        camera = self.camera
        if camera is None or time_s - self._jumped_s < self._options.settle_s:
            return None
        self.camera = None
        if body is None:
            return None
        body.bumped[camera] = False
        rotation_rad = body.shakes[camera].copy()
        if np.degrees(length(rotation_rad)) < self._options.least_bump_deg:
            return None
        body.shakes[camera] = 0
        return CameraBump(camera, rotation_rad, np.radians(self._options.settled_sd_deg))


def _fit_rotation(residuals: Array, jacobian: Array, outlier_m: float) -> tuple[Array, Array]:
    """The robust solution s of J s = r, for residuals r (joint, xy), and the squares of what it leaves of them."""

    def fit(weights: Array) -> tuple[Array, Array]:
        root = np.sqrt(weights)[:, None]
        solution = np.linalg.lstsq((jacobian * root[..., None]).reshape(-1, 3), (residuals * root).ravel())[0]
        return np.asarray(solution, float), length(residuals - jacobian @ solution) ** 2

    squared = length(residuals - np.median(residuals, axis=0)) ** 2
    return reweighted_least_squares(fit, GemanMcClureLoss(outlier_m), squared, iterations=3)
