"""Find out why two views stopped agreeing: the clocks, one camera's turn, or a rig that is simply another one."""

from dataclasses import dataclass, replace

import numpy as np

from body.bones import Build
from calib.knock import AGREED, Knock, agreement, explain
from calib.self_calibration import Solution, Task, pair_tracks, solve
from calib.stereo import Similarity

# A new rig needs more movement than a turn does.
LEAST_SPAN_S = 1.2


@dataclass(frozen=True, eq=False)
class Recovery:
    """At most one of these is set."""

    offset_s: float | None = None
    knock: Knock | None = None
    solution: Solution | None = None


def recover(task: Task, world_from_base: Similarity, build: Build | None, floor_known: bool) -> Recovery:
    """The simplest explanation of the task's tracks, given the geometry that held before. `build` is in the world."""
    (a,), (b,), stereo = *task.candidates, task.known
    assert stereo is not None
    spacing_s, fewest = task.options.spacing_s, task.options.fewest_moments
    offsets_s = task.offset_s + np.arange(-task.options.offset_reach_s, task.options.offset_reach_s, 0.04)

    def agreement_at(offset_s: float) -> float:
        pairs = pair_tracks(a, b, offset_s, max(spacing_s, float(np.ptp(a.time_s)) / 20))
        return agreement(pairs, replace(stereo, offset_s=offset_s)) if len(pairs) >= fewest else 0.0

    agreements = np.array([agreement_at(offset_s) for offset_s in offsets_s])
    if agreements.max() > AGREED:
        return Recovery(offset_s=float(offsets_s[agreements.argmax()]))
    pairs = pair_tracks(a, b, stereo.offset_s, spacing_s)
    if build and len(pairs) >= 3 and (knock := explain(pairs, stereo, world_from_base, build, floor_known)):
        return Recovery(knock=knock)
    return Recovery(solution=solve(replace(task, known=None)) if np.ptp(a.time_s) > LEAST_SPAN_S else None)
