"""A first guess at the trajectories, made from the keypoints alone."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from body import bones
from body.motion import LONGEST_GAP_FRAMES, resample
from body.priors.pose_prior import complete
from calib.geometry import triangulate
from calib.geometry.camera import UNIT_INTRINSICS, Camera
from offline.refine.adjust.reprojection import CameraKeypoints
from offline.refine.adjust.state import GlobalParameters
from offline.refine.adjust.timeline import Timeline
from stereomocap_base.arrays import Array, is_known, nan_quantile


@dataclass(frozen=True)
class FirstGuessOptions:
    agreement_m: float = 0.08  # generous, since the rig is not yet right
    furthest_from_middle_m: float = 1.5  # no limb reaches further
    # A bone that is this many times too long, and this much more, ends at a wrong joint.
    most_stretch: float = 1.5
    stretch_m: float = 0.1
    fewest_joints: int = 4
    longest_gap_s: float = 0.5  # across a longer one, the usual pose is a better guess than a straight line
    smoothing_s: float = 0.05


def fill(values: Array, longest_gap: float = np.inf) -> Array:
    """`values` (knot, ...) with NaN interpolated along the first axis, and held level at the ends."""
    flat = values.reshape(len(values), -1).copy()
    knots = np.arange(len(values))
    for column in flat.T:
        known = np.flatnonzero(np.isfinite(column))
        if 0 < len(known) < len(knots):
            after = np.searchsorted(known, knots).clip(1, len(known)) - 1
            gap = np.diff(known, append=2 * len(knots) - known[-1])[after]
            gap[: known[0]] = 2 * known[0]
            column[:] = np.where(
                np.isnan(column) & (gap <= longest_gap), np.interp(knots, known, column[known]), column
            )
    return flat.reshape(values.shape)


def _segment_rays(
    views: list[CameraKeypoints], parameters: GlobalParameters, time_s: Array
) -> list[tuple[Camera, Array, Array]]:
    """For each segment: its camera, the rays (time, joint, xy) that it saw, and how far away the person looked."""
    result = []
    for number, segment in enumerate(parameters.segments):
        view = views[segment.index]
        camera = parameters.camera(number)
        focal_scale = np.exp(parameters.values[parameters.focal_scales[segment.index]])
        own_s = time_s - camera.offset_s
        rays = resample(view.time_s, view.clear_seen, own_s, LONGEST_GAP_FRAMES * view.interval_s)
        rays = rays / focal_scale
        rays[(own_s < segment.start_s) | (own_s >= segment.end_s)] = np.nan
        distance_m = (
            focal_scale / np.interp(own_s, view.time_s, view.scale) if len(view.time_s) else np.ones(len(time_s))
        )
        result.append((Camera(UNIT_INTRINSICS, camera.rotation, camera.translation), rays, distance_m))
    return result


def triangulated(
    views: list[CameraKeypoints],
    parameters: GlobalParameters,
    time_s: Array,
    options: FirstGuessOptions | None = None,
) -> Array:
    """(time, joint, xyz) where two cameras agree on a believable place."""
    options = options or FirstGuessOptions()
    rig, rays, _ = zip(*_segment_rays(views, parameters, time_s), strict=True)
    points = triangulate.robust(rig, np.stack(rays), options.agreement_m)
    middle = nan_quantile(points, axis=1)[:, None]
    points[~(np.linalg.norm(points - middle, axis=-1) < options.furthest_from_middle_m)] = np.nan
    return points


def first_points(
    views: list[CameraKeypoints],
    parameters: GlobalParameters,
    timeline: Timeline,
    options: FirstGuessOptions | None = None,
) -> Array:
    """(knot, joint, xyz), with no joint missing."""
    options = options or FirstGuessOptions()
    points = triangulated(views, parameters, timeline.time_s, options)
    lengths = bones.lengths(points)
    stretched = lengths > options.most_stretch * parameters.lengths_m + options.stretch_m
    for bone in np.flatnonzero(stretched.any(0)):
        points[stretched[:, bone], bones.ENDS[bone]] = np.nan
    points[is_known(points).sum(1) < options.fewest_joints] = np.nan

    # What one camera alone saw goes on its ray, as deep as it was before and after, or as the rest of the body is.
    by_segment = _segment_rays(views, parameters, timeline.time_s)
    for stretch in timeline.stretches:
        part = points[stretch]
        for camera, rays, distance_m in sorted(by_segment, key=lambda each: -is_known(each[1][stretch]).sum()):
            depth = camera.from_world(part)[..., 2]
            middle = nan_quantile(depth, axis=1)
            ratio = np.nan_to_num(fill(middle / distance_m[stretch]), nan=1.0)
            middle = np.where(np.isnan(middle), ratio * distance_m[stretch], middle)[:, None]
            relative_depth = depth - middle
            guessed = camera.from_world(complete(part))[..., 2] - middle
            relative_depth = fill(relative_depth, options.longest_gap_s / timeline.step_s)
            depth = (middle + np.nan_to_num(fill(np.where(np.isnan(relative_depth), guessed, relative_depth))))[
                ..., None
            ]
            local = np.concatenate([rays[stretch] * depth, depth], -1)
            part = np.where(np.isnan(part), camera.to_world(local), part)
        part = fill(complete(fill(part, options.longest_gap_s / timeline.step_s)))
        part = median_filter(np.where(np.isnan(part), parameters.pivot, part), (3, 1, 1), mode="nearest")
        points[stretch] = gaussian_filter1d(part, options.smoothing_s / timeline.step_s, axis=0, mode="nearest")
    return points
