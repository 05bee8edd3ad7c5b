"""One camera alone has no rig to calibrate. Only its floor is learned, from the poses that its view suggests."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from body.bones import BoneLengths
from body.keypoints import FEWEST_JOINTS
from calib import world
from calib.geometry.camera import UNIT_INTRINSICS, Camera
from calib.geometry.rig_geometry import RigGeometry
from calib.setup import Setup
from realtime.tracking.monocular import MonocularLifter
from realtime.tracking.observation import Observation
from realtime.tracking.rig.rig_estimator import LevellingOptions, RigEstimator
from realtime.tracking.rig.sway_filter import SwayFilter
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, is_known


@dataclass(frozen=True)
class SingleCameraOptions:
    sample_every_s: float = 0.25  # poses nearer in time say the same
    poses_kept: int = 200
    growth: float = 0.3  # the floor is revised when this share more poses have been seen


class SingleCamera(RigEstimator):
    def __init__(self, setup: Setup, levelling: LevellingOptions, options: SingleCameraOptions) -> None:
        super().__init__(setup, levelling)
        self._options = options
        self._bone_lengths = setup.bone_prior
        self._lifter = MonocularLifter(UNIT_INTRINSICS, setup.height_m, self._bone_lengths)
        self._latest: Observation | None = None
        self._sampled_s = -np.inf
        if setup.rig:
            self.scene = self._scene_of(setup.rig[0])
        self.restart()

    def _scene_of(self, camera: Camera) -> SceneModel:
        return SceneModel(RigGeometry.from_rig((camera,), (UNIT_INTRINSICS,)), SwayFilter(1), self._bone_lengths)

    @property
    def offsets_s(self) -> tuple[float, ...]:
        return (0.0,)

    def restart(self) -> None:
        # They are kept in the camera's frame, which no change of the world disturbs.
        self._poses: deque[Array] = deque(maxlen=self._options.poses_kept)
        self._count = 0
        self._revised_count = 0
        self._world_age_s = 0.0

    def observe(self, view: Observation, label: int | None, is_alone: bool) -> None:
        if not label:
            self._latest = view if label == 0 else self._latest or view

    def tick(self, now_s: float) -> None:
        view = self._latest
        self._latest = None
        if self.locked or view is None or now_s - self._sampled_s < self._options.sample_every_s:
            return
        pose = self._lifter.lift(now_s, view.as_person())
        if pose is not None and (is_known(pose) & view.seen).sum() >= FEWEST_JOINTS:
            self._poses.append(np.where(view.seen[:, None], pose, np.nan))
            self._sampled_s = now_s
            self._count += 1
            self._world_age_s += self._options.sample_every_s
            due = min(self._options.growth * self._revised_count, self._options.poses_kept / 4)
            if self._count - self._revised_count > due:
                self.finish()

    def finish(self) -> None:
        if not self._poses or self.locked:
            return
        self._revised_count = self._count
        is_first = self.scene is None
        scene = self.scene or self._scene_of(Camera(UNIT_INTRINSICS))
        points = scene.cameras[0].to_world(np.array(self._poses))
        # One view cannot tell a size, and a saved rig has its own.
        if is_first:
            change = world.first_world(points, scene.cameras, self._bone_lengths, self.setup, rescale=False)
        else:
            change = self._levelled(points, scene.cameras, self._bone_lengths, rescale=False)
        self.scene = replace(scene, bone_lengths=self._bone_lengths, floor_known=world.sees_floor(change(points)))
        self.move_world(change)

    def swap_labels(self, a: int, b: int, build: BoneLengths) -> None:
        """One view measures no build."""
        self.restart()
