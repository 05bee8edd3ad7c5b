"""Adds the background to a fit of the rig, through `calib.background.constraints`."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from calib.background.constraints import (
    BackgroundConstraints,
    BackgroundMatches,
    Cameras,
    JointFit,
    admit_edges,
    admit_matches,
)
from calib.background.features import tentative_matches
from calib.background.vanishing import ManhattanFrame, manhattan_frame
from calib.geometry.rig_geometry import RigGeometry
from calib.geometry.two_view import RelativePose
from calib.selfcal.correspondences import FEW_SAMPLES
from calib.selfcal.rig_cost import RigProblem
from calib.selfcal.rig_fit import RoughFit, fit_rig, rough_fit
from calib.selfcal.task import Pictures
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.vectors import length

# Cameras whose axes are further apart than this share too few background points: on real footage, none were admitted
# beyond 35 degrees.
OVERLAP_DEG = 50.0
# What is left of a lens's error, even after a board, turns all of a camera's matches by about this.
LENS_ERROR_DEG = 1.5


def shares_background(geometry: RigGeometry) -> Mask:
    """(camera, camera): which pairs may see the same points."""
    axes = geometry.rotations[:, 2]
    is_pair = np.outer(geometry.placed, geometry.placed) & ~np.eye(len(axes), dtype=bool)
    return is_pair & (axes @ axes.T > np.cos(np.radians(OVERLAP_DEG)))


def fuse_background(
    problem: RigProblem, start: RigGeometry, pictures: Pictures, is_new: Mask
) -> tuple[RigGeometry, BackgroundConstraints]:
    """Whatever of the background the body admits, and a geometry that roughly fits both.

    `pictures` holds each camera's features at a few times, on the plane z = 1. The problem's own background holds what
    they showed before, and is kept for the cameras of which nothing `is_new`.
    """
    before = problem.background
    few = replace(
        problem, samples=problem.samples.farthest_point_sample(FEW_SAMPLES), background=BackgroundConstraints()
    )
    frames = [
        _frame(pictures, camera, problem.lenses.sd[camera]) if is_new[camera] else before.edges.frames.get(camera)
        for camera in range(len(start))
    ]
    frames = [frame if is_placed else None for frame, is_placed in zip(frames, start.placed, strict=True)]
    background = BackgroundConstraints(tuple(each for each in before.matches if not is_new[list(each.pair)].any()))
    if any(frames):
        body = fit_rig(few, start, iterations=2)
        edges = admit_edges(frames, body.geometry.rotations, float(np.radians(body.uncertainty_deg)) / 2)
        background = replace(background, edges=edges)
    fit = rough_fit(replace(few, background=background), start, iterations=6)

    for a, b in itertools.combinations(range(len(start)), 2):
        if shares_background(fit.geometry)[a, b] and (is_new[a] or is_new[b]) and pictures[a] and pictures[b]:
            tentative = tentative_matches(list(zip(pictures[a], pictures[b], strict=False)))
            refit = partial(_fit_with_matches, replace(few, background=background), fit)
            if admitted := admit_matches(tentative, (a, b), fit.geometry.lenses, refit):
                fit, matches = admitted
                matches = matches.with_shared_error(_cameras(fit.geometry), np.radians(LENS_ERROR_DEG))
                background = replace(background, matches=(*background.matches, matches))
    return fit.geometry, background


def _cameras(geometry: RigGeometry) -> Cameras:
    return Cameras(geometry.rotations, geometry.centres, geometry.lenses)


def _frame(pictures: Pictures, camera: int, correction_sd: Array) -> ManhattanFrame | None:
    return manhattan_frame([each.edges for each in pictures[camera] if each.edges is not None], correction_sd)


def _fit_with_matches(
    problem: RigProblem, without: RoughFit, matches: BackgroundMatches, by_ransac: RelativePose
) -> JointFit[RoughFit]:
    """Matches on one plane fit two geometries. So RANSAC's is one start, and the body's, drawn in gently, another."""

    def including(more: BackgroundMatches) -> RigProblem:
        return replace(problem, background=replace(problem.background, matches=(*problem.background.matches, more)))

    geometry = without.geometry
    starts = [rough_fit(including(replace(matches, sd=5 * matches.sd)), geometry, iterations=4).geometry]
    if not problem.background.edges.aligned and geometry.placed.sum() == 2:
        a, b = matches.pair
        rotations, centres = geometry.rotations.copy(), geometry.centres.copy()
        rotations[b] = by_ransac.rotation @ rotations[a]
        centres[b] = centres[a] - length(centres[b] - centres[a]) * by_ransac.translation @ rotations[b]
        starts.append(replace(geometry, rotations=rotations, centres=centres))
    fit = min((rough_fit(including(matches), start, iterations=5) for start in starts), key=lambda each: each.cost)
    return JointFit(fit, _cameras(fit.geometry), fit.body_cost / without.body_cost)
