"""From a take's keypoints to the problem that a refinement method solves: above all, the rig to start from."""

from dataclasses import replace

import numpy as np

from body.keypoints import KeypointTrack
from calib.background.features import ImageFeatures
from calib.background.vanishing import ManhattanFrame
from calib.geometry.camera import Rig, RigHistory, rig_at
from calib.geometry.stereo import ROTATIONS, StereoGeometry, rotation_uncertainty_deg
from calib.selfcal.background_fusion import rotation_from_edges
from calib.selfcal.degeneracy import with_lens_errors_deg
from calib.selfcal.solve import calibrate
from calib.setup import Setup
from offline.refine.adjust.camera_segments import find_segments
from offline.refine.adjust.reprojection import CameraKeypoints
from offline.refine.problem import RefinementProblem, nobody_seen
from offline.refine.stabilisation import RotationHistory, unrotated
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import Similarity

# A calibration that live tracking left by more than this was stale.
STALE_DEG = 1.5
# Self-calibration compares every sample with every other, so it gets no more than this.
MOST_RUNS = 20
RUN_S = 4.0


def prepare(
    setup: Setup,
    tracks: tuple[KeypointTrack, ...],
    time_s: Array,
    live: RigHistory,
    pictures: list[list[ImageFeatures]],
    frames: list[ManhattanFrame | None],
    rotations: list[RotationHistory],
) -> RefinementProblem:
    """`tracks`, and each camera's `pictures` and `frames` of the background, are already stabilised by `rotations`."""
    if not len(time_s) or sum(np.isfinite(track.points).any() for track in tracks) < 2:
        raise nobody_seen()
    steady = all(each.watched for each in rotations)
    last = unrotated(live[-1][1], rotations, live[-1][0]) if live else None
    if setup.rig and (len(setup.rig) > 2 or last is None or _apart_deg(setup.rig, last) < STALE_DEG):
        return RefinementProblem(setup, tracks, _surveyed(setup.rig, last), time_s, surveyed=True, steady=steady)
    if setup.rig:
        baseline_m = setup.baseline_m or float(np.linalg.norm(setup.rig[1].centre - setup.rig[0].centre))
        setup = replace(setup, rig=None, baseline_m=baseline_m)

    start_s = float(time_s[0])
    end_s = float(time_s[-1])
    if last:
        start_s, end_s = _longest_segment(tracks, last, start_s, end_s)
    known_s = end_s if end_s == time_s[-1] else (start_s + 3 * end_s) / 4
    known = unrotated(rig_at(live, known_s), rotations, known_s) if live else None
    offset_s = known[1].offset_s if known else setup.start_offset_s
    excerpts = [_excerpt(track, start_s - i * offset_s, end_s - i * offset_s) for i, track in enumerate(tracks)]
    found = calibrate(excerpts, replace(setup, start_offset_s=offset_s), pictures, known)
    if found is None and known:
        return RefinementProblem(setup, tracks, known, time_s, steady=steady)
    if found is None:
        raise nobody_seen()
    rig, result = found
    # Edges are found in the first frames, which say nothing of the time after a bump.
    rotation = rotation_from_edges(frames, result.fit) if start_s == time_s[0] else None
    background = replace(result.background, rotation=rotation).for_focal_scale(result.fit.stereo.focal_scale)
    fitted_deg = with_lens_errors_deg(rotation_uncertainty_deg(result.fit.covariance), setup.lenses)
    return RefinementProblem(
        setup,
        tracks,
        rig,
        time_s,
        steady=steady,
        background=background,
        background_time_s=known_s,
        uncertainty_deg=fitted_deg,
    )


def _apart_deg(a: Rig, b: Rig) -> float:
    lenses = tuple(camera.lens for camera in a)
    step = StereoGeometry.from_rig(a, lenses)[0].step_to(StereoGeometry.from_rig(b, lenses)[0])
    return float(np.degrees(np.linalg.norm(step[ROTATIONS])))


def _surveyed(given: Rig, live: Rig | None) -> Rig:
    """The user's rig in the live result's world, with the clock offsets that live tracking found."""
    if live is None:
        return given
    scale = float(np.linalg.norm(live[1].centre - live[0].centre) / np.linalg.norm(given[1].centre - given[0].centre))
    rotation = live[0].rotation.T @ given[0].rotation
    live_from_given = Similarity(scale, rotation, live[0].centre - scale * rotation @ given[0].centre)
    return tuple(
        replace(camera.transformed(live_from_given), offset_s=found.offset_s)
        for camera, found in zip(given, live, strict=True)
    )


def _excerpt(track: KeypointTrack, start_s: float, end_s: float) -> KeypointTrack:
    """The frames between two times; if they are many, runs of them spread evenly."""
    period_s = max(RUN_S, (end_s - start_s) / MOST_RUNS)
    frames = (track.time_s >= start_s) & (track.time_s <= end_s) & ((track.time_s - start_s) % period_s <= RUN_S)
    return track[frames]


def _longest_segment(tracks: tuple[KeypointTrack, ...], rig: Rig, start_s: float, end_s: float) -> tuple[float, float]:
    """The time between bumps in which the person was seen most."""
    views = [CameraKeypoints.of(track, camera.lens, 1.0) for track, camera in zip(tracks, rig, strict=True)]
    bumps_s = [
        segment.start_s + segment.camera.offset_s
        for segment in find_segments(views, rig)
        if np.isfinite(segment.start_s)
    ]
    edges_s = np.clip(np.sort([start_s, *bumps_s, end_s]), start_s, end_s)
    best = int(np.diff(np.searchsorted(views[0].time_s[views[0].clear.any(1)], edges_s)).argmax())
    return float(edges_s[best]), float(edges_s[best + 1])
