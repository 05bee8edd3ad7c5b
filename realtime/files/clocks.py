"""Puts files on one clock, where their keypoints show that they began apart or run at different rates."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from body.keypoints import KeypointTrack
from calib.selfcal.synchronisation import Clock, of_one_person, synchronise_all
from calib.setup import MOST_PEOPLE, Setup
from capture.take.reader import StoredTake, track_of
from stereomocap_base.findings import Finding, Severity

USUAL_FPS = 30


@dataclass(frozen=True)
class Start:
    """What to track the files with. Each one's times are multiplied by its entry in `rates`."""

    setup: Setup
    rates: tuple[float, ...]


def resynchronised(folder: Path, start: Start) -> Start | None:
    """A better start, if the keypoints so far in the take at `folder` do not fit this one's clocks."""
    setup = start.setup
    if len(setup.lenses) < 2:
        return None
    take = StoredTake.open(folder)
    candidates = [
        [track.normalised(lens.normalise_aimed) for track in _candidates(take, camera)]
        for camera, lens in enumerate(setup.lenses)
    ]
    clocks = [Clock(offset_s) for offset_s in setup.start_offsets_s]
    if not (repairs := synchronise_all(of_one_person(candidates, clocks), clocks)):
        return None
    offsets_s = list(setup.start_offsets_s)
    rates = list(start.rates)
    for camera, found in sorted(repairs.items()):
        offsets_s[camera] = found.clock.offset_s
        rates[camera] *= found.clock.rate
        if found.has_other_start:
            setup = setup.with_finding(_start_offset(setup, camera, offsets_s[camera], found.is_sure))
        if rates[camera] != 1:
            setup = setup.with_finding(_clock_rate(setup, camera, rates[camera]))
    return Start(setup.with_start_offsets(offsets_s), tuple(rates))


def _candidates(take: StoredTake, camera: int) -> list[KeypointTrack]:
    """Person 0; and in company those who kept a name the longest, as the tracker matches nobody on wrong clocks."""
    time_s, frames = take.everybody(camera)
    counts = Counter(person.identity for people in frames for person in people)
    longest = counts.most_common(MOST_PEOPLE) if any(len(people) > 1 for people in frames) else []
    followed = take.followed(camera)[1]
    named = (
        [next((each for each in people if each.identity == name), None) for people in frames] for name, _ in longest
    )
    return [track_of(time_s, own) for own in (followed, *(each for each in named if each != followed))]


def _start_offset(setup: Setup, camera: int, offset_s: float, is_sure: bool) -> Finding:
    order = "after" if offset_s > 0 else "before"
    message = f"{setup.name(camera)} began {abs(offset_s):.2f} s {order} {setup.name(0)}, to judge by the movement"
    if assumed_s := setup.start_offsets_s[camera]:
        message += f", which does not fit an offset of {assumed_s:g} s"
    if is_sure:
        return Finding("start_offset", f"{message}.", camera=camera)
    doubt = "That is not sure, as the movement is slight or repeats itself: give the true one with --offset."
    return Finding("start_offset", f"{message}. {doubt}", Severity.USABLE, camera)


def _clock_rate(setup: Setup, camera: int, rate: float) -> Finding:
    first, other = setup.name(0), setup.name(camera)
    message = (
        f"The times in {other} were multiplied by {rate:.4f} to keep step with {first}, as for a file that claims "
        f"{USUAL_FPS} frames a second and was filmed at {USUAL_FPS / rate:.1f}. If it is {first} that has the "
        "wrong rate, speeds are wrong too: give the true rates with --filmed-fps."
    )
    return Finding("clock_rate", message, Severity.USABLE, camera)
