"""What every refinement method is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

from body.keypoints import KeypointTrack
from body.motion import Motion
from calib.geometry.camera import Rig, RigHistory, placed
from calib.setup import Setup
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

# Called with the step's name and the share of the whole that is done. It may raise to cancel the work.
Progress = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class RefinementProblem:
    """One person's keypoints in every camera, the rig to start from, and the times at which poses are wanted.

    `surveyed` says that the rig is the user's own calibration: its cameras, scale and world are to be kept.
    `moved` (camera,) then marks any that have left it, and is otherwise empty.
    `steady` says that no camera shakes, since their rotations have been taken out of the keypoints.
    `is_still` says that no background ever moved, so what looks like a bump is a slip of the detector.
    `is_fitted` says that the rig rests on more than these keypoints, so the person alone must not change it.
    `may_sag` says that the views do not keep to one rig, though perhaps too slowly for a hand.
    `rig` holds at `rig_time_s`, to within `uncertainty_deg` if that is known. `a_from_room` (3, 3) holds the directions
    of the room's edges on its first camera's axes.
    """

    setup: Setup
    tracks: tuple[KeypointTrack, ...]
    rig: Rig
    time_s: Array
    surveyed: bool = False
    steady: bool = False
    is_fitted: bool = False
    may_sag: bool = False
    a_from_room: Array | None = None
    rig_time_s: float = 0.0
    uncertainty_deg: float | None = None
    moved: tuple[bool, ...] = ()
    is_still: bool = False

    @property
    def is_free(self) -> tuple[bool, ...]:
        """(camera,): whose places are to be estimated."""
        return self.moved or (not self.surveyed,) * len(self.rig)

    def of_placed_cameras(self) -> Self:
        """A method is given only those."""
        used = [camera.is_placed for camera in self.rig]
        if all(used):
            return self
        baseline_m = self.setup.baseline_m if all(used[:2]) else None
        setup = replace(self.setup, lenses=tuple(compress(self.setup.lenses, used)), baseline_m=baseline_m)
        tracks, moved = tuple(compress(self.tracks, used)), tuple(compress(self.moved, used))
        return replace(self, setup=setup, tracks=tracks, rig=placed(self.rig), moved=moved)

    def with_all_cameras(self, rigs: RigHistory) -> RigHistory:
        """From a history of the placed ones."""

        def whole(rig: Rig) -> Rig:
            cameras = iter(rig)
            return tuple(next(cameras) if camera.is_placed else camera for camera in self.rig)

        return [(time_s, whole(rig)) for time_s, rig in rigs]


@dataclass(frozen=True, eq=False)
class RefinementResult:
    motion: Motion
    rigs: RigHistory


Method = Callable[[RefinementProblem, Progress], RefinementResult]


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """For a piece of work that takes the whole from `start` to `end`."""
    return lambda step, share: progress(step, start + (end - start) * share)


def nobody_seen() -> UserError:
    return UserError("no two cameras saw the same person, so there is nothing to refine: record with both in view")
