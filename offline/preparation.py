"""From a take's keypoints to the problem that a refinement method solves: above all, the rig to start from."""

from dataclasses import replace

import numpy as np

from body.keypoints import KeypointTrack
from body.skeleton import Array
from calib import room_matches, self_calibration
from calib.body_fit import Matches
from calib.camera import Rig, RigHistory
from calib.self_calibration import SolveOptions, Task
from calib.setup import Setup
from calib.stereo import TURNS, Similarity, Stereo
from capture.detection import Detection
from offline.adjust.shots import find_shots
from offline.adjust.views import View
from offline.problem import Problem, Room, nobody_seen
from offline.steady import Turns, rig_at, unturned

# A calibration that live tracking left by more than this was stale.
STALE_DEG = 1.5
MOST_MOMENTS = 1000
MOST_PICTURES = 5


def prepare(
    setup: Setup,
    tracks: tuple[KeypointTrack, ...],
    time_s: Array,
    live: RigHistory,
    detections: list[list[Detection]],
    turns: list[Turns],
) -> Problem:
    """`tracks` are already steadied by `turns`. `live` is the live result's rigs, and `detections` need only hold
    the frames with background features."""
    if not len(time_s) or sum(np.isfinite(track.points).any() for track in tracks) < 2:
        raise nobody_seen()
    steady = all(each.watched for each in turns)
    last = unturned(live[-1][1], turns, live[-1][0]) if live else None
    if setup.rig and (len(setup.rig) > 2 or (last and _apart_deg(setup.rig, last) < STALE_DEG)):
        return Problem(setup, tracks, _surveyed(setup.rig, last), time_s, surveyed=True, steady=steady)
    if setup.rig:
        baseline_m = setup.baseline_m or float(np.linalg.norm(setup.rig[1].centre - setup.rig[0].centre))
        setup = replace(setup, rig=None, baseline_m=baseline_m)

    start_s, end_s = float(time_s[0]), float(time_s[-1])
    if last and not steady:
        start_s, end_s = _longest_spell(tracks, last, start_s, end_s)
    known = None
    if live:
        known_s = end_s if end_s == time_s[-1] else (start_s + 3 * end_s) / 4
        known = Stereo.from_rig(unturned(rig_at(live, known_s), turns, known_s), setup.lenses)[0]
    offset_s = known.offset_s if known else setup.start_offset_s
    candidates = tuple(
        (_between(track, start_s - camera * offset_s, end_s - camera * offset_s).normalised(lens.normalise),)
        for camera, (track, lens) in enumerate(zip(tracks, setup.lenses, strict=True))
    )
    options = SolveOptions(spacing_s=max(SolveOptions.spacing_s, (end_s - start_s) / MOST_MOMENTS))
    focal_sd, room = np.array([lens.focal_sd for lens in setup.lenses]), _tentative(setup, detections, turns)
    solution = None
    if all(len(each[0].time_s) for each in candidates):
        solution = self_calibration.solve(Task(candidates, focal_sd, offset_s, known=known, room=room, options=options))
    if solution is None:
        raise nobody_seen()
    stereo, admitted = solution.fit.stereo, solution.admitted
    rig = stereo.rig(setup.lenses, self_calibration.place(solution, setup))
    matches = admitted and Matches(admitted.seen / stereo.zoom[:, None, None], admitted.noise)
    return Problem(setup, tracks, rig, time_s, steady=steady, room=matches and Room(matches, (start_s + end_s) / 2))


def _apart_deg(a: Rig, b: Rig) -> float:
    lenses = tuple(camera.lens for camera in a)
    step = Stereo.from_rig(a, lenses)[0].step_to(Stereo.from_rig(b, lenses)[0])
    return float(np.degrees(np.linalg.norm(step[TURNS])))


def _surveyed(given: Rig, live: Rig | None) -> Rig:
    """The user's rig in the live result's world, with the clock offsets that live tracking found."""
    if live is None:
        return given
    scale = float(np.linalg.norm(live[1].centre - live[0].centre) / np.linalg.norm(given[1].centre - given[0].centre))
    turn = live[0].rotation.T @ given[0].rotation
    live_from_given = Similarity(scale, turn, live[0].centre - scale * turn @ given[0].centre)
    return tuple(
        replace(live_from_given.moved_camera(camera), offset_s=found.offset_s)
        for camera, found in zip(given, live, strict=True)
    )


def _between(track: KeypointTrack, start_s: float, end_s: float) -> KeypointTrack:
    frames = (track.time_s >= start_s) & (track.time_s <= end_s)
    return KeypointTrack(track.time_s[frames], track.points[frames], track.confidence[frames])


def _longest_spell(tracks: tuple[KeypointTrack, ...], rig: Rig, start_s: float, end_s: float) -> tuple[float, float]:
    """The time between knocks in which the person was seen most."""
    views = [View.of(track, camera.lens, 1.0) for track, camera in zip(tracks, rig, strict=True)]
    knocks_s = [shot.start_s + shot.camera.offset_s for shot in find_shots(views, rig) if np.isfinite(shot.start_s)]
    edges_s = np.clip(np.sort([start_s, *knocks_s, end_s]), start_s, end_s)
    best = int(np.diff(np.searchsorted(views[0].time_s[views[0].clear.any(1)], edges_s)).argmax())
    return float(edges_s[best]), float(edges_s[best + 1])


def _tentative(setup: Setup, detections: list[list[Detection]], turns: list[Turns]) -> Array | None:
    """(camera, point, xy): background features that look alike in the two cameras, over a few of their pictures."""
    described = []
    for own, lens, turn in zip(detections, setup.lenses, turns, strict=True):
        found = [(each.time_s, each.features) for each in own if each.features]
        described.append(
            [
                (lens.normalise(turn.steadied(features.points, time_s)), features.descriptors)
                for time_s, features in found[:: len(found) // (MOST_PICTURES + 1) + 1]
            ]
        )
    seen = []
    for (points_a, a), (points_b, b) in zip(*described, strict=False):
        in_a, in_b = room_matches.match(a, b)
        seen.append(np.stack([points_a[in_a], points_b[in_b]]))
    return room_matches.distinct(np.concatenate(seen, 1)) if seen else None
