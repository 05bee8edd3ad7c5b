"""Cameras that are not calibrated from the person: one alone, or three and more with a saved rig.

Only the person's build and the floor are learned.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from body.bones import BoneLengths
from calib import world
from calib.geometry.camera import Camera
from calib.geometry.two_view import UNIT_INTRINSICS
from calib.recovery.bump import CameraBump
from calib.setup import Setup
from realtime.tracking.joints import triangulation
from realtime.tracking.monocular import MonocularLifter
from realtime.tracking.observation import Observation
from realtime.tracking.rig.rig_estimator import GroundOptions, RigEstimator
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.rotations import rotation_matrices


@dataclass(frozen=True)
class FixedRigOptions:
    sample_every_s: float = 0.25  # poses nearer in time say the same
    poses_kept: int = 200
    growth: float = 0.3  # the build and the floor are revised when this share more poses have been seen


class FixedRig(RigEstimator):
    def __init__(self, setup: Setup, ground: GroundOptions, options: FixedRigOptions) -> None:
        super().__init__(setup, ground)
        self._options = options
        self._build = setup.build
        self._lifter = MonocularLifter(UNIT_INTRINSICS, setup.height_m, self._build)
        self._latest: dict[int, Observation] = {}
        self._sampled_s = -np.inf
        if setup.rig:
            cameras = tuple(replace(camera, lens=UNIT_INTRINSICS) for camera in setup.rig)
            self.stage = SceneModel(cameras, self._build, np.zeros(len(cameras)))
        self.restart()

    @property
    def offsets_s(self) -> tuple[float, ...]:
        return tuple(camera.offset_s for camera in self.setup.rig) if self.setup.rig else (0.0,)

    def restart(self) -> None:
        # They are kept in the first camera's frame, which no change of the world disturbs.
        self._poses: deque[Array] = deque(maxlen=self._options.poses_kept)
        self._count, self._revised_count, self._world_age_s = 0, 0, 0.0

    def see(self, views: list[Observation]) -> None:
        self._latest |= {view.camera: view for view in views}

    def tick(self, now_s: float) -> None:
        views, self._latest = list(self._latest.values()), {}
        if self.locked or not views or now_s - self._sampled_s < self._options.sample_every_s:
            return
        pose = self._pose(views, now_s)
        if pose is not None and is_known(pose).sum() >= triangulation.FEWEST_AGREED:
            self._poses.append(pose)
            self._sampled_s, self._count = now_s, self._count + 1
            self._world_age_s += self._options.sample_every_s
            if self._count > self._revised_count + min(
                self._options.growth * self._revised_count, self._options.poses_kept / 4
            ):
                self.finish()

    def _pose(self, views: list[Observation], now_s: float) -> Array | None:
        if len(self.offsets_s) == 1:
            pose = self._lifter.lift(now_s, views[0].as_person())
            return None if pose is None else np.where(views[0].seen[:, None], pose, np.nan)
        if self.stage is None or len(views) < 2:
            return None
        return self.stage.cameras[0].from_world(triangulation.agreed(self.stage, views))

    def finish(self) -> None:
        if not self._poses or self.locked:
            return
        self._revised_count, is_first = self._count, self.stage is None
        stage = self.stage or SceneModel((Camera(UNIT_INTRINSICS),), self._build, np.zeros(1))
        points = stage.cameras[0].to_world(np.array(self._poses))
        build = (
            BoneLengths.measure(points).with_known(self.setup.bone_lengths_m) if len(stage.cameras) > 1 else self._build
        )
        # One view cannot tell a size, and a saved rig has its own.
        if is_first:
            change = world.first_world(points, stage.cameras, build, self.setup, rescale=False)
        else:
            change = self._regrounding(points, stage.cameras, build, rescale=False)
        self.stage = replace(stage, build=build, floor_known=world.sees_floor(change(points)))
        self.move_world(change)

    def knocked(self, knock: CameraBump, at_s: float) -> None:
        if self.stage and not self.locked:
            cameras = list(self.stage.cameras)
            cameras[knock.camera] = cameras[knock.camera].rotated(rotation_matrices(knock.turn_rad))
            self.stage, self.moved = replace(self.stage, cameras=tuple(cameras)), knock.camera
            self._poses.clear()

    def new_person(self, at_s: float) -> None:
        self.restart()
        self.keeps_world = True
