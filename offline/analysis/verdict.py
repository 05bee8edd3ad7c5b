"""The verdict on a stored take, which `realtime.quality` gives as it does live."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from body.keypoints import KeypointTrack
from body.motion import Motion
from body.people import person_name
from calib.geometry.camera import RigHistory
from calib.setup import Setup
from capture import serialisation
from capture.take.reader import StoredTake
from realtime.quality.judge import LIVE_ONLY, judge
from realtime.quality.snapshot import snapshots_of
from realtime.quality.verdict import Verdict


def verdict_of(take: StoredTake, stage: str | None = None) -> Verdict:
    """The one that was stored with the result. A take that is older, or was cut short, is judged now."""
    details = take.details(stage)
    with contextlib.suppress(*serialisation.MALFORMED):
        return Verdict.from_record(details)
    height_m = details.get("height_m")
    setup = replace(take.setup, height_m=height_m) if isinstance(height_m, float) else take.setup
    return judge_result(take, setup, take.motion(stage), take.rigs(stage), take.tracks(stage), take.fitted_deg(stage))


def with_live_faults(setup: Setup, take: StoredTake) -> Setup:
    """What a refined result is judged with."""
    inherited = tuple(each for each in verdict_of(take, "live").findings if each.code in LIVE_ONLY)
    return replace(setup, findings=setup.findings + inherited)


def judge_result(
    take: StoredTake,
    setup: Setup,
    motion: Motion,
    rigs: RigHistory,
    tracks: Sequence[KeypointTrack],
    uncertainty_deg: float | None,
) -> Verdict:
    """The verdict on a result that was made from the take."""
    gains = np.array([take.usual_gain(camera) for camera in range(len(tracks))])
    return judge(snapshots_of(motion, rigs, tracks, gains), setup, uncertainty_deg)


def of_everybody(verdicts: Sequence[Verdict]) -> Verdict:
    """From each person's. A warning that person 0 does not have is added, with the name of the one who does."""
    first, *others = verdicts
    codes = {each.code for each in first.findings}
    more = [
        replace(finding, message=f"{person_name(number)}: {finding.message}")
        for number, own in enumerate(others, 1)
        for finding in own.warnings
        if finding.code not in codes
        or finding.severity > max(each.severity for each in first.findings if each.code == finding.code)
    ]
    return Verdict((*first.findings, *more))


def one_line(measures: dict[str, Any]) -> str:
    parts = [f"refined, with a pose for {measures['posed_pct'] or 0:.0f}% of the take"]
    if measures["miss_mm"] is not None:
        parts.append(f"keypoints typically {measures['miss_mm']:.0f} mm from the skeleton")
    if gait := measures["gait"]:
        parts.append(f"{gait['steps']} steps of {gait['step_length_m']:.2f} m")
    return "; ".join(parts)
