"""A keypoint file's numbers as they were written, which is what every reader gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Self

import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

X, Y, CONFIDENCE, Z = FIELDS = range(4)
MOST_PEOPLE = 200  # in a frame
MOST_KEYPOINTS = 2000  # a person; MediaPipe's body, face and hands come to 553
# In a file, seen or not. They take 32 bytes each, and an hour of 133 points at 60 frames a second is 29 million.
MOST_POINTS = 40_000_000
MOST_RECORDS = 10_000_000  # a table's rows, or the lists and objects of a JSON file
# Gaps in the frame numbers that add up to more than this are not frames in which nobody was found.
MOST_EMPTY_FRAMES = 100_000
# Beyond any time, even in nanoseconds from 1970.
LARGEST_STAMP = 1e19


class Clock(Enum):
    """What a file's stamps count."""

    ROWS = "rows"  # the file has no stamps
    FRAMES = "frames"
    SECONDS = "seconds"
    MILLISECONDS = "milliseconds"
    MICROSECONDS = "microseconds"
    NANOSECONDS = "nanoseconds"
    TIME = "time"  # in a unit that the file does not name


@dataclass(frozen=True, eq=False)
class Listing:
    """One row for each person in each frame, and a row of NaN for a frame with nobody in it.

    `stamps` is (row,). `values` is (row, keypoint, field), NaN where the file has no number.
    If `is_named`, the keypoints are `JOINTS`, and then perhaps `HAND_JOINTS`.
    If not, they are in the order of some layout.
    """

    path: Path
    clock: Clock
    stamps: Array
    values: Array
    is_named: bool
    is_one_person: bool = False

    def with_empty_frames(self) -> Self:
        """With the frames that are left out by a program that lists people, not frames."""
        frames = np.unique(self.stamps)
        if self.clock != Clock.FRAMES or len(frames) < 2:
            return self
        step = np.diff(frames).min()
        if (frames % 1).any() or np.ptp(frames) / step - len(frames) > MOST_EMPTY_FRAMES:
            return self
        empty = np.setdiff1d(np.arange(frames[0], frames[-1], step), frames)
        nobody = blank_values(len(empty), self.values.shape[1], self.path)
        return replace(self, stamps=np.append(self.stamps, empty), values=np.concatenate([self.values, nobody]))


def blank_values(rows: int, keypoints: int, path: Path) -> Array:
    """(row, keypoint, field), all NaN."""
    if keypoints > MOST_KEYPOINTS:
        raise UserError(f"{path} has over {MOST_KEYPOINTS} keypoints a person: keep only the body's")
    check_size(rows, rows * keypoints, path)
    return np.full((rows, keypoints, len(FIELDS)), np.nan)


def check_size(records: int, points: int, path: Path) -> None:
    if records > MOST_RECORDS or points > MOST_POINTS:
        limits = f"{MOST_RECORDS:,} records and {MOST_POINTS:,} keypoints"
        raise UserError(f"{path} is over the limits of {limits}: split it into shorter takes")


def some(items: Sequence[object], most: int = 6) -> str:
    """The first few, for a message of one line."""
    shown = ", ".join(" ".join(str(item).split())[:40] for item in items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown
