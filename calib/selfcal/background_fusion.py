"""Adds the background to a stereo fit, through `calib.background.constraints`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calib.background.constraints import (
    BackgroundConstraints,
    BackgroundMatches,
    JointFit,
    admit_matches,
    admit_rotation,
)
from calib.background.features import ImageFeatures, tentative_matches
from calib.background.vanishing import ManhattanFrame, RelativeRotationPrior, manhattan_frame
from calib.geometry.camera import Intrinsics
from calib.geometry.stereo import ROTATIONS, StereoGeometry
from calib.geometry.two_view import RelativePose
from calib.selfcal.correspondences import FEW_SAMPLES
from calib.selfcal.stereo_cost import StereoProblem
from calib.selfcal.stereo_refinement import StereoFit, fit_stereo

# Edges on the plane z = 1 are measured in the pixels of such a lens.
NOMINAL_FOCAL_PX = 1000.0
# Cameras whose axes are further apart than this share too few background points: on real footage, none were admitted
# beyond 35 degrees.
OVERLAP_DEG = 50.0
# A lens that nobody has measured may bend lines, which makes the edges this many times less sure.
UNKNOWN_LENS_INFLATION = 2.0


def shares_background(fit: StereoFit) -> bool:
    return fit.stereo.axes_angle_deg < OVERLAP_DEG


def rotation_from_edges(frames: Sequence[ManhattanFrame | None], body: StereoFit) -> RelativeRotationPrior | None:
    body_sd_rad = float(np.sqrt(np.trace(body.covariance[ROTATIONS, ROTATIONS])))
    return admit_rotation(frames, body.stereo.b_from_a.rotation, body_sd_rad)


def _manhattan_frame(pictures: Sequence[ImageFeatures], focal_sd: float) -> ManhattanFrame | None:
    """From the edges of all one camera's pictures, which show the same background and so count as one."""
    edges = [picture.edges for picture in pictures if picture.edges is not None]
    lens = Intrinsics((2, 2), np.diag([NOMINAL_FOCAL_PX, NOMINAL_FOCAL_PX, 1.0]), focal_sd=focal_sd)
    frame = manhattan_frame(np.concatenate(edges) * NOMINAL_FOCAL_PX, lens) if edges else None
    inflation = len(edges) * (UNKNOWN_LENS_INFLATION if focal_sd else 1) ** 2
    return frame and replace(frame, covariance=frame.covariance * inflation)


def _fit_with_matches(
    problem: StereoProblem, body: StereoGeometry, matches: BackgroundMatches, by_ransac: RelativePose
) -> JointFit[StereoFit]:
    """Matches on one plane fit two geometries. So RANSAC's is one start, and the body's, drawn in gently, another."""
    few = replace(problem, samples=problem.samples.farthest_point_sample(FEW_SAMPLES))
    alone = fit_stereo(few, body, iterations=2, estimate_noise=False)
    gentle = replace(few, background=BackgroundConstraints(replace(matches, sd=10 * matches.sd)))
    starts = [
        fit_stereo(gentle, body, iterations=4, estimate_noise=False).stereo,
        replace(StereoGeometry.from_pose(by_ransac, body.offset_s), focal_scale=body.focal_scale),
    ]
    both = replace(few, background=BackgroundConstraints(matches))
    fit = min((fit_stereo(both, start, iterations=6, estimate_noise=False) for start in starts), key=lambda f: f.cost)
    # A right match adds about 1 to the cost.
    return JointFit(fit, fit.stereo.b_from_a, fit.stereo.focal_scale, (fit.cost - len(matches)) / alone.cost)


def fuse_background(
    problem: StereoProblem, body: StereoFit, pictures: Sequence[Sequence[ImageFeatures]]
) -> tuple[StereoFit, BackgroundConstraints]:
    """The fit with whatever of the background is admitted. `body` is the fit to the problem, which has no background.

    `pictures` holds both cameras' features at a few times, on the plane z = 1. Matches are used only where the edges
    show no rotation: small errors of the intrinsics move a fit to points by degrees, and a fit to edges far less.
    """
    by_camera = zip(*pictures, strict=True)
    frames = [_manhattan_frame(own, sd) for own, sd in zip(by_camera, problem.focal_sd, strict=True)]
    start = body
    background = BackgroundConstraints(rotation=rotation_from_edges(frames, body))
    if not background and shares_background(body):
        refit = partial(_fit_with_matches, problem, body.stereo)
        tentative = tentative_matches(pictures)
        if admitted := admit_matches(tentative, body.stereo.focal_scale, bool(problem.focal_sd.any()), refit):
            start, matches = admitted
            background = BackgroundConstraints(matches)
    if not background:
        return body, background
    return fit_stereo(replace(problem, background=background), start.stereo, iterations=6), background
