"""Brings a result into the truth's world, since self-calibration chooses its own origin, heading and scale."""

import numpy as np

from stereomocap_base.arrays import Array
from stereomocap_base.rotations import Similarity, kabsch_rotation

LONGEST_GAP_S = 0.11
SAME_TIME_S = 1e-3
ITERATIONS = 20
# A point is wild if it is this many times as far from the middle as the median point is.
WILD_RADII = 3.0
# Distances below this count as this in a weight, which would otherwise be infinite for a point that fits exactly.
SMALLEST_DISTANCE_M = 1e-6


def least_squares_alignment(source: Array, target: Array, weights: Array | None = None) -> Similarity:
    """The similarity T that minimises sum w |T x - y|² over points (point, xyz), by Umeyama's method."""
    weights = np.ones(len(source)) if weights is None else weights
    source_mean = np.average(source, 0, weights)
    target_mean = np.average(target, 0, weights)
    x = source - source_mean
    y = target - target_mean
    correlation = (weights[:, None] * y).T @ x
    rotation = kabsch_rotation(correlation)
    scale = float(np.vdot(rotation, correlation) / (weights @ (x**2).sum(1)))
    return Similarity(scale, rotation, target_mean - scale * rotation @ source_mean)


def least_distance_alignment(source: Array, target: Array, cap_m: float) -> Similarity:
    """The similarity T that minimises sum min(|T x - y|, cap), by iteratively reweighted least squares.

    The error figure is this same sum, so leaving a bad point out cannot buy a better alignment of the others.
    The cap makes the sum non-convex, so a first pass without it finds the start. That pass leaves out wild points,
    which would shrink all the others to a dot.
    """
    radii = np.linalg.norm(source - np.median(source, 0), axis=-1)
    is_used = radii <= WILD_RADII * np.median(radii)
    alignment = least_squares_alignment(source[is_used], target[is_used])
    for iteration in range(2 * ITERATIONS):
        distances = np.linalg.norm(alignment(source) - target, axis=-1)
        if iteration >= ITERATIONS:
            is_used = distances < cap_m
        if is_used.sum() < 3:
            break
        alignment = least_squares_alignment(source, target, is_used / distances.clip(SMALLEST_DISTANCE_M))
    return alignment


def resample(time_s: Array, points: Array, at_s: Array) -> Array:
    """Points (frame, joint, coordinate) at other times: linearly, never across a gap and never past either end."""
    if len(time_s) < 2:
        return np.full((len(at_s), *points.shape[1:]), np.nan)
    after = np.searchsorted(time_s, at_s).clip(1, len(time_s) - 1)
    before = after - 1
    span_s = time_s[after] - time_s[before]
    share = (at_s - time_s[before]) / span_s
    blend = points[before] + share[:, None, None] * (points[after] - points[before])
    blend[(span_s > LONGEST_GAP_S) | (share < 0) | (share > 1)] = np.nan
    for neighbour in (before, after):
        is_exact = np.abs(time_s[neighbour] - at_s) < SAME_TIME_S
        blend[is_exact] = points[neighbour[is_exact]]
    return blend
