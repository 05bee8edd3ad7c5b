"""A person of any proportions, filmed from a tripod that pans, tilts and zooms."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from body.proportions import SEGMENTS, segment_lengths, with_middles
from body.skeleton import BODY
from calib.geometry.camera import Camera, Intrinsics
from tests.support.scenes import film

LENS = Intrinsics.guess((1920, 1080), 1250)
# When the camera moves, and by how much: pan and tilt in degrees, and the log of the zoom.
MOVES = (
    (2, 3.5, (12, 0, 0)),
    (5, 6, (0, -7, 0)),
    (8, 9.5, (0, 0, 0.35)),
    (11, 13, (-18, 6, 0)),
    (15, 16, (0, 0, -0.4)),
)


def true_shares(points):
    lengths = np.array([np.nanmedian(each) for each in segment_lengths(with_middles(points))])
    return lengths / lengths.sum()


def stretched(points, factors):
    """The same motion with each segment multiplied by its factor, and the feet where they were."""
    old = with_middles(points)
    new = old.copy()
    for (parents, children), factor in zip(SEGMENTS.values(), factors, strict=True):
        new[:, children] = new[:, parents] + factor * (old[:, children] - old[:, parents])
    for part, carrier in (
        ("heel", BODY.pair("ankle")),
        ("index", BODY.pair("wrist")),
        ("pinky", BODY.pair("wrist")),
        ("ear", [-1]),
        ("eye", [-1]),
    ):
        new[:, BODY.pair(part)] += new[:, carrier] - old[:, carrier]
    ankles = BODY.pair("ankle")
    planted = np.exp(-(old[:, ankles, 2:] - np.fmin.reduce(old[:, ankles, 2:], 1, keepdims=True)) / 0.05)
    shift = (planted * (old - new)[:, ankles]).sum(1, keepdims=True) / planted.sum(1, keepdims=True)
    return (new + shift)[:, : len(BODY)]


def from_tripod(rng, time_s, points, bearing_rad=0.0, noise=1.0, moves=MOVES):
    """Keypoints with a real detector's faults, from far enough away to keep most of the motion in view."""
    hips = points[:, BODY.pair("hip")[0]]
    target = np.nanmean(hips, 0)
    distance_m = 3.5 + np.nanmax(np.linalg.norm(hips - target, axis=1))
    camera = Camera.looking_at(
        LENS, target + np.array([np.sin(bearing_rad), -np.cos(bearing_rad), 0.4 / distance_m]) * distance_m, target
    )
    pan, tilt, zoom = np.zeros((3, len(time_s))) + sum(
        np.outer(by, ((time_s - a) / (b - a)).clip(0, 1)) for a, b, by in moves
    )
    rotation_vectors = Rotation.from_euler("xy", np.column_stack([tilt, pan]), degrees=True).as_rotvec()
    track = film(rng, camera, time_s, points, noise, noise > 0, rotation_vectors)
    centre = LENS.matrix[:2, 2]
    pixels = centre + (track.points - centre) * np.exp(zoom)[:, None, None]
    inside = ((pixels >= 0) & (pixels < LENS.size)).all(-1)
    return replace(
        track, points=np.where(inside[..., None], pixels, np.nan), confidence=np.where(inside, track.confidence, 0.0)
    )
