"""A first stereo geometry from nothing: many guesses, the best few refined, the best one kept."""

from dataclasses import dataclass, replace

import numpy as np

from body import bones
from body.keypoints import INLIER_M, KEYPOINT_SD_M
from body.sides import reflected_share
from calib.geometry.stereo import StereoGeometry
from calib.geometry.two_view import affine_epipolar, robust_pose
from calib.selfcal.correspondences import FEW_SAMPLES, Correspondences
from calib.selfcal.stereo_cost import StereoProblem
from calib.selfcal.stereo_refinement import StereoFit, cost_at, fit_stereo
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.vectors import perpendicular, unit, unit_rays


@dataclass(frozen=True)
class InitialisationOptions:
    angles_deg: tuple[float, ...] = (12, 25, 45, 70, 100, 130, 160)  # a fit finds its way from halfway between two
    refined: int = 3  # the cost before any refinement ranks the right guess this high
    iterations: int = 8
    reflection_penalty: float = 0.5  # for a body that comes out as its own mirror image, as a share of the cost


def _base_from_cam(epipolar_direction: Array, angle: float, centre: Array) -> Array:
    """For a camera that sees the person at `centre`, with the epipolar lines along `epipolar_direction`.

    The person lies in the base frame's x-z plane, at `angle` from z towards x.
    """
    forward = unit_rays(centre)
    right = unit(perpendicular(np.append(epipolar_direction, 0.0), forward))
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ np.array([right, np.cross(forward, right), forward])


def _angle_sweep(samples: Correspondences, offset_s: float, options: InitialisationOptions) -> list[StereoGeometry]:
    """Guesses at every angle between the cameras, on either side.

    Two affine views fix the direction of the epipolar lines in each picture, but leave the angle between them open:
    that is the bas-relief ambiguity, with its reversal of depth.
    """
    a, b = samples.matches()
    scales = nan_quantile(bones.apparent_scale(samples.points))
    centres = np.median(a, axis=0), np.median(b, axis=0)
    matches_m = np.column_stack([(a - centres[0]) / scales[0], (b - centres[1]) / scales[1]])
    normal, _ = affine_epipolar(matches_m, KEYPOINT_SD_M)
    lines = np.array([normal[1], -normal[0]]), np.array([-normal[3], normal[2]])
    guesses = []
    for angle in np.radians(options.angles_deg):
        # The triangle of the cameras and the person, whose distances go inversely with apparent size.
        first = np.arctan2(scales[1] / scales[0] - np.cos(angle), np.sin(angle))
        for side in (1, -1):
            base_from_cam = [_base_from_cam(side * lines[i], first - i * angle, centres[i]) for i in range(2)]
            guesses.append(StereoGeometry(np.stack(base_from_cam), offset_s=offset_s))
    return guesses


def first_fit(
    problem: StereoProblem,
    offset_s: float,
    known: StereoGeometry | None = None,
    options: InitialisationOptions | None = None,
) -> StereoFit:
    """The best geometry for the body alone, at the default noise. A `known` geometry is refined and compared too."""
    options = options or InitialisationOptions()
    few = StereoProblem(problem.samples.farthest_point_sample(FEW_SAMPLES), problem.focal_sd, options=problem.options)
    fewer = replace(few, samples=few.samples.farthest_point_sample(FEW_SAMPLES // 3))

    def penalised(cost: float, samples: Correspondences, stereo: StereoGeometry) -> float:
        return cost * (1 + options.reflection_penalty * reflected_share(samples.triangulate(stereo)))

    guesses = _angle_sweep(few.samples, offset_s, options)
    sd_per_m = float(np.median(few.samples.sd_per_m.mean(1)[few.samples.both]))
    if found := robust_pose(*few.samples.matches(), tolerance=INLIER_M * sd_per_m):
        guesses.append(StereoGeometry.from_pose(found[0], offset_s))
    guesses.sort(key=lambda guess: penalised(cost_at(fewer, guess), fewer.samples, guess))
    starts = ([known] if known else []) + guesses[: options.refined]
    fits = [fit_stereo(few, start, options.iterations, estimate_noise=False) for start in starts]
    return min(fits, key=lambda fit: penalised(fit.cost, few.samples, fit.stereo))
