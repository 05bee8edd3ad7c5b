"""A first stereo geometry from nothing: many guesses, the best few polished, the best one kept."""

from dataclasses import replace

import numpy as np

from body import bones
from body.skeleton import JOINT_INDEX, Array, pair
from calib.body_fit import Evidence, Fit, fit_stereo, rough_cost
from calib.pairs import Pairs
from calib.stereo import Stereo
from calib.two_view import affine_epipolar, robust_pose

ANGLES_DEG = (12, 25, 45, 70, 100, 130, 160)
MOMENTS = 24
POLISHED = 3
# What a body that comes out as its own mirror image costs, as a share of the fit's cost.
INSIDE_OUT_PENALTY = 0.5


def _facing(direction: Array, angle: float, centre: Array) -> Array:
    """`base_from_cam` for a camera that sees the person at `centre`, with the epipolar lines along `direction`.

    The person lies in the base frame's x-z plane, at `angle` from z towards x.
    """
    forward = np.append(centre, 1.0)
    forward /= np.linalg.norm(forward)
    right = np.append(direction, 0.0)
    right -= forward * (right @ forward)
    right /= np.linalg.norm(right)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ np.array([right, np.cross(forward, right), forward])


def sweep(pairs: Pairs, offset_s: float) -> list[Stereo]:
    """Guesses at every angle between the cameras, on either side.

    Seen from afar, the views fix the direction of the epipolar lines in each picture, and leave the angle open.
    """
    a, b = pairs.matches()
    scales = bones.quiet_quantile(bones.apparent_scale(pairs.seen))
    centres = np.median(a, axis=0), np.median(b, axis=0)
    points = np.column_stack([(a - centres[0]) / scales[0], (b - centres[1]) / scales[1]])
    normal, _ = affine_epipolar(points, 0.03)
    lines = np.array([normal[1], -normal[0]]), np.array([-normal[3], normal[2]])
    guesses = []
    for angle in np.radians(ANGLES_DEG):
        # The triangle of the cameras and the person, whose distances go inversely with apparent size.
        first = np.arctan2(scales[1] / scales[0] - np.cos(angle), np.sin(angle))
        for side in (1, -1):
            attitudes = [_facing(side * lines[i], first - i * angle, centres[i]) for i in range(2)]
            guesses.append(Stereo(np.stack(attitudes), offset_s=offset_s))
    return guesses


def inside_out(points: Array) -> float:
    """From 0 to 1: how far poses (moment, joint, xyz) have their faces and toes behind them."""
    shoulders, ears = points[:, pair("shoulder")], points[:, pair("ear")]
    hips, knees, ankles = (points[:, pair(part)] for part in ("hip", "knee", "ankle"))
    toes = points[:, pair("big_toe")] - points[:, pair("heel")]
    triples = [
        (ears[:, 0] - ears[:, 1], ears.mean(1) - shoulders.mean(1), points[:, JOINT_INDEX["nose"]] - ears.mean(1)),
        *((hips[:, 0] - hips[:, 1], knees[:, side] - ankles[:, side], toes[:, side]) for side in range(2)),
    ]
    ahead = np.concatenate([(np.cross(left, up) * forward).sum(-1) for left, up, forward in triples])
    ahead = ahead[np.isfinite(ahead)]
    return float((ahead < 0).mean()) if len(ahead) else 0.5


def _merit(cost: float, pairs: Pairs, stereo: Stereo) -> float:
    return cost * (1 + INSIDE_OUT_PENALTY * inside_out(pairs.triangulate(stereo, np.inf)))


def first_fit(evidence: Evidence, offset_s: float, known: tuple[Stereo, ...] = ()) -> Fit:
    """The best geometry for the evidence, not yet adapted to its noise. `known` geometries join the contest."""
    pairs = evidence.pairs.varied(MOMENTS)
    few = replace(evidence, pairs=pairs, room=None, anchor=None)
    guesses = sweep(pairs, offset_s)
    found = robust_pose(*pairs.matches(), tolerance=0.04 * float(np.median(pairs.noise.mean(1)[pairs.both])))
    if found:
        guesses.append(Stereo.from_pose(found[0], offset_s))
    fewer = replace(few, pairs=pairs.varied(MOMENTS // 3))
    guesses.sort(key=lambda guess: _merit(rough_cost(fewer, guess), fewer.pairs, guess))
    fits = [fit_stereo(few, guess, iterations=8, adapt=False) for guess in (*known, *guesses[:POLISHED])]
    return min(fits, key=lambda fit: _merit(fit.cost, pairs, fit.stereo))
