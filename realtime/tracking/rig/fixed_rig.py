"""Cameras that are not calibrated from the person: one alone, or three and more with a saved rig.

Only the person's bone lengths and the floor are learned.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from body.bones import BoneLengths
from body.keypoints import FEWEST_JOINTS
from calib import world
from calib.geometry.camera import UNIT_INTRINSICS, Camera
from calib.selfcal.recovery import CameraBump
from calib.setup import Setup
from realtime.tracking.joints import triangulation
from realtime.tracking.monocular import MonocularLifter
from realtime.tracking.observation import Observation
from realtime.tracking.rig.rig_estimator import LevellingOptions, RigEstimator
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import rotation_matrices


@dataclass(frozen=True)
class FixedRigOptions:
    sample_every_s: float = 0.25  # poses nearer in time say the same
    poses_kept: int = 200
    growth: float = 0.3  # the bones and the floor are revised when this share more poses have been seen


class FixedRig(RigEstimator):
    def __init__(self, setup: Setup, levelling: LevellingOptions, options: FixedRigOptions) -> None:
        super().__init__(setup, levelling)
        self._options = options
        self._bone_lengths = setup.bone_prior
        self._lifter = MonocularLifter(UNIT_INTRINSICS, setup.height_m, self._bone_lengths)
        self._latest: dict[int, Observation] = {}
        self._sampled_s = -np.inf
        if setup.rig:
            cameras = tuple(replace(camera, lens=UNIT_INTRINSICS) for camera in setup.rig)
            self.scene = SceneModel(cameras, self._bone_lengths, np.zeros(len(cameras)))
        self.restart()

    @property
    def offsets_s(self) -> tuple[float, ...]:
        return tuple(camera.offset_s for camera in self.setup.rig) if self.setup.rig else (0.0,)

    def restart(self) -> None:
        # They are kept in the first camera's frame, which no change of the world disturbs.
        self._poses: deque[Array] = deque(maxlen=self._options.poses_kept)
        self._count = 0
        self._revised_count = 0
        self._world_age_s = 0.0

    def observe(self, views: list[Observation]) -> None:
        self._latest |= {view.camera: view for view in views}

    def tick(self, now_s: float) -> None:
        views = list(self._latest.values())
        self._latest = {}
        if self.locked or not views or now_s - self._sampled_s < self._options.sample_every_s:
            return
        pose = self._pose(views, now_s)
        if pose is not None and is_known(pose).sum() >= FEWEST_JOINTS:
            self._poses.append(pose)
            self._sampled_s = now_s
            self._count += 1
            self._world_age_s += self._options.sample_every_s
            due = min(self._options.growth * self._revised_count, self._options.poses_kept / 4)
            if self._count - self._revised_count > due:
                self.finish()

    def _pose(self, views: list[Observation], now_s: float) -> Array | None:
        if len(self.offsets_s) == 1:
            pose = self._lifter.lift(now_s, views[0].as_person())
            return None if pose is None else np.where(views[0].seen[:, None], pose, np.nan)
        if self.scene is None or len(views) < 2:
            return None
        return self.scene.cameras[0].from_world(triangulation.agreed(self.scene, views))

    def finish(self) -> None:
        if not self._poses or self.locked:
            return
        self._revised_count = self._count
        is_first = self.scene is None
        scene = self.scene or SceneModel((Camera(UNIT_INTRINSICS),), self._bone_lengths, np.zeros(1))
        points = scene.cameras[0].to_world(np.array(self._poses))
        bone_lengths = (
            BoneLengths.measure(points).with_known(self.setup.bone_lengths_m)
            if len(scene.cameras) > 1
            else self._bone_lengths
        )
        # One view cannot tell a size, and a saved rig has its own.
        if is_first:
            change = world.first_world(points, scene.cameras, bone_lengths, self.setup, rescale=False)
        else:
            change = self._levelled(points, scene.cameras, bone_lengths, rescale=False)
        self.scene = replace(scene, bone_lengths=bone_lengths, floor_known=world.sees_floor(change(points)))
        self.move_world(change)

    def apply_bump(self, bump: CameraBump, at_s: float) -> None:
        if self.scene and not self.locked:
            cameras = list(self.scene.cameras)
            cameras[bump.camera] = cameras[bump.camera].rotated(rotation_matrices(bump.rotation_rad))
            self.scene = replace(self.scene, cameras=tuple(cameras))
            self.bumped = bump.camera
            self._poses.clear()

    def change_person(self, at_s: float) -> None:
        self.restart()
        self.keeps_world = True
