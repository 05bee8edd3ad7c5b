"""Puts two files on one clock, where their keypoints show that they began apart or run at different rates."""

from dataclasses import dataclass
from pathlib import Path

from calib.selfcal.synchronisation import Clock, synchronise
from calib.setup import Setup
from capture.take.reader import StoredTake
from stereomocap_base.findings import Finding, Severity

USUAL_FPS = 30


@dataclass(frozen=True)
class Start:
    """What to track the files with. The second one's times are multiplied by `rate`."""

    setup: Setup
    rate: float = 1.0


def resynchronised(folder: Path, start: Start) -> Start | None:
    """A better start, if the keypoints so far in the take at `folder` do not fit this one's clocks."""
    setup = start.setup
    if len(setup.lenses) != 2:
        return None
    tracks = StoredTake.open(folder).tracks()
    a, b = (track.normalised(lens.normalise_aimed) for track, lens in zip(tracks, setup.lenses, strict=True))
    if (found := synchronise(a, b, Clock(setup.start_offset_s))) is None:
        return None
    offset_s = found.clock.offset_s
    rate = start.rate * found.clock.rate
    if found.has_other_start:
        setup = setup.with_finding(_start_offset(setup, offset_s, found.is_sure))
    if rate != 1:
        setup = setup.with_finding(_clock_rate(setup, rate))
    return Start(setup.with_start_offset(offset_s), rate)


def _start_offset(setup: Setup, offset_s: float, is_sure: bool) -> Finding:
    order = "after" if offset_s > 0 else "before"
    message = f"{setup.name(1)} began {abs(offset_s):.2f} s {order} {setup.name(0)}, to judge by the movement"
    if setup.start_offset_s:
        message += f", which does not fit an offset of {setup.start_offset_s:g} s"
    if is_sure:
        return Finding("start_offset", f"{message}.")
    doubt = "That is not sure, as the movement is slight or repeats itself: give the true one with --offset."
    return Finding("start_offset", f"{message}. {doubt}", Severity.USABLE)


def _clock_rate(setup: Setup, rate: float) -> Finding:
    first, second = setup.name(0), setup.name(1)
    message = (
        f"The times in {second} were multiplied by {rate:.4f} to keep step with {first}, as for a file that claims "
        f"{USUAL_FPS} frames a second and was filmed at {USUAL_FPS / rate:.1f}. If it is {first} that has the "
        "wrong rate, speeds are wrong too: give the true rates with --filmed-fps."
    )
    return Finding("clock_rate", message, Severity.USABLE)
