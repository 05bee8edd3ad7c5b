"""A first stereo geometry from nothing: many guesses, the best few polished, the best one kept."""

from dataclasses import dataclass, replace

import numpy as np

from body import bones
from body.skeleton import BODY, NOSE
from calib.geometry.stereo import StereoGeometry
from calib.geometry.two_view import affine_epipolar, robust_pose
from calib.selfcal.correspondences import Correspondences
from calib.selfcal.problem import StereoProblem
from calib.selfcal.stereo_refinement import StereoFit, fit_stereo, rough_cost
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.vectors import perpendicular, unit


@dataclass(frozen=True)
class StartOptions:
    angles_deg: tuple[float, ...] = (12, 25, 45, 70, 100, 130, 160)  # a fit finds its way from halfway between two
    moments: int = 24
    polished: int = 3  # the rough cost ranks the right guess this high
    iterations: int = 8
    # How far, at the person, a match may be off for the affine geometry and for RANSAC.
    affine_tolerance_m: float = 0.03
    tolerance_m: float = 0.04
    inside_out_penalty: float = 0.5  # what a body that comes out as its own mirror image costs, as a share of the cost


def _facing(direction: Array, angle: float, centre: Array) -> Array:
    """`base_from_cam` for a camera that sees the person at `centre`, with the epipolar lines along `direction`.

    The person lies in the base frame's x-z plane, at `angle` from z towards x.
    """
    forward = unit(np.append(centre, 1.0))
    right = unit(perpendicular(np.append(direction, 0.0), forward))
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ np.array([right, np.cross(forward, right), forward])


def sweep(pairs: Correspondences, offset_s: float, options: StartOptions) -> list[StereoGeometry]:
    """Guesses at every angle between the cameras, on either side.

    Seen from afar, the views fix the direction of the epipolar lines in each picture, and leave the angle open.
    """
    a, b = pairs.matches()
    scales = nan_quantile(bones.apparent_scale(pairs.seen))
    centres = np.median(a, axis=0), np.median(b, axis=0)
    points = np.column_stack([(a - centres[0]) / scales[0], (b - centres[1]) / scales[1]])
    normal, _ = affine_epipolar(points, options.affine_tolerance_m)
    lines = np.array([normal[1], -normal[0]]), np.array([-normal[3], normal[2]])
    guesses = []
    for angle in np.radians(options.angles_deg):
        # The triangle of the cameras and the person, whose distances go inversely with apparent size.
        first = np.arctan2(scales[1] / scales[0] - np.cos(angle), np.sin(angle))
        for side in (1, -1):
            attitudes = [_facing(side * lines[i], first - i * angle, centres[i]) for i in range(2)]
            guesses.append(StereoGeometry(np.stack(attitudes), offset_s=offset_s))
    return guesses


def inside_out(points: Array) -> float:
    """From 0 to 1: how far poses (moment, joint, xyz) have their faces and toes behind them."""
    shoulders, ears = points[:, BODY.pair("shoulder")], points[:, BODY.pair("ear")]
    hips, knees, ankles = (points[:, BODY.pair(part)] for part in ("hip", "knee", "ankle"))
    toes = points[:, BODY.pair("big_toe")] - points[:, BODY.pair("heel")]
    triples = [
        (ears[:, 0] - ears[:, 1], ears.mean(1) - shoulders.mean(1), points[:, NOSE] - ears.mean(1)),
        *((hips[:, 0] - hips[:, 1], knees[:, side] - ankles[:, side], toes[:, side]) for side in range(2)),
    ]
    ahead = np.concatenate([(np.cross(left, up) * forward).sum(-1) for left, up, forward in triples])
    ahead = ahead[np.isfinite(ahead)]
    return float((ahead < 0).mean()) if len(ahead) else 0.5


def _merit(cost: float, pairs: Correspondences, stereo: StereoGeometry, options: StartOptions) -> float:
    return cost * (1 + options.inside_out_penalty * inside_out(pairs.triangulate(stereo, np.inf)))


def first_fit(
    evidence: StereoProblem,
    offset_s: float,
    known: tuple[StereoGeometry, ...] = (),
    options: StartOptions | None = None,
) -> StereoFit:
    """The best geometry for the evidence, not yet adapted to its noise. `known` geometries join the contest."""
    options = options or StartOptions()
    pairs = evidence.pairs.farthest_point_sample(options.moments)
    few = replace(evidence, pairs=pairs, room=None, anchor=None)
    guesses = sweep(pairs, offset_s, options)
    found = robust_pose(
        *pairs.matches(), tolerance=options.tolerance_m * float(np.median(pairs.noise.mean(1)[pairs.both]))
    )
    if found:
        guesses.append(StereoGeometry.from_pose(found[0], offset_s))
    fewer = replace(few, pairs=pairs.farthest_point_sample(options.moments // 3))
    guesses.sort(key=lambda guess: _merit(rough_cost(fewer, guess), fewer.pairs, guess, options))
    fits = [
        fit_stereo(few, guess, iterations=options.iterations, adapt=False)
        for guess in (*known, *guesses[: options.polished])
    ]
    return min(fits, key=lambda fit: _merit(fit.cost, pairs, fit.stereo, options))
