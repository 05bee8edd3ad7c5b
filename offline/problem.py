"""What every refinement method is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

from body.keypoints import KeypointTrack
from body.motion import Motion
from body.skeleton import Array
from calib.camera import Rig, RigHistory
from calib.setup import Setup

# Called with the step's name and the share of the whole that is done. It may raise to cancel the work.
Progress = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class Problem:
    """One person's keypoints in every camera, the rig to start from, and the times at which poses are wanted."""

    setup: Setup
    tracks: tuple[KeypointTrack, ...]
    rig: Rig
    time_s: Array


@dataclass(frozen=True, eq=False)
class Solution:
    motion: Motion
    rigs: RigHistory


Method = Callable[[Problem, Progress], Solution]
