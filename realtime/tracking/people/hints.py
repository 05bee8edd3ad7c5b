"""Where each camera's detector should look for people."""

import numpy as np

from body.bones import SOLE_HEIGHT_M, apparent_scale
from body.skeleton import SOLES
from calib.geometry.camera import Camera
from capture.detection import Others, Target
from realtime.tracking.observation import Observation
from realtime.tracking.people.member import Member
from realtime.tracking.people.roster import Roster
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.vectors import homogeneous

# Somebody whom only one camera has found is sought in each of the others this often.
SEEK_EVERY_S = 0.3
# The floor tells their distance, unless that makes them this many times larger or smaller than an average adult.
MOST_SIZE_FACTOR = 1.5


def others_wanted(roster: Roster, wants_evidence: bool) -> Others:
    """Whom to follow besides those who are captured. Bystanders may be wanted as evidence for the rig."""
    captured = [each for each in roster.members if roster.is_captured(each) and each.tracker.body]
    if len(captured) < roster.setup.people:
        return Others.ALL
    return Others.MOVING if wants_evidence or any(each.is_idle for each in captured) else Others.NEAR


def _target_of(member: Member, index: int, camera: Camera, time_s: float) -> Target | None:
    """`camera` is the one at that index, in pixels."""
    if (body := member.tracker.body) is None:
        return None
    expected = camera.project(member.tracker.whole_body(max(time_s, body.time_s)))
    known = expected if is_known(expected).all() else None
    return Target(member.identities[index], known, member.tracker.history.disagrees(index))


def rough_pose(view: Observation, scene: SceneModel) -> Array:
    """(joint, xyz): one view, set up like a cardboard figure where its feet meet the floor, or else by its size."""
    camera = scene.cameras[view.camera]
    undistorted = view.undistorted(scene.geometry.lenses[view.camera])
    rays = homogeneous(undistorted.points) @ camera.rotation
    by_size = 1 / max(float(apparent_scale(undistorted.points)), 1e-9)
    foot = nan_quantile(np.where(view.seen[:, None], rays, np.nan)[SOLES])
    by_floor = (SOLE_HEIGHT_M - camera.centre[2]) / min(foot[2], -1e-9)
    if not (scene.floor_known and 1 / MOST_SIZE_FACTOR < by_floor / by_size < MOST_SIZE_FACTOR):
        return np.asarray(camera.centre + by_size * rays)
    # Each ray meets the upright plane through the feet that faces the camera.
    ahead = foot * [1, 1, 0]
    return np.asarray(camera.centre + rays * (by_floor * (ahead @ ahead) / np.maximum(rays @ ahead, 1e-3))[:, None])


class Seeker:
    """Says where the members should be. The people whom one camera alone has found are sought in turn."""

    def __init__(self, cameras: int) -> None:
        self._sought_s = np.full(cameras, -np.inf)
        self._turns = np.zeros(cameras, int)

    def targets(
        self, roster: Roster, others: Others, index: int, camera: Camera, time_s: float, scene: SceneModel
    ) -> tuple[Target, ...]:
        is_wide = others is not Others.NEAR
        found = [
            _target_of(each, index, camera, time_s) for each in roster.members if is_wide or roster.is_captured(each)
        ]
        if is_wide:
            found.append(self._sought(roster.loose, index, camera, time_s, scene))
        return tuple(filter(None, found))

    def _sought(
        self, loose: list[Observation], index: int, camera: Camera, time_s: float, scene: SceneModel
    ) -> Target | None:
        loose = [view for view in loose if view.camera != index and scene.cameras[view.camera].is_placed]
        if not loose or time_s - self._sought_s[index] < SEEK_EVERY_S:
            return None
        self._sought_s[index] = time_s
        self._turns[index] += 1
        return Target(expected=camera.project(rough_pose(loose[self._turns[index] % len(loose)], scene)))
