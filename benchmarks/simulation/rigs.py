"""Scenes for the rig's benchmarks: random pairs with unknown lenses, and any number of cameras round the person."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.simulation.scenes import Scene, film_scene, make_rig, place_camera
from body.keypoints import KeypointTrack
from body.sides import SWAPS
from body.skeleton import SHOULDERS
from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import UP, cross, unit

SECONDS = 14.0
ANGLES_DEG = (20.0, 160.0)
# Across a 720p picture, these are 88 and 54 degrees.
FOCALS_PX = (660.0, 1250.0)
# While a person's back is turned, each spell of this length has this chance of all sides being swapped.
SPELL_S = 1.0
SWAPPED_SHARE = 0.3


def random_lens(rng: Generator) -> Intrinsics:
    """A webcam's or a phone's. The wider it is, the more barrel distortion it may have. It is a little off centre."""
    focal_px = float(np.exp(rng.uniform(*np.log(FOCALS_PX))))
    lens = Intrinsics.guess((1280, 720), focal_px)
    matrix = lens.matrix.copy()
    matrix[:2, 2] += rng.normal(0, 12, 2)
    k1 = -0.25 * rng.uniform() ** 2 * FOCALS_PX[0] / focal_px
    return replace(lens, matrix=matrix, distortions=np.array([k1, k1**2, 0, 0, 0]), focal_sd=0.0)


def random_pair(seed: int, angle_deg: float) -> Scene:
    """Half the pairs have two lenses of one kind. The detector swaps the sides of somebody who turns their back."""
    rng = np.random.default_rng(seed)
    lenses = [random_lens(rng), random_lens(rng)]
    if rng.uniform() < 1 / 2:
        lenses[1] = lenses[0]
    rig = make_rig(rng, angle_deg, rng.uniform(3.0, 4.5), rng.uniform(-0.5, 0.5))
    rig = tuple(replace(camera, lens=lens) for camera, lens in zip(rig, lenses, strict=True))
    height_m = round(rng.uniform(1.6, 1.9), 2)

    def motion(time_s: Array) -> Array:
        return perform(time_s + 2.0, seed, height_m)

    scene = film_scene(rng, rig, motion, SECONDS, (30, 30), height_m)
    every = zip(scene.tracks, rig, strict=True)
    tracks = [
        swapped_from_behind(rng, track, camera, motion(track.time_s + camera.offset_s)) for track, camera in every
    ]
    return replace(scene, tracks=tracks)


def swapped_from_behind(rng: Generator, track: KeypointTrack, camera: Camera, points: Array) -> KeypointTrack:
    """With every left and right exchanged, for some of the time that the true `points` face away from the camera."""
    left, right = points[:, SHOULDERS].swapaxes(0, 1)
    is_away = np.vecdot(unit(cross(left - right, UP)), unit(left - camera.centre)) > np.cos(np.radians(60))
    spells = (track.time_s // SPELL_S).astype(int)
    is_swapped = is_away & (rng.uniform(size=spells.max() + 1) < SWAPPED_SHARE)[spells]
    return track.reordered(SWAPS[-is_swapped.astype(int)])


def surround(seed: int, count: int) -> Scene:
    """Cameras with random lenses and clocks, 70 degrees apart, or evenly spread if that is closer."""
    rng = np.random.default_rng(seed)
    azimuths_deg = min(70, 360 / count) * rng.permutation(count)
    offsets_s = np.append(0, rng.uniform(-0.5, 0.5, count - 1))
    rig = tuple(
        replace(place_camera(rng, azimuth_deg), lens=random_lens(rng), offset_s=float(offset_s))
        for azimuth_deg, offset_s in zip(azimuths_deg, offsets_s, strict=True)
    )
    return film_scene(rng, rig, lambda time_s: perform(time_s + 2.0, seed), SECONDS, (30,) * count)
