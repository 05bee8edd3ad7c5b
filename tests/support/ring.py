"""Any number of cameras round the built-in performer."""

from dataclasses import replace

import numpy as np

from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics
from calib.io.files import write_rig
from tests.support.filmed import write_keypoints
from tests.support.scenes import Scene, film, rig_error_deg, rotated

LENS = replace(Intrinsics.guess((1280, 720), 900), focal_sd=0.0)


def ring(count, lens=LENS):
    """They stand 55 degrees apart, at two heights."""
    azimuths = np.radians(55 * np.arange(count) - 50)
    centres = np.column_stack([4 * np.sin(azimuths), -4 * np.cos(azimuths), 1.1 + 0.5 * (np.arange(count) % 2)])
    return tuple(Camera.looking_at(lens, centre, np.array([0, 0, 0.9])) for centre in centres)


def ring_scene(spans_s, rate=15, seed=42, camera_motion=None):
    """A camera for each (start, end), on one clock. Their shutters are not locked."""
    rng = np.random.default_rng(seed)
    rig = ring(len(spans_s))
    times_s = [np.arange(*span_s, 1 / rate) + index * 0.137 % 1 / rate for index, span_s in enumerate(spans_s)]
    truths = [perform(time_s + 9, seed) for time_s in times_s]
    turns = [camera_motion(*each) if camera_motion else None for each in enumerate(times_s)]
    tracks = [film(rng, *each, rotations=own) for *each, own in zip(rig, times_s, truths, turns, strict=True)]
    final_rig = tuple(each if own is None else rotated(each, own[-1]) for each, own in zip(rig, turns, strict=True))
    return Scene(rig, tracks, truths[0], 1.75, final_rig)


def with_clocks(scene, offsets_s):
    """Each camera stamps its frames that much earlier."""
    tracks = [replace(each, time_s=each.time_s - at_s) for each, at_s in zip(scene.tracks, offsets_s, strict=True)]
    rig = tuple(replace(each, offset_s=at_s) for each, at_s in zip(scene.rig, offsets_s, strict=True))
    return replace(scene, rig=rig, tracks=tracks)


def worst_error_deg(rig, truth):
    """Of the rotation from the first camera to any other."""
    return max(rig_error_deg((rig[0], rig[index]), (truth[0], truth[index])) for index in range(1, len(rig)))


def ring_error_mm(motion, seed=42):
    """(frame,), with no alignment."""
    return 1e3 * np.linalg.norm(motion.points - perform(motion.time_s + 9, seed), axis=-1).mean(1)


def ring_files(folder, scene):
    """The arguments for `track`: a keypoint file for each camera, and their rig."""
    names = [f"{chr(ord('a') + index)}.csv" for index in range(len(scene.rig))]
    write_rig(folder / "rig.toml", scene.rig, names)
    files = [write_keypoints(folder / name, track) for name, track in zip(names, scene.tracks, strict=True)]
    return [*files, "--calibration", folder / "rig.toml"]


def without_places(rig, *cameras):
    nowhere = np.full(3, np.nan)
    return tuple(replace(each, translation=nowhere) if index in cameras else each for index, each in enumerate(rig))
