"""Tabulates the joint limits, which are set by hand below, as the ranges of a flexible person.

Whatever the motion capture shows is allowed too, but that adds little: 2 of the 8,418 allowed cells, and a wider
wedge in 93 of them.
"""

import numpy as np

from body.priors import limits
from body.priors.limits import ARM_MAP, CELL_DEG, COLUMNS, HEAD_MAP, LEG_MAP, MAP_OF, ROWS
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import swing
from stereomocap_base.vectors import cross, unit

# Clinical ranges (the American Academy of Orthopaedic Surgeons gives the shoulder 180 of flexion and abduction, 60 of
# extension, 70 of inward and 90 of outward rotation) are those of ordinary adults, from the ribs or the pelvis. These
# are wider, to hold splits, back-bends, turn-out and a throw, measured from the line between hips and shoulders.
# How far each bone rises from hanging down, in degrees, by its heading: 0 forward, 90 outward, 180 back.
REACH_DEG = {
    ARM_MAP: {0: 180, 135: 180, 180: 130, 215: 60, 270: 35, 295: 60, 305: 180},
    LEG_MAP: {0: 175, 80: 170, 135: 135, 180: 125, 215: 70, 270: 55, 305: 110, 330: 165},
}
OVERHEAD_DEG = 40  # an arm may point anywhere this close to straight up
# Inward and outward rotation about the hanging limb, and how much more outward there is for each degree it is raised.
ROTATION_DEG = {ARM_MAP: (100, 90, 0.6), LEG_MAP: (55, 70, 0.45)}
# How far the line from the shoulders to the eyes leans from the backbone, by the same headings.
HEAD_LEAN_DEG = {0: 125, 90: 85, 180: 70, 270: 85}
# Neighbouring directions share what is seen, which closes the holes between samples.
NEIGHBOURHOOD_DEG = 7
# A nearly straight limb says nothing of the way it bends.
LEAST_FLEXION_DEG = 35
# A direction or a bend seen in fewer frames than this is taken for a fault in the capture.
FEWEST_FRAMES = 4
BEND_BINS = 72


def _by_heading(table: dict[int, int], heading: Array) -> Array:
    return np.radians(np.interp(np.degrees(heading), list(table), list(table.values()), period=360))


def _bend_bins(kind: int, parents: Array, children: Array) -> np.ndarray:
    zero, quarter = (axis[:, 2 * kind] for axis in limits.bend_axes(parents[:, None]))
    bend = np.arctan2(np.vecdot(children, quarter), np.vecdot(children, zero))
    return np.floor(bend / (2 * np.pi) * BEND_BINS).astype(int) % BEND_BINS


def _anatomical_bends(kind: int, directions: Array, polar: Array) -> np.ndarray:
    """Which bends (cell, bin) the limb's rotation about its own length allows."""
    inward, outward, gain = ROTATION_DEG[kind]
    front = swing(np.array([1.0, 0, 0]), np.array([0, 0, -1.0]), directions)
    allowed = np.zeros((len(directions), BEND_BINS), bool)
    for share in np.linspace(0, 1, 2 * BEND_BINS):
        twist = (np.radians(-inward) * (1 - share) + (np.radians(outward) + gain * polar) * share)[:, None]
        facing = unit(np.cos(twist) * front + np.sin(twist) * cross(front, directions))
        allowed[np.arange(len(directions)), _bend_bins(kind, directions, facing if kind == ARM_MAP else -facing)] = True
    return allowed


def _enclosing_wedge(allowed: np.ndarray) -> tuple[float, float]:
    """The middle and half the width, in degrees, of the narrowest arc that holds every allowed bin."""
    bins = np.flatnonzero(allowed)
    gaps = np.diff(bins, append=bins[0] + BEND_BINS)
    start = bins[(gaps.argmax() + 1) % len(bins)]
    width = BEND_BINS - gaps.max() + 1
    return (start + width / 2) * 360 / BEND_BINS % 360, width * 180 / BEND_BINS


def build_limits(poses: Array) -> dict[str, np.ndarray]:
    """The tables of `body.priors.limits`. Left and right limbs share a map, which mirrors them."""
    row, column = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
    polar = np.radians((row + 0.5) * CELL_DEG)
    heading = np.radians((column + 0.5) * CELL_DEG)
    directions = limits.direction_at(polar, heading)
    closeness = directions @ directions.T
    near = (closeness > np.cos(np.radians(NEIGHBOURHOOD_DEG))).astype(np.float32)
    _, upper, lower = limits.local_bones(poses)
    nearest = np.zeros((3, len(row)), np.uint16)
    wedges = np.zeros((2, len(row), 2))
    for kind in (ARM_MAP, LEG_MAP, HEAD_MAP):
        parents = upper[:, kind == MAP_OF].reshape(-1, 3)
        cells = limits.cell_of(parents)
        if kind == HEAD_MAP:
            reachable = np.pi - polar < _by_heading(HEAD_LEAN_DEG, heading)
        else:
            reachable = polar < _by_heading(REACH_DEG[kind], heading)
            if kind == ARM_MAP:
                reachable |= polar > np.radians(180 - OVERHEAD_DEG)
        occupied = np.flatnonzero(reachable | (near @ np.bincount(cells, minlength=len(row)) >= FEWEST_FRAMES))
        nearest[kind] = occupied[closeness[:, occupied].argmax(1)]
        if kind != HEAD_MAP:
            children = lower[:, MAP_OF[:4] == kind].reshape(-1, 3)
            bent = np.vecdot(parents, children) < np.cos(np.radians(LEAST_FLEXION_DEG))
            seen = np.zeros((len(row), BEND_BINS), np.float32)
            np.add.at(seen, (cells[bent], _bend_bins(kind, parents[bent], children[bent])), 1)
            allowed = (near @ seen >= FEWEST_FRAMES) | (near @ _anatomical_bends(kind, directions, polar) > 0)
            wedges[kind] = [_enclosing_wedge(bins) for bins in allowed]
    return {"nearest": nearest, "wedge": wedges[..., 0].astype("f4"), "half_wedge": wedges[..., 1].astype("f4")}
