"""How much like a human body some keypoints look, in any posture and from any side.

A bone of usual length L, on a person of height h pixels, is seen with length l. Let v = log(l / (h L)).
Foreshortening only shortens a bone, so the density of v falls slowly below zero and fast above it:

    q(v) = exp(k v) / Z  for v < 0,    exp(-v² / 2s²) / Z  for v >= 0,    Z = 1 / k + s sqrt(π / 2)

Here s is the spread of that bone's length.
Between two points that are no bone, v has the flat density q0. A share ε of a detector's bones are of that sort too.
A bone's evidence is the log-likelihood ratio log(ε + (1 - ε) q(v) / q0), and a person's is the sum over their bones,
at the h that makes it largest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from body import bones
from body.skeleton import JOINTS, SIDES
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.vectors import length

# k. It would be 2 for bones that point every way alike, but a side view shortens several at once.
SHORTENING_RATE = 1.5
# q0. Distances within a body span a factor of about 30, and 1 / log(30) is 0.3.
CHANCE_DENSITY = 0.3
OUTLIER_SHARE = 0.05  # ε
# A keypoint's error, as a share of the height. No bone looks much shorter than this.
NOISE_SHARE = 0.015
# What perspective, children's build and other detectors' habits add to the spread of a bone's length.
EXTRA_SPREAD = 0.1
# The heights that are tried, as multiples of the one that the median bone gives.
HEIGHT_FACTORS = np.geomspace(0.5, 4, 22)

# Each bone's ends, its share of the height, and its spread. After ours come those to other detectors' points.
_BONES = [
    *((JOINTS[start], JOINTS[end], bone.share, bone.spread) for bone in bones.BONES for start, end in bone.ends),
    *((middle, f"{side}_shoulder", 0.11, 0.2) for middle in ("neck", "chest") for side in SIDES),
    *(("mid_hip", f"{side}_hip", 0.06, 0.15) for side in SIDES),
    ("head", "neck", 0.13, 0.2),
]


class Evidence(NamedTuple):
    """In nats. The first compares two readings of the same points; the second says if a reading is a body at all."""

    per_person: float
    per_bone: float


def body_evidence(points: Array, names: Sequence[str]) -> Evidence:
    """The mean evidence that people (person, keypoint, xy) are bodies, if their keypoints have these names."""
    present = [bone for bone in _BONES if bone[0] in names and bone[1] in names]
    starts, ends, shares, spreads = zip(*present, strict=True)
    lengths = length(points[:, list(map(names.index, starts))] - points[:, list(map(names.index, ends))])
    heights = lengths / shares  # (person, bone): the height that each bone gives
    heights = heights[(heights > 0).any(-1)]
    if not len(heights):
        return Evidence(0.0, 0.0)
    median = nan_quantile(np.where(heights > 0, heights, np.nan), axis=-1)
    tried = median[:, None, None] * HEIGHT_FACTORS[:, None]  # (person, height, 1)
    noise = np.divide(NOISE_SHARE, shares)
    v = np.log(np.hypot(heights[:, None] / tried, noise))
    sigma = np.hypot(np.add(spreads, EXTRA_SPREAD), noise)
    normaliser = 1 / SHORTENING_RATE + sigma * np.sqrt(np.pi / 2)
    density = np.exp(np.where(v < 0, SHORTENING_RATE * v, -0.5 * (v / sigma) ** 2)) / normaliser
    evidence = np.log(OUTLIER_SHARE + (1 - OUTLIER_SHARE) * density / CHANCE_DENSITY)
    total = float(np.nansum(evidence, -1).max(-1).sum())
    return Evidence(total / len(points), total / int(np.isfinite(heights).sum()))
