"""A first geometry of two cameras from nothing: many guesses, the best few refined, the best one kept.

A guess has the first camera at the origin, and the second at (1, 0, 0).
"""

from dataclasses import dataclass, replace

import numpy as np

from body.keypoints import INLIER_M, KEYPOINT_SD_M
from body.sides import reflected_share
from calib.geometry.lens_correction import FOCAL, undistort
from calib.geometry.rig_geometry import RigGeometry
from calib.geometry.two_view import RelativePose, affine_epipolar, robust_pose
from calib.selfcal.correspondences import FEW_SAMPLES, Correspondences
from calib.selfcal.rig_cost import RigProblem, rough_bundle
from calib.selfcal.rig_fit import RoughFit, rough_fit
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.rotations import rotation_angle
from stereomocap_base.vectors import length, perpendicular, unit, unit_rays


@dataclass(frozen=True)
class InitialisationOptions:
    angles_deg: tuple[float, ...] = (12, 25, 45, 70, 100, 130, 160)  # a fit finds its way from halfway between two
    ranking_samples: int = 8
    samples: int = 14
    refined: int = 3  # the cost before any refinement ranks the right guess this high
    first_iterations: int = 3
    iterations: int = 4
    # A guess is not pursued if it is this near to the known geometry, or if it then costs this many times as much.
    same_minimum_deg: float = 25.0
    hopeless_ratio: float = 1.3
    reflection_penalty: float = 0.5  # for a body that comes out as its own mirror image, as a share of the cost


def _cam_from_world(epipolar_direction: Array, angle: float, centre: Array) -> Array:
    """For a camera that sees the person at `centre`, with the epipolar lines along `epipolar_direction`.

    The person lies in the world's x-z plane, at `angle` from z towards x.
    """
    forward = unit_rays(centre)
    right = unit(perpendicular(np.append(epipolar_direction, 0.0), forward))
    cos, sin = np.cos(angle), np.sin(angle)
    return (np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ [right, np.cross(forward, right), forward]).T


def _angle_sweep(a: Array, b: Array, scales: Array, options: InitialisationOptions) -> list[Array]:
    """Both cameras' rotations, at every angle between them and on either side, from matches on the plane z = 1.

    Two affine views fix the direction of the epipolar lines in each picture, but leave the angle between them open:
    that is the bas-relief ambiguity, with its reversal of depth. `scales` (camera,) are the person's apparent ones.
    """
    centres = np.median(a, axis=0), np.median(b, axis=0)
    matches_m = np.column_stack([(a - centres[0]) / scales[0], (b - centres[1]) / scales[1]])
    normal, _ = affine_epipolar(matches_m, KEYPOINT_SD_M)
    lines = [np.array([normal[1], -normal[0]]), np.array([-normal[3], normal[2]])]
    lines = [line if length(line) > 1e-6 else np.array([1.0, 0.0]) for line in lines]  # if one view is all in a row
    guesses = []
    for angle in np.radians(options.angles_deg):
        # The triangle of the cameras and the person, whose distances go inversely with apparent size.
        first = np.arctan2(scales[1] / scales[0] - np.cos(angle), np.sin(angle))
        for side in (1, -1):
            guesses.append(
                np.stack([_cam_from_world(side * lines[i], first - i * angle, centres[i]) for i in range(2)])
            )
    return guesses


def with_relative_pose(pair: RigGeometry, b_from_a: RelativePose) -> RigGeometry:
    """The two cameras, with the first at the origin."""
    centres = np.array([np.zeros(3), -b_from_a.rotation.T @ b_from_a.translation])
    return replace(pair, rotations=np.array([np.eye(3), b_from_a.rotation]), centres=centres)


def _guesses(samples: Correspondences, pair: RigGeometry, options: InitialisationOptions) -> list[RigGeometry]:
    a, b = map(undistort, samples.matches(), pair.lenses)
    scales = nan_quantile(samples.scale) * np.exp(-pair.lenses[:, FOCAL])
    centres = np.array([[0.0, 0, 0], [1, 0, 0]])
    guesses = [replace(pair, rotations=each, centres=centres) for each in _angle_sweep(a, b, scales, options)]
    if found := robust_pose(a, b, tolerance=INLIER_M * float(scales.mean())):
        guesses.append(with_relative_pose(pair, found[0]))
    return guesses


def first_fit(
    problem: RigProblem, pair: RigGeometry, options: InitialisationOptions | None = None
) -> tuple[RoughFit, bool]:
    """The best geometry for the body alone, and whether it was found from `pair` as it stands.

    `pair` gives the lenses and the clocks to start from. If it is placed, it is refined and compared too.
    """
    options = options or InitialisationOptions()
    varied = problem.samples.farthest_point_sample(FEW_SAMPLES)
    few = replace(problem, samples=varied.farthest_point_sample(options.samples))
    fewer = replace(problem, samples=varied.farthest_point_sample(options.ranking_samples))

    def penalised(cost: float, points: Array) -> float:
        return cost * (1 + options.reflection_penalty * reflected_share(points))

    def first_cost(guess: RigGeometry) -> float:
        bundle = rough_bundle(fewer, guess, np.ones(len(fewer.samples)))
        return penalised(bundle.first_cost(), bundle.triangulated)

    def fitted_cost(fit: RoughFit) -> float:
        return penalised(fit.cost, few.samples.triangulate(fit.geometry))

    # The best few guesses race for a few steps, and only the winner goes on.
    guesses = sorted(_guesses(varied, pair, options), key=first_cost)[: options.refined]
    known = rough_fit(few, pair, options.iterations) if pair.placed.all() else None
    if known:
        guesses = [guess for guess in guesses if _apart_deg(guess, known.geometry) > options.same_minimum_deg]
    leader = min((rough_fit(few, guess, options.first_iterations) for guess in guesses), key=fitted_cost, default=None)
    if known and (leader is None or fitted_cost(leader) > options.hopeless_ratio * fitted_cost(known)):
        return known, True
    assert leader is not None
    winner = rough_fit(few, leader.geometry, options.iterations)
    return (known, True) if known and fitted_cost(known) <= fitted_cost(winner) else (winner, False)


def _apart_deg(a: RigGeometry, b: RigGeometry) -> float:
    return float(np.degrees(rotation_angle(a.rotations[1] @ a.rotations[0].T @ b.rotations[0] @ b.rotations[1].T)))
