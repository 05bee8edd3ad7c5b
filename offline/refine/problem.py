"""What every refinement method is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from body.keypoints import KeypointTrack
from body.motion import Motion
from calib.background.constraints import BackgroundConstraints
from calib.geometry.camera import Rig, RigHistory
from calib.setup import Setup
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

# Called with the step's name and the share of the whole that is done. It may raise to cancel the work.
Progress = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class RefinementProblem:
    """One person's keypoints in every camera, the rig to start from, and the times at which poses are wanted.

    `surveyed` says that the rig is the user's own calibration: its cameras, scale and world are to be kept.
    `steady` says that no camera shakes, since their rotations have been taken out of the keypoints.
    `background` holds for the first two cameras at `background_time_s`, and for the intrinsics of `rig`.
    `uncertainty_deg` is that of the fit which gave `rig`, for that same time, if there was one.
    """

    setup: Setup
    tracks: tuple[KeypointTrack, ...]
    rig: Rig
    time_s: Array
    surveyed: bool = False
    steady: bool = False
    background: BackgroundConstraints = field(default_factory=BackgroundConstraints)
    background_time_s: float = 0.0
    uncertainty_deg: float | None = None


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
