"""What one round of self-calibration is given, and what it returns. Both can be pickled."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from body.keypoints import KeypointTrack
from calib.background.constraints import BackgroundConstraints
from calib.background.features import ImageFeatures
from calib.geometry.lens_prior import LensPrior
from calib.geometry.rig_geometry import RigEstimate, RigGeometry
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.rig_fit import RigFit
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.rotations import Similarity

Pictures = tuple[tuple[ImageFeatures, ...], ...]


@dataclass(frozen=True, eq=False)
class CalibrationTask:
    """`candidates` holds, for each camera, the recent track on the plane z = 1 of everybody who may be the person.

    `known` is the geometry in use, in which cameras may be unplaced. For the cameras in `search` (camera,), other
    places are tried as well, and other clock offsets around `start_offsets_s`.
    `archive` holds older samples. `lenses`, `prior`, `floor`, `drift_sd` and `background` are as in `RigProblem`.
    `pictures` holds each camera's background features, of which the first `pictures_used` went into `background`.
    `is_still` (camera,) marks the cameras whose background has shown that they have not moved.
    """

    candidates: tuple[tuple[KeypointTrack, ...], ...]
    lenses: LensPrior
    known: RigGeometry
    start_offsets_s: Array
    search: Mask
    is_still: Mask
    archive: Correspondences | None = None
    prior: RigEstimate | None = None
    floor: Array | None = None
    drift_sd: Array | None = None
    pictures: Pictures = ()
    pictures_used: tuple[int, ...] = ()
    background: BackgroundConstraints = field(default_factory=BackgroundConstraints)

    def tracks(self, chosen: tuple[int, ...], cameras: Mask) -> list[KeypointTrack | None]:
        """The chosen candidate of each of those cameras."""
        every = zip(self.candidates, chosen, cameras, strict=True)
        return [own[index] if own and is_wanted else None for own, index, is_wanted in every]


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """`chosen` indexes each camera's candidates. `points` are the poses of the `samples`, in the fit's world.

    `sway_rad` (camera,) is how much each camera sways, and `drift_sd` the prior that its drift was found to need.
    `background` is what was admitted of the first `pictures_used` of each camera's pictures.
    `mirrored` says that the views agree only once one of them is flipped, and `same_view` that they are the same.
    `relocated` says that a camera is somewhere else now, so only the last samples count.
    """

    fit: RigFit
    chosen: tuple[int, ...]
    samples: Correspondences
    points: Array
    sway_rad: Array
    drift_sd: Array | None = None
    background: BackgroundConstraints = field(default_factory=BackgroundConstraints)
    pictures_used: tuple[int, ...] = ()
    mirrored: bool = False
    same_view: bool = False
    relocated: bool = False

    def transformed(self, new_from_world: Similarity) -> Self:
        return replace(self, fit=self.fit.transformed(new_from_world), points=new_from_world(self.points))

    @property
    def a_from_room(self) -> Array | None:
        """The directions of the room's edges on the axes of the first camera that is placed, if they are known."""
        geometry = self.fit.geometry
        world_from_room = self.background.edges.world_from_room(geometry.rotations)
        return None if world_from_room is None else geometry.rotations[np.argmax(geometry.placed)] @ world_from_room
