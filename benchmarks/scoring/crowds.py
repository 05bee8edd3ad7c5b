"""Figures of several people's poses. Each numbered person is held against one true person for the whole take."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.scoring.alignment import least_distance_alignment, resample
from benchmarks.scoring.poses import MISSING_M, SCORED
from benchmarks.simulation.crowds import Crowd
from body.motion import Motion
from stereomocap_base.arrays import is_known, nan_quantile
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import length

# A pose is of the wrong person if it is further than this from its own, and nearer to another.
WRONG_M = 0.4


@dataclass(frozen=True)
class CrowdFigures:
    """`who` is the true person of each number, and the rest are over those.

    `error_mm` is the mean error of the joints that are given, after one similarity for everybody and the whole take.
    `covered_pct` is the share of the seen joints that are given, and `wrong_pct` that of the poses of somebody else.
    """

    who: tuple[int, ...]
    error_mm: float
    covered_pct: float
    wrong_pct: float


def score_crowd(crowd: Crowd, motions: Sequence[Motion], start_s: float = 0.0) -> CrowdFigures:
    time_s = crowd.people[0].tracks[0].time_s
    rows = time_s >= start_s
    truths = np.array([each.truth[rows][:, SCORED] for each in crowd.people])
    is_seen = np.array([each.is_seen[rows][:, SCORED] for each in crowd.people])
    found = np.array([resample(each.time_s, each.points, time_s[rows])[:, SCORED] for each in motions])

    def misfit_m(who: tuple[int, ...]) -> float:
        given = is_known(found) & is_seen[list(who)]
        points, truth = found[given][::20], truths[list(who)][given][::20]
        return float(length(Similarity.fit(points, truth)(points) - truth).mean()) if len(points) > 3 else np.inf

    who = min(itertools.permutations(range(len(truths)), min(len(found), len(truths))), key=misfit_m)
    found = found[: len(who)]
    wanted = is_seen[list(who)]
    given = is_known(found) & wanted
    if given.sum() < 100:
        return CrowdFigures(who, 1e3 * MISSING_M, 0.0, 0.0)
    aligned = least_distance_alignment(found[given], truths[list(who)][given], MISSING_M)(found)
    apart_m = nan_quantile(length(aligned[:, None] - truths), axis=-1)
    own_m = apart_m[np.arange(len(who)), who]
    is_wrong = (own_m > WRONG_M) & (apart_m.min(1) < np.minimum(own_m, WRONG_M))
    return CrowdFigures(
        who,
        1e3 * float(length(aligned - truths[list(who)])[given].mean()),
        100 * float(given.sum() / wanted.sum()),
        100 * float(is_wrong.sum() / np.isfinite(own_m).sum()),
    )
