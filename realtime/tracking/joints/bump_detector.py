"""Notice that a camera was knocked: all its keypoints jump together, as a turn would move them, and no other's do."""

from dataclasses import dataclass

import numpy as np

from calib.selfcal.recovery import CameraBump
from realtime.tracking.joints.body_filter import BodyFilter
from realtime.tracking.joints.inlier_history import InlierHistory
from realtime.tracking.joints.projection_model import ProjectionModel
from realtime.tracking.joints.triangulation import FEWEST_AGREED
from realtime.tracking.observation import ConstantVelocityResidual, Observation
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.vectors import length


@dataclass(frozen=True)
class JoltOptions:
    jump_m: float = 0.05  # keypoints as a whole never leave their course by this much in one frame...
    acceleration: float = 30.0  # ...beyond what this, in m/s², adds
    calm_share: float = 0.3  # "as a whole" is all but this share of them
    fewest_joints: int = 6
    watching_s: float = 0.12  # it and another camera must have been believed this recently
    going_on: float = 0.5  # once a knock has begun, this share of such a jump continues it
    longest_s: float = 0.5  # a knock takes at most this long
    explained: float = 0.55  # a turn must leave less than this share of the jump
    turn_sd_deg: float = 3.0
    settle_s: float = 0.3  # and is over after this long without a jump
    least_knock_deg: float = 0.7  # a smaller turn is left to fade
    knock_sd_deg: float = 0.4  # how well a settled turn is known


class CameraBumpDetector:
    """`camera` is the one that has just jumped and not yet settled."""

    def __init__(self, options: JoltOptions, enabled: bool) -> None:
        self._options, self._enabled = options, enabled
        self.camera: int | None = None
        self._began_s = self._last_s = -np.inf

    def check(
        self,
        body: BodyFilter,
        sight: ProjectionModel,
        view: Observation,
        time_s: float,
        swerve: ConstantVelocityResidual,
        credence: InlierHistory,
    ) -> bool:
        """If this frame shows a jolt, turn the camera's sway to match and leave it loose."""
        options, camera = self._options, view.camera
        goes_on = camera == self.camera and time_s - self._began_s < options.longest_s
        if not self._enabled or (self.camera is not None and not goes_on):
            return False
        share = options.going_on if goes_on else 1.0
        usual_m = share * swerve.allowance_m(options.jump_m, options.acceleration)
        if not (swerve.distances_m > usual_m).any() or nan_quantile(swerve.distances_m, options.calm_share) <= usual_m:
            return False
        watching = credence.seeing(time_s, options.watching_s).sum(1) >= FEWEST_AGREED
        if view.seen.sum() < options.fewest_joints or not watching[camera] or watching.sum() < 2:
            return False
        misses, slopes = sight.misses(view.points)[view.seen], sight.by_sway[view.seen]
        jump_m = float(np.median(length(misses)))
        if jump_m < share * options.jump_m:
            return False
        turn, left = _turn(misses, slopes, jump_m / 2)
        if np.median(length(left)) > options.explained * jump_m and self.camera is None:
            return False
        body.sways[camera] += turn
        body.knocked[camera] = True
        body.loosen_sway(camera, np.radians(options.turn_sd_deg))
        self.camera, self._began_s, self._last_s = camera, self._began_s if goes_on else time_s, time_s
        return True

    def settled(self, body: BodyFilter | None, time_s: float) -> CameraBump | None:
        """A knock that is over. Its turn is taken out of the body's state."""
        camera = self.camera
        if camera is None or time_s - self._last_s < self._options.settle_s:
            return None
        self.camera, self._began_s = None, -np.inf
        if body is None:
            return None
        body.knocked[camera], rotation_rad = False, body.sways[camera].copy()
        if np.degrees(length(rotation_rad)) < self._options.least_knock_deg:
            return None
        body.sways[camera] = 0
        return CameraBump(camera, rotation_rad, np.radians(self._options.knock_sd_deg))


def _turn(misses: Array, slopes: Array, outlying_m: float) -> tuple[Array, Array]:
    """The sway that best explains `misses` (joint, xy), and what it leaves of them."""
    left = misses - np.median(misses, axis=0)
    for _ in range(3):
        weight = 1 / (1 + (length(left) / outlying_m) ** 2)[:, None]
        turn = np.linalg.lstsq((slopes * weight[..., None]).reshape(-1, 3), (misses * weight).ravel())[0]
        left = misses - slopes @ turn
    return np.asarray(turn, float), left
