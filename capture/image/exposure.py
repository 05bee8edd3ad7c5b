"""How much a dark picture is brightened for the networks, which find nobody in it otherwise.

A picture allows a range of gains: the least brings its highlights to white, and the most brings its median to
mid-grey. In an evenly dark room they are alike. Where they are not, the person may be dim before a window, or well
lit on a black stage, so the person's own brightness chooses between them.
"""

import math
from dataclasses import dataclass

import numpy as np

from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array

# The levels, out of 255, that are typical of well lit footage: of its highlights, its median, and a person.
HIGHLIGHT_LEVEL = 240
MEDIAN_LEVEL = 110
PERSON_LEVEL = 140
HIGHLIGHT_QUANTILE = 0.998
PERSON_QUANTILE = 0.75
# Dim rooms need up to 2.5, and the networks do as well in them without it.
LEAST_GAIN = 3.0
# A picture that needs more has too few levels left to show anybody.
MOST_GAIN = 64.0
# A gain is kept until another is wanted that differs by this factor, so that it does not flicker.
KEPT_FACTOR = 1.4
# While nobody is found, the least and the most gain are tried in turn, if they differ by this factor.
TRIED_FACTOR = 2.0
TRIED_FRAMES = 5
SAMPLES_A_SIDE = 48
# Optical flow makes the pyramid's level for this size anyway.
METERED_SIDE_PX = 320


@dataclass(frozen=True)
class GainRange:
    least: float
    most: float

    @classmethod
    def of(cls, rgb: Pyramid) -> "GainRange":
        image = rgb.level(rgb.halvings_for(METERED_SIDE_PX))
        step = max(max(image.shape[:2]) // SAMPLES_A_SIDE, 1)
        levels = np.sort(_levels(image[::step, ::step]), axis=None)
        least = _gain(HIGHLIGHT_LEVEL, levels[int(HIGHLIGHT_QUANTILE * len(levels))])
        return cls(least, max(least, _gain(MEDIAN_LEVEL, levels[len(levels) // 2])))

    @property
    def is_wide(self) -> bool:
        return self.most >= max(TRIED_FACTOR * self.least, LEAST_GAIN)

    def for_person(self, rgb: Pyramid, points: Array) -> float:
        """The gain that shows best whoever is at `points` (joint, xy), which may be NaN or outside the picture."""
        if self.most < LEAST_GAIN:
            return self.least
        halvings = rgb.halvings_for(METERED_SIDE_PX)
        image = rgb.level(halvings)
        pixels = points / 2**halvings
        columns, rows = pixels[((pixels >= 0) & (pixels < image.shape[1::-1])).all(1)].astype(int).T
        if len(rows) == 0:
            return self.least
        own = _gain(PERSON_LEVEL, np.quantile(_levels(image[rows, columns]), PERSON_QUANTILE))
        if own < self.least / TRIED_FACTOR:  # they are brighter than the highlights, and too small to be among them
            return own
        return min(max(own, self.least), self.most) if self.is_wide else self.least


def gains_to_try(rgb: Pyramid) -> list[float]:
    """For a picture in which nobody has been found yet."""
    gains = GainRange.of(rgb)
    return [_applied(gains.least), *([gains.most] if gains.is_wide else [])]


def gain_for(rgb: Pyramid, points: Array) -> float:
    """For one picture alone, with a person at `points` (joint, xy)."""
    return _applied(GainRange.of(rgb).for_person(rgb, points))


class AutoGain:
    """One camera's `gain`, which each frame sets for the next."""

    def __init__(self, gain: float = 1.0) -> None:
        self.gain = gain
        self._empty_frames = 0

    def update(self, rgb: Pyramid, points: Array | None) -> None:
        """`points` (joint, xy) are those of the most prominent person in `rgb`, if anybody was found."""
        gains = GainRange.of(rgb)
        if points is None:
            self._empty_frames += 1
            is_turn_of_most = gains.is_wide and self._empty_frames // TRIED_FRAMES % 2
            wanted = gains.most if is_turn_of_most else gains.least
            # Somebody who has only just been lost is looked for at the gain that showed them.
            if gains.is_wide and self._empty_frames < TRIED_FRAMES:
                wanted = min(max(self.gain, gains.least), gains.most)
        else:
            self._empty_frames = 0
            wanted = gains.for_person(rgb, points)
        if abs(math.log(wanted / self.gain)) > math.log(KEPT_FACTOR):
            self.gain = _applied(wanted)


def _levels(pixels: np.ndarray) -> np.ndarray:
    """The brightest channel of each of `pixels` (..., rgb), so that coloured light is not taken for darkness."""
    return np.maximum(np.maximum(pixels[..., 0], pixels[..., 1]), pixels[..., 2])


def _gain(wanted_level: float, level: float) -> float:
    return max(wanted_level / max(float(level), wanted_level / MOST_GAIN), 1.0)


def _applied(gain: float) -> float:
    return gain if gain >= LEAST_GAIN else 1.0
