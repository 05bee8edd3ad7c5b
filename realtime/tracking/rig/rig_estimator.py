"""What the tracker asks of whoever is in charge of the cameras and the world."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from body.bones import BoneLengths
from calib import world
from calib.background.features import ImageFeatures
from calib.geometry.camera import Rig
from calib.recovery.bump import CameraBump
from calib.selfcal.degeneracy import Degeneracy
from calib.setup import Setup
from capture.detection import Detail
from realtime.tracking.observation import Observation
from realtime.tracking.rig.stabiliser import RotationStabiliser
from realtime.tracking.scene_model import SceneModel
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import UP


@dataclass(frozen=True)
class GroundOptions:
    # For this long the world follows every better estimate. Later it moves only by what exceeds these.
    young_s: float = 4.8
    tolerated_tilt_deg: float = 1.2
    tolerated_scale: float = 0.02
    tolerated_floor_m: float = 0.012


class RigEstimator(ABC):
    """`stage` is None until there is a usable rig. `moved` names a camera found to have moved."""

    stage: SceneModel | None = None
    locked = False
    moved: int | None = None
    epipolar_m: float | None = None
    weakness: Degeneracy | None = None
    is_fresh = False  # calibrating from nothing
    is_choosing = False  # needing everybody in view, to find out who is the same person in both

    def __init__(self, setup: Setup, ground: GroundOptions) -> None:
        self.setup, self._ground = setup, ground
        self.keeps_world = setup.rig is not None
        self.steadiers = [RotationStabiliser() for _ in setup.lenses]
        self._world_age_s, self._epoch = 0.0, 0

    @property
    @abstractmethod
    def offsets_s(self) -> tuple[float, ...]: ...

    @abstractmethod
    def see(self, views: list[Observation]) -> None:
        """The people in one frame: everybody while `is_choosing`, and then only the one followed."""

    @abstractmethod
    def tick(self, now_s: float) -> None:
        """Called once a row."""

    @abstractmethod
    def restart(self) -> None:
        """Forget all evidence. A rig in use stays until there is a new one."""

    @abstractmethod
    def finish(self) -> None:
        """Solve once more with all there is, however little."""

    @abstractmethod
    def knocked(self, knock: CameraBump, at_s: float) -> None:
        """One camera turned on the spot, and has been still since `at_s`."""

    @abstractmethod
    def new_person(self, at_s: float) -> None:
        """Somebody else is followed from `at_s` on. The rig and the world stay."""

    @property
    def together_s(self) -> float:
        """How long every camera has shown somebody."""
        return self._world_age_s

    @property
    def is_doubtful(self) -> bool:
        """Whether the latest views disagreed."""
        return False

    @property
    def is_alarmed(self) -> bool:
        """Whether they have done so for long enough to doubt the rig."""
        return False

    @property
    def uncertainty_deg(self) -> float | None:
        return None

    def chosen_identity(self, camera: int) -> int | None:
        return None

    def wanted_detail(self, camera: int) -> Detail | None:
        """How that camera's background should be described now, if at all."""
        return None

    def describe(self, camera: int, features: ImageFeatures) -> None:  # noqa: B027
        """Background features that were asked for."""

    def move_world(self, change: Similarity) -> None:
        if self.stage:
            self._epoch += 1
            cameras = tuple(camera.transformed(change) for camera in self.stage.cameras)
            self.stage = replace(
                self.stage, cameras=cameras, build=self.stage.build.scaled(change.scale), epoch=self._epoch
            )

    def _regrounding(self, points: Array, cameras: Rig, build: BoneLengths, rescale: bool = True) -> Similarity:
        """How the world should change, given poses in it: it stays where it is unless it is found to be wrong."""
        if self.keeps_world and world.is_standing_in(points):
            return Similarity()
        self.keeps_world = False
        better = world.level(points, cameras, build, self.setup, rescale)
        first_floor = world.sees_floor(points) and not (self.stage and self.stage.floor_known)
        if self._world_age_s < self._ground.young_s or first_floor:
            return better
        return _beyond_tolerance(better, points, self._ground)


def _beyond_tolerance(change: Similarity, points: Array, options: GroundOptions) -> Similarity:
    """Only as much of a change as exceeds what is tolerated, about the floor under the poses."""

    def excess(value: float, tolerated: float) -> float:
        return value - float(np.clip(value, -tolerated, tolerated))

    pivot = np.nan_to_num(nan_quantile(points.reshape(-1, 3))) * [1, 1, 0]
    tilt = Rotation.from_matrix(change.rotation).as_rotvec()
    angle = max(float(np.linalg.norm(tilt)), 1e-9)
    turn = Rotation.from_rotvec(tilt / angle * excess(angle, np.radians(options.tolerated_tilt_deg))).as_matrix()
    scale = float(np.exp(excess(np.log(change.scale), options.tolerated_scale)))
    rise_m = excess(float(change(pivot)[2]), options.tolerated_floor_m) if world.sees_floor(points) else 0.0
    return Similarity(scale, turn, pivot + UP * rise_m - scale * turn @ pivot)
