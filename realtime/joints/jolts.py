"""Notice that a camera was knocked: all its keypoints jump together, as a turn would move them, and no other's do."""

from dataclasses import dataclass

import numpy as np

from body.bones import quiet_quantile
from body.frames import length
from calib.knock import Knock
from realtime.joints.body_filter import BodyFilter
from realtime.joints.body_rows import Sight
from realtime.observation import Observation, Swerve


@dataclass(frozen=True)
class JoltOptions:
    jump_m: float = 0.05  # keypoints as a whole never leave their course by this much in one frame...
    acceleration: float = 30.0  # ...beyond what this, in m/s², adds
    longest_s: float = 0.5  # a knock takes at most this long
    explained: float = 0.55  # a turn must leave less than this share of the jump
    turn_sd_deg: float = 3.0
    settle_s: float = 0.3  # and is over after this long without a jump
    least_knock_deg: float = 0.7  # a smaller turn is left to fade
    knock_sd_deg: float = 0.4  # how well a settled turn is known


class Jolts:
    def __init__(self, cameras: int, enabled: bool = True, options: JoltOptions | None = None) -> None:
        self._options, self._enabled = options or JoltOptions(), enabled
        self._began_s, self._last_s = np.full((2, cameras), np.nan)

    @property
    def camera(self) -> int | None:
        """The camera that has just jumped and not yet settled."""
        return int(np.nanargmax(self._last_s)) if np.isfinite(self._last_s).any() else None

    def check(self, body: BodyFilter, sight: Sight, view: Observation, time_s: float, swerve: Swerve) -> bool:
        """If this frame shows a jolt, turn the camera's sway to match and leave it loose."""
        options, camera = self._options, view.camera
        if not self._enabled or view.seen.sum() < 6 or self.camera not in (None, camera):
            return False
        goes_on = time_s - self._began_s[camera] < options.longest_s
        usual_m = (options.jump_m + options.acceleration * swerve.span_s**2 / 2) * (0.5 if goes_on else 1.0)
        if not quiet_quantile(swerve.distances_m, 0.3) > usual_m or (self.camera is not None and not goes_on):
            return False
        misses, slopes = sight.misses(view.points)[view.seen], sight.by_sway[view.seen]
        jump_m = float(np.median(length(misses)))
        if jump_m < (0.5 if goes_on else 1.0) * options.jump_m:
            return False
        left = misses - np.median(misses, axis=0)
        for _ in range(3):
            weight = 1 / (1 + (length(left) / (0.5 * jump_m)) ** 2)
            turn = np.linalg.lstsq((slopes * weight[:, None, None]).reshape(-1, 3), (misses * weight[:, None]).ravel())[
                0
            ]
            left = misses - slopes @ turn
        if np.median(length(left)) > options.explained * jump_m and self.camera is None:
            return False
        body.sways[camera] += turn
        body.knocked[camera] = True
        body.loosen_sway(camera, np.radians(options.turn_sd_deg))
        self._began_s[camera], self._last_s[camera] = np.fmin(self._began_s[camera], time_s), time_s
        return True

    def settled(self, body: BodyFilter | None, time_s: float) -> Knock | None:
        """A knock that is over. Its turn is taken out of the body's state."""
        camera = self.camera
        if camera is None or time_s - self._last_s[camera] < self._options.settle_s:
            return None
        self._began_s[camera] = self._last_s[camera] = np.nan
        if body is None:
            return None
        body.knocked[camera], turn_rad = False, body.sways[camera].copy()
        if np.degrees(length(turn_rad)) < self._options.least_knock_deg:
            return None
        body.sways[camera] = 0
        return Knock(camera, turn_rad, np.radians(self._options.knock_sd_deg))
