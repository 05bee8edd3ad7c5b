"""Simulated scenes: a rig, a motion, and keypoints with the faults that a real detector has."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from body.keypoints import KeypointTrack, Person
from body.skeleton import BODY
from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics
from calib.setup import Setup
from capture.detection import Detection
from stereomocap_base.rotations import Similarity

LEGS = BODY.pair("knee", "ankle", "heel", "big_toe")
ARMS = BODY.pair("elbow", "wrist", "index", "pinky")
ENDS = [
    BODY.pair(*parts)[side::2]
    for parts in (("ankle", "heel", "big_toe"), ("wrist", "index", "pinky"))
    for side in (0, 1)
]


def make_rig(rng, angle_deg=70.0, distance_m=4.0, offset_s=0.0, target_height_m=0.9):
    """Two cameras on the -Y side of the origin, neither quite aimed nor level, in either order."""
    cameras = []
    for side in rng.permutation([-1, 1]):
        bearing = np.radians(side * angle_deg / 2 + rng.uniform(-3, 3))
        centre = np.array([np.sin(bearing), -np.cos(bearing), 0]) * distance_m * rng.uniform(0.9, 1.15)
        centre[2] = rng.uniform(0.9, 1.8)
        lens = replace(Intrinsics.guess((1280, 720), rng.uniform(750, 1050)), focal_sd=0.0)
        camera = Camera.looking_at(
            lens, centre, np.array([0, 0, target_height_m]) + rng.normal(0, 0.04 * distance_m, 3)
        )
        cameras.append(turned(camera, np.radians([0, 0, rng.normal(0, 3)])))
    return cameras[0], replace(cameras[1], offset_s=offset_s)


def turned(camera, rotation_vector):
    return camera.rotated(Rotation.from_rotvec(rotation_vector).as_matrix())


def wander(rng, shape, interval_s, memory_s):
    """Noise of deviation 1 along the first axis that forgets over `memory_s`."""
    keep = np.exp(-interval_s / memory_s)
    draws = rng.normal(size=shape)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], draws, axis=0, zi=keep * rng.normal(size=(1, *shape[1:])))[0]


def film(rng, camera, time_s, points, noise=1.0, faults=True, turns=None):
    """Keypoints of `points` at the camera's own stamps `time_s`. `turns` (frame, 3) turn the camera on the spot."""
    count, interval_s = len(time_s), float(np.median(np.diff(time_s)))
    local = camera.from_world(points)
    if turns is not None:
        local = local @ Rotation.from_rotvec(turns).as_matrix().swapaxes(1, 2)
    across = local[:, BODY.pair("hip")[0]] - local[:, BODY.pair("hip")[1]]
    heading = np.arctan2(across[:, 2], across[:, 0])[:, None, None]
    shape = (count, len(BODY), 2)
    error = 0.010 * (np.cos(heading) * rng.normal(size=shape[1:]) + np.sin(heading) * rng.normal(size=shape[1:]))
    trunk = local[:, BODY.pair("shoulder", "hip")].mean(1, keepdims=True)
    behind = (local[..., 2] > trunk[..., 2] + 0.05) & (np.linalg.norm((local - trunk)[..., :2], axis=-1) < 0.25)
    error = error + (1 + behind[..., None]) * (
        0.012 * wander(rng, shape, interval_s, 0.1) + rng.normal(0, 0.003, shape)
    )
    confidence = (np.where(behind, 0.55, 0.9) + rng.normal(0, 0.05, behind.shape)).clip(0, 1)
    duration_s = count * interval_s
    for _ in range(rng.poisson(1.2 * duration_s) if faults else 0):
        start = rng.integers(count)
        frames, joint = slice(start, start + 1 + int(rng.uniform(0, 0.35) / interval_s)), rng.integers(len(BODY))
        joint = next((end for end in ENDS if joint in end), joint)  # a hand or foot goes astray as one
        error[frames, joint] += rng.normal(0, 0.15, 2)
        confidence[frames, joint] *= 0.85
    pixels = camera.lens.to_pixels((local[..., :2] + noise * error) / local[..., 2:])
    for _ in range(rng.poisson(0.15 * duration_s) if faults else 0):
        start = rng.integers(count)
        frames = slice(start, start + 1 + int(rng.uniform(0, 0.3) / interval_s))
        joints = (LEGS, ARMS, np.arange(len(BODY)))[rng.integers(3)]
        pixels[frames, joints] = pixels[frames, BODY.mirror[joints]]
    inside = (local[..., 2] > 0.1) & (pixels >= 0).all(-1) & (pixels < camera.lens.size).all(-1)
    return KeypointTrack(time_s, np.where(inside[..., None], pixels, np.nan), confidence * inside)


@dataclass
class Scene:
    rig: tuple
    tracks: list
    truth: np.ndarray  # at the first camera's frames
    height_m: float
    final_rig: tuple

    def setup(self, lenses_known=True, **more):
        lenses = tuple(camera.lens if lenses_known else Intrinsics.guess(camera.lens.size) for camera in self.rig)
        return Setup(lenses, **{"height_m": self.height_m} | more)

    def hide(self, camera, start_s, end_s, joints=slice(None)):
        track = self.tracks[camera]
        track.points[slice(*np.searchsorted(track.time_s, [start_s, end_s])), joints] = np.nan
        return self


def make_scene(
    seed, seconds=12.0, rates=(30, 30), noise=1.0, faults=True, turn=None, motion=None, height_m=1.75, **rig
):
    """`turn(camera, time_s)` gives each camera's turns, if any. `motion(time_s)` replaces the performer."""
    rng = np.random.default_rng(seed)
    cameras = make_rig(rng, **rig)
    motion = motion or (lambda time_s: perform(time_s + 2.0, seed, height_m))
    tracks, final = [], []
    for index, (camera, rate) in enumerate(zip(cameras, rates, strict=True)):
        time_s = (np.arange(int(seconds * rate)) + index * rng.uniform()) / rate
        turns = turn(index, time_s) if turn else None
        tracks.append(film(rng, camera, time_s, motion(time_s + camera.offset_s), noise, faults, turns))
        final.append(camera if turns is None else turned(camera, turns[-1]))
    return Scene(cameras, tracks, motion(tracks[0].time_s), height_m, tuple(final))


def knock(camera, at_s, degrees):
    return lambda index, time_s: np.outer((time_s >= at_s) & (index == camera), np.radians(degrees))


def hand_held(camera, degrees=0.8, seed=0):
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.3, 6.0, (8, 3)), rng.uniform(0, 7, (8, 3))
    sizes = 1 / (1 + rates)
    sizes *= np.radians(degrees) / np.sqrt((sizes**2).sum(0) / 2)
    return lambda index, time_s: (index == camera) * (sizes * np.sin(time_s[:, None, None] * rates + phases)).sum(1)


def detections(tracks, until_s=np.inf):
    """Every frame, in the order in which a tracker is fed."""
    frames = sorted((t, -camera, i) for camera, track in enumerate(tracks) for i, t in enumerate(track.time_s))
    for time_s, camera, i in frames:
        track = tracks[-camera]
        people = (Person(track.points[i], track.confidence[i]),) if np.isfinite(track.points[i]).any() else ()
        if time_s <= until_s:
            yield Detection(-camera, float(time_s), people)


def rig_error_deg(rig, truth):
    """The error of the rotation between the cameras."""
    ours, theirs = (b.rotation @ a.rotation.T for a, b in (rig[:2], truth[:2]))
    return float(np.degrees(Rotation.from_matrix(ours @ theirs.T).magnitude()))


def alignment(points, truth):
    known = np.isfinite(points + truth).all(-1)
    return Similarity.fit(points[known], truth[known])


def errors_mm(points, truth):
    """(frame, joint), after one similarity for the whole take."""
    return 1e3 * np.linalg.norm(alignment(points, truth)(points) - truth, axis=-1)
