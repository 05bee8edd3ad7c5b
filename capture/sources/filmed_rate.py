"""Slow motion and time-lapse: files whose stamps run at another rate than the one at which they were filmed.

true time = time_scale * stamp,    time_scale = stamped rate / filmed rate
"""

import math
from dataclasses import dataclass

import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.findings import Finding, Severity

# Every Android video has a tag. One in this range is an ordinary video's, whatever rate the camera then reached.
ORDINARY_FPS = (23.0, 31.0)
# Slow motion is stamped at one of these rates, to within `SAME_SHARE`.
PLAYBACK_FPS = (24, 25, 30, 50, 60)
# A camera's true rate lies this near to its nominal one, as 29.97 does to 30.
SAME_SHARE = 0.02
# A rate that is given to two decimals is this near to the one meant.
ROUNDING_SHARE = 2e-4
# A tag this near to the stamps' rate describes the stamps.
AGREEING_SHARE = 0.15
# Slow motion is at least twice as slow.
LEAST_SLOWING = 1.9
# The top rate is measured over this many frames, which averages out the stamps' jitter.
SUSTAINED_FRAMES = 15


@dataclass(frozen=True)
class Retiming:
    time_scale: float = 1.0
    findings: tuple[Finding, ...] = ()


def usual_step(stamps: Array) -> float:
    """The mean step between two or more rising `stamps`, leaving out gaps. The median alone keeps their rounding."""
    steps = np.diff(stamps)
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - median) <= median / 2].mean())


def by_option(name: str, stamps_s: Array, filmed_fps: float) -> Retiming:
    """For a rate that the user gave. A whole number that is the stamps' own nominal rate changes nothing."""
    if (rates := _rates(stamps_s)) is None:
        return Retiming()
    usual_fps, _ = rates
    is_nominal = any(round(fps) == filmed_fps and _is_near(fps, filmed_fps) for fps in rates)
    if is_nominal or math.isclose(usual_fps, filmed_fps, rel_tol=ROUNDING_SHARE):
        return Retiming()
    return _retimed(name, usual_fps, filmed_fps, "--filmed-fps", "")


def needs_stamps(tagged_fps: float, average_fps: float) -> bool:
    """Whether a tag may mean slow motion or time-lapse, so that `by_tag` must judge it."""
    is_ordinary = ORDINARY_FPS[0] <= tagged_fps <= ORDINARY_FPS[1]
    return not is_ordinary and not math.isclose(tagged_fps, average_fps, rel_tol=AGREEING_SHARE)


def by_tag(name: str, stamps_s: Array, tagged_fps: float) -> Retiming:
    """For the rate that the camera was set to. In dim light it falls short of that, with stamps that are true."""
    if (rates := _rates(stamps_s)) is None:
        return Retiming()
    usual_fps, top_fps = rates
    if (1 - AGREEING_SHARE) * usual_fps <= tagged_fps <= (1 + AGREEING_SHARE) * top_fps:
        return Retiming()
    is_time_lapse = tagged_fps < min(usual_fps, ORDINARY_FPS[0])
    is_played = any(_is_near(usual_fps, fps) and _is_near(top_fps, fps) for fps in PLAYBACK_FPS)
    is_high_speed = top_fps < (1 + SAME_SHARE) * max(PLAYBACK_FPS) < tagged_fps
    is_slow_motion = tagged_fps >= LEAST_SLOWING * top_fps and (is_played or is_high_speed)
    if is_time_lapse or is_slow_motion:
        remedy = f"; if it plays at true speed, give it {round(usual_fps)} in --filmed-fps"
        return _retimed(name, usual_fps, tagged_fps, "its tag", remedy)
    message = (
        f"{name} is tagged {tagged_fps:.4g} fps and holds {usual_fps:.4g}, as in dim light, so its times are kept; "
        "if it is slow motion, give --filmed-fps"
    )
    return Retiming(findings=(Finding("filmed_rate", message, Severity.NOTICE),))


def _retimed(name: str, stamped_fps: float, filmed_fps: float, witness: str, remedy: str) -> Retiming:
    message = (
        f"{name} plays at {stamped_fps:.4g} fps, but {witness} says that it was filmed at {filmed_fps:.4g}: "
        f"its times are multiplied by {stamped_fps / filmed_fps:.4g}{remedy}"
    )
    return Retiming(stamped_fps / filmed_fps, (Finding("filmed_rate", message),))


def _rates(stamps_s: Array) -> tuple[float, float] | None:
    """The usual rate, and the highest that is kept up; None for a single frame."""
    stamps_s = np.unique(stamps_s)
    if len(stamps_s) < 2:
        return None
    frames = min(SUSTAINED_FRAMES, len(stamps_s) - 1)
    usual_fps = 1 / usual_step(stamps_s)
    top_fps = float(np.quantile(frames / (stamps_s[frames:] - stamps_s[:-frames]), 0.95))
    return usual_fps, max(top_fps, usual_fps)


def _is_near(fps: float, nominal_fps: float) -> bool:
    return math.isclose(fps, nominal_fps, rel_tol=SAME_SHARE)
