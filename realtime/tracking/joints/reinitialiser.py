"""Gets the body filter out of its traps, by starting joints again where the views agree that they are."""

from dataclasses import dataclass

import numpy as np

from body.priors.pose_prior import complete
from body.skeleton import BODY
from realtime.tracking.joints import triangulation
from realtime.tracking.joints.body_filter import BodyFilter
from realtime.tracking.joints.inlier_history import InlierHistory
from realtime.tracking.observation import Observation
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, Mask, is_known
from stereomocap_base.vectors import cross, length, unit


@dataclass(frozen=True)
class RescueOptions:
    # A joint whose views agree with each other and with its bones, but not with the filter, is started again after
    # `trapped_s`. Whatever its bones say, it is after `stubborn_s`, which outlasts a detector's gross errors.
    trapped_s: float = 0.1
    stubborn_s: float = 0.5
    sound_bones: float = 0.9  # the share of a joint's bones that must have their length
    # A joint that comes back into view after this long, and further than this from the filter's, is trapped.
    away_s: float = 0.3
    returned_m: float = 0.07
    # A joint on the wrong side of its bone looks nearly right in each view, so the views are triangulated now and then.
    # It is astray by `astray_m` plus `bias_m`, a view's lasting error, magnified as the cameras' angle does.
    audit_every_s: float = 0.12
    strikes: int = 4  # in a row, which again outlasts gross errors
    astray_m: float = 0.05
    bias_m: float = 0.025
    least_sine: float = 0.05
    # If this share of the joints, and this many, are trapped at once, the whole body is in the wrong place.
    whole_share: float = 0.4
    fewest_for_whole: int = 3
    whole_speed_sd: float = 0.5
    # How well a joint is known afresh: from two views, from the pose prior, and when it is only set loose.
    agreed_sd_m: float = 0.04
    guessed_sd_m: float = 0.15
    loose_sd_m: float = 0.2


class JointReinitialiser:
    def __init__(self, credence: InlierHistory, options: RescueOptions) -> None:
        self._credence, self._options, self._audited_s = credence, options, -np.inf
        self._strikes = np.zeros(len(BODY), int)

    def condemn(self, camera: int, joints: Mask) -> None:
        """These are known to be wrong, and need not wait."""
        self._credence.doubted_s[camera, joints] = self._options.stubborn_s

    def free(self, body: BodyFilter, views: list[Observation], misses: Array, time_s: float, scene: SceneModel) -> bool:
        """Start again the joints that the filter has lost or never had. Returns whether there were any.

        The first of `views` is the new one, and `misses` (joint, xy) are its own.
        """
        options, credence, view = self._options, self._credence, views[0]
        agreed = None
        if len(views) > 1 and time_s - self._audited_s >= options.audit_every_s:
            self._audited_s, agreed = time_s, triangulation.agreed(scene, views)
            self.condemn(view.camera, self._audit(body.at(time_s), agreed, views, scene))
        alive, doubted_s = credence.alive(time_s), credence.doubted_s[view.camera]
        away = time_s - credence.believed_s[view.camera] > options.away_s + 2 * credence.intervals_s[view.camera]
        returned = away & (doubted_s == 0) & (length(misses) > options.returned_m)
        new, trapped = view.seen & ~alive, view.seen & ((doubted_s >= options.trapped_s) | returned)
        if not (new | trapped).any():
            return False
        stubborn, freed = view.seen & (doubted_s >= options.stubborn_s), np.zeros(len(BODY), bool)
        if len(views) > 1:
            agreed = triangulation.agreed(scene, views) if agreed is None else agreed
            freed = self._move_to(body, agreed, alive, new | stubborn, trapped, scene)
        if (new & ~freed).any():
            likeliest = complete(np.where((alive | freed)[:, None], body.points, np.nan))
            body.reseed(new & ~freed, np.where(np.isfinite(likeliest), likeliest, body.points), options.guessed_sd_m)
        alone = stubborn & ~freed & ~credence.seeing(time_s, options.stubborn_s).any(0)
        body.reseed(alone, body.points.copy(), options.loose_sd_m)
        credence.doubted_s[:, freed | alone] = 0
        return bool((new | freed | alone).any())

    def _audit(self, points: Array, agreed: Array, views: list[Observation], scene: SceneModel) -> Mask:
        """The joints of `points` that have long been far from where the views agree that they are."""
        options = self._options
        sine = length(cross(*(unit(points - scene.cameras[view.camera].centre) for view in views[:2])))
        far = length(agreed - points) > options.astray_m + options.bias_m / np.maximum(sine, options.least_sine)
        self._strikes = (self._strikes + far) * (far | ~is_known(agreed))
        astray = self._strikes >= options.strikes
        self._strikes[astray] = 0
        return np.asarray(astray)

    def _move_to(
        self, body: BodyFilter, agreed: Array, alive: Mask, surely: Mask, perhaps: Mask, scene: SceneModel
    ) -> Mask:
        """Moves joints to where the views agree: those marked `perhaps` only if their bones bear that out."""
        options, known = self._options, is_known(agreed)
        guess = np.where(known[:, None], agreed, np.where(alive[:, None], body.points, np.nan))
        moved = known & (
            surely | (perhaps & ~(triangulation.plausible(guess, scene.bone_lengths) < options.sound_bones))
        )
        if moved.sum() >= max(options.whole_share * known.sum(), options.fewest_for_whole):
            body.points[:] += np.median((agreed - body.points)[known], axis=0)  # the joints not seen twice go too
            body.loosen(options.agreed_sd_m**2 * np.eye(3), options.whole_speed_sd)
            moved = known
        body.reseed(moved, agreed, options.agreed_sd_m)
        return moved
