"""Find out why two views stopped agreeing: the clocks, one camera's turn, or a rig that is simply another one."""

from dataclasses import dataclass, field, replace

import numpy as np

from body.bones import BoneLengths
from calib.recovery.bump import CameraBump, KnockOptions, agreement, explain
from calib.selfcal.solve import CalibrationResult, CalibrationTask, pair_tracks, solve
from stereomocap_base.rotations import Similarity


@dataclass(frozen=True)
class RecoveryOptions:
    knock: KnockOptions = field(default_factory=KnockOptions)
    offset_step_s: float = 0.04  # a walker's joints move by the tolerance of agreement in this time
    moments: int = 20
    least_span_s: float = 1.2  # a new rig needs more movement than a turn does


@dataclass(frozen=True, eq=False)
class Recovery:
    """At most one of these is set."""

    offset_s: float | None = None
    knock: CameraBump | None = None
    solution: CalibrationResult | None = None


def recover(
    task: CalibrationTask,
    world_from_base: Similarity,
    build: BoneLengths | None,
    floor_known: bool,
    options: RecoveryOptions | None = None,
) -> Recovery:
    """The simplest explanation of the task's tracks, given the geometry that held before. `build` is in the world."""
    options = options or RecoveryOptions()
    (a,), (b,), stereo = *task.candidates, task.known
    assert stereo is not None
    spacing_s, fewest = task.options.spacing_s, task.options.fewest_moments
    offsets_s = task.offset_s + np.arange(
        -task.options.offset_reach_s, task.options.offset_reach_s, options.offset_step_s
    )

    def agreement_at(offset_s: float) -> float:
        pairs = pair_tracks(a, b, offset_s, max(spacing_s, float(np.ptp(a.time_s)) / options.moments))
        return agreement(pairs, replace(stereo, offset_s=offset_s)) if len(pairs) >= fewest else 0.0

    agreements = np.array([agreement_at(offset_s) for offset_s in offsets_s])
    if agreements.max() > options.knock.agreed:
        return Recovery(offset_s=float(offsets_s[agreements.argmax()]))
    pairs = pair_tracks(a, b, stereo.offset_s, spacing_s)
    if (
        build
        and len(pairs) >= 3
        and (knock := explain(pairs, stereo, world_from_base, build, floor_known, options.knock))
    ):
        return Recovery(knock=knock)
    return Recovery(solution=solve(replace(task, known=None)) if np.ptp(a.time_s) > options.least_span_s else None)
