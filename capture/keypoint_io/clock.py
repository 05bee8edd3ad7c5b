"""From a keypoint file's frame numbers or time stamps to seconds."""

import functools
import math
import re

import numpy as np

from capture.keypoint_io.listing import Clock, Listing
from capture.keypoint_io.names import squashed
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity, Warn

# No take is this many seconds long, even counted from 1970.
LATEST_S = 1e10
# Frames are never this far apart, so a longer step is in a smaller unit.
LONGEST_STEP_S = 2.0
# A rate this close to a file's own agrees with it, as 30 does with 29.97.
RATE_TOLERANCE = 0.02
_PER_SECOND = {Clock.SECONDS: 1.0, Clock.MILLISECONDS: 1e3, Clock.MICROSECONDS: 1e6, Clock.NANOSECONDS: 1e9}
# The names of the stamps, without punctuation. Where a file has several, the earliest here is used.
_NAMES = (
    ("time", Clock.TIME),
    ("(time|timestamp|t)(s|secs?|seconds)|seconds", Clock.SECONDS),
    ("(time|timestamp|t)(ms|msec|millis|milliseconds)", Clock.MILLISECONDS),
    ("(time|timestamp|t)(us|usec|microseconds)", Clock.MICROSECONDS),
    ("(time|timestamp|t)(ns|nsec|nanoseconds)", Clock.NANOSECONDS),
    ("timestamp|t", Clock.TIME),
    ("frame", Clock.FRAMES),
    ("frame(s|idx|index|id|number|num|no|nr|count)|fnum|image(id|name)?", Clock.FRAMES),
)


@functools.lru_cache(16)  # a JSON file has the same keys in every frame
def find_clock(names: tuple[str, ...], has_fps: bool) -> tuple[int, Clock] | None:
    """Which of these columns or keys holds the stamps, and what they count.

    A `timestamp` may be the hour at which a script ran, so with a frame rate only `time` comes before frame numbers.
    """
    plain = list(map(squashed, names))
    found = [(at, clock) for pattern, clock in _NAMES for at, name in enumerate(plain) if re.fullmatch(pattern, name)]
    if has_fps:
        found.sort(key=lambda each: each[1] != Clock.FRAMES and not re.match("time(?!stamp)", plain[each[0]]))
    return found[0] if found else None


def split_numbered(name: str) -> tuple[tuple[str, str], int] | None:
    """The series and the number of a file: `cam2_0017_pose.png` is number 17 of (`cam2_`, `_pose`)."""
    stem = re.sub(r"\.[a-zA-Z]\w{1,3}$", "", name[-255:])
    match = re.search(r"(\d{1,15})(\D*)$", stem)
    return ((stem[: match.start()], match[2]), int(match[1])) if match else None


def to_seconds(listing: Listing, fps: float | None, warn: Warn) -> Array:
    """(row,): each row's time."""
    path = listing.path
    steps = np.diff(np.unique(listing.stamps))
    clock = _unit_of_time(listing, steps, fps, warn) if listing.clock == Clock.TIME else listing.clock
    per_second = _PER_SECOND.get(clock, fps)
    if not per_second:
        raise UserError(f"{path} does not say when its frames were taken: give the frame rate with --fps")
    if clock == Clock.ROWS:
        message = f"{path} has no times or frame numbers: its frames are taken to follow each other without gaps"
        warn(Finding("keypoint_times", message, Severity.NOTICE))
    if clock in _PER_SECOND and clock != Clock.SECONDS:
        warn(Finding("keypoint_times", f"the times in {path} are read as {clock.value}", Severity.NOTICE))
    if clock in _PER_SECOND and fps and len(steps):
        rates = per_second / _usual_steps(steps)
        if not any(math.isclose(rate, fps, rel_tol=RATE_TOLERANCE) for rate in rates):
            message = f"--fps {fps:g} was not used for {path}, whose own times give {rates[0]:.4g} frames a second"
            warn(Finding("unused_option", message))
    time_s = listing.stamps / per_second
    if np.abs(time_s).max() >= LATEST_S:
        raise UserError(f"{path} has a time of {np.abs(time_s).max():.3g} s: give the times in seconds")
    return time_s


def _usual_steps(steps: Array) -> Array:
    """Two estimates of a frame's length: one that is right for rounded times, and one for dropped frames."""
    median = np.median(steps)
    return np.array([steps[steps < 2.5 * median].mean(), median])


def _unit_of_time(listing: Listing, steps: Array, fps: float | None, warn: Warn) -> Clock:
    """The largest unit in which the frames are a likely time apart."""
    if not len(steps):
        return Clock.SECONDS
    step = np.median(steps)
    if step == 1 and not (listing.stamps % 1).any():
        taken = "frame numbers" if fps else "seconds; if they are frame numbers, give --fps"
        warn(Finding("keypoint_times", f"the times in {listing.path} go up in ones, and are read as {taken}"))
        return Clock.FRAMES if fps else Clock.SECONDS
    return next((unit for unit, count in _PER_SECOND.items() if step / count <= LONGEST_STEP_S), Clock.SECONDS)
