"""A rig, a motion, and keypoints with the faults that a real detector has.

The noise follows what BlazePose showed on real footage. The same seed always gives the same scene, and the tests rely
on that, so the order of the random draws must not change.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from body.keypoints import KeypointTrack, Person
from body.skeleton import BODY
from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics, Rig
from calib.setup import Setup
from capture.detection import Detection
from stereomocap_base.arrays import Array, Indices, Mask, is_known

# From a camera's index and times (frame,) to its turns on the spot, as rotation vectors (frame, 3) on its own axes.
CameraMotion = Callable[[int, Array], Array]

LEGS = BODY.pair("knee", "ankle", "heel", "big_toe")
ARMS = BODY.pair("elbow", "wrist", "index", "pinky")
ENDS = [*BODY.chains("ankle", "heel", "big_toe"), *BODY.chains("wrist", "index", "pinky")]

# Standard deviations of a keypoint, in metres at the person. The bias depends on which way they face.
BIAS_M = 0.010
CORRELATED_M = 0.012
CORRELATION_S = 0.1
WHITE_NOISE_M = 0.003
GROSS_ERROR_M = 0.15
GROSS_ERRORS_PER_S = 1.2
LONGEST_GROSS_ERROR_S = 0.35
SWAPS_PER_S = 0.15
LONGEST_SWAP_S = 0.3


@dataclass
class Scene:
    """`truth` (frame, joint, xyz) is at the first camera's frames. `final_rig` is `rig` after any turns."""

    rig: Rig
    tracks: list[KeypointTrack]
    truth: Array
    height_m: float
    final_rig: Rig

    @property
    def is_seen(self) -> Mask:
        """(frame, joint): which joints of the truth at least one camera saw."""
        is_seen = np.zeros(self.truth.shape[:2], bool)
        for camera, track in zip(self.rig, self.tracks, strict=False):
            frames = np.searchsorted(track.time_s + camera.offset_s, self.tracks[0].time_s)
            is_seen |= is_known(track.points[frames.clip(max=len(track.time_s) - 1)])
        return is_seen

    def setup(self, lenses_known: bool = True, **more: Any) -> Setup:
        """What a tracker is told about this scene."""
        lenses = tuple(camera.lens if lenses_known else Intrinsics.guess(camera.lens.size) for camera in self.rig)
        return Setup(lenses, **{"height_m": self.height_m} | more)

    def hide(self, camera: int, start_s: float, end_s: float, joints: Indices | slice = slice(None)) -> Self:
        """Takes joints out of one camera's keypoints for a while."""
        track = self.tracks[camera]
        track.points[slice(*np.searchsorted(track.time_s, [start_s, end_s])), joints] = np.nan
        return self


def detections(tracks: Sequence[KeypointTrack], until_s: float = np.inf) -> Iterator[Detection]:
    """Every frame, in the order in which a tracker is fed."""
    frames = sorted((t, -camera, i) for camera, track in enumerate(tracks) for i, t in enumerate(track.time_s))
    for time_s, camera, i in frames:
        track = tracks[-camera]
        people = (Person(track.points[i], track.confidence[i]),) if np.isfinite(track.points[i]).any() else ()
        if time_s <= until_s:
            yield Detection(-camera, float(time_s), people)


def make_scene(
    seed: int,
    seconds: float = 12.0,
    rates: tuple[float, float] = (30, 30),
    noise: float = 1.0,
    faults: bool = True,
    camera_motion: CameraMotion | None = None,
    motion: Callable[[Array], Array] | None = None,
    height_m: float = 1.75,
    **rig: Any,
) -> Scene:
    """`motion(time_s)` replaces the built-in performer, and `rig` holds arguments for `make_rig`."""
    rng = np.random.default_rng(seed)
    cameras = make_rig(rng, **rig)
    motion = motion or (lambda time_s: perform(time_s + 2.0, seed, height_m))
    return film_scene(rng, cameras, motion, seconds, rates, height_m, noise, faults, camera_motion)


def film_scene(
    rng: Generator,
    cameras: Rig,
    motion: Callable[[Array], Array],
    seconds: float,
    rates: tuple[float, ...],
    height_m: float = 1.75,
    noise: float = 1.0,
    faults: bool = True,
    camera_motion: CameraMotion | None = None,
    is_in_step: bool = False,
) -> Scene:
    """Any number of cameras. Unless it `is_in_step`, each one's frames fall between the first one's stamps."""
    tracks = []
    final_rig = []
    for index, (camera, rate) in enumerate(zip(cameras, rates, strict=True)):
        time_s = (np.arange(int(seconds * rate)) + bool(index and not is_in_step) * rng.uniform()) / rate
        rotations = camera_motion(index, time_s) if camera_motion else None
        tracks.append(film(rng, camera, time_s, motion(time_s + camera.offset_s), noise, faults, rotations))
        final_rig.append(camera if rotations is None else rotated(camera, rotations[-1]))
    return Scene(cameras, tracks, motion(tracks[0].time_s), height_m, tuple(final_rig))


def make_rig(
    rng: Generator,
    angle_deg: float = 70.0,
    distance_m: float = 4.0,
    offset_s: float = 0.0,
    target_height_m: float = 0.9,
    lens: Intrinsics | None = None,
) -> Rig:
    """Two cameras on the -Y side of the origin, neither quite aimed nor level, in either order.

    Unless `lens` is given, each has a 720p lens of its own, without distortion.
    """
    sides = rng.permutation([-1, 1])
    a, b = (place_camera(rng, side * angle_deg / 2, distance_m, target_height_m, lens) for side in sides)
    return a, replace(b, offset_s=offset_s)


def place_camera(
    rng: Generator,
    azimuth_deg: float,
    distance_m: float = 4.0,
    target_height_m: float = 0.9,
    lens: Intrinsics | None = None,
) -> Camera:
    """At about that angle from -Y towards X."""
    azimuth = np.radians(azimuth_deg + rng.uniform(-3, 3))
    centre = np.array([np.sin(azimuth), -np.cos(azimuth), 0]) * distance_m * rng.uniform(0.9, 1.15)
    centre[2] = rng.uniform(0.9, 1.8)
    usual_lens = replace(Intrinsics.guess((1280, 720), rng.uniform(750, 1050)), focal_sd=0.0)
    target = np.array([0, 0, target_height_m]) + rng.normal(0, 0.04 * distance_m, 3)
    camera = Camera.looking_at(lens or usual_lens, centre, target)
    return rotated(camera, np.radians([0, 0, rng.normal(0, 3)]))


def rotated(camera: Camera, rotation_vector: ArrayLike) -> Camera:
    return camera.rotated(Rotation.from_rotvec(rotation_vector).as_matrix())


def bump(camera: int, at_s: float, degrees: ArrayLike) -> CameraMotion:
    """One camera turns all at once, by a rotation vector in degrees."""
    return lambda index, time_s: np.outer((time_s >= at_s) & (index == camera), np.radians(degrees))


def sag(camera: int, degrees_per_s: float) -> CameraMotion:
    """One camera tips down steadily, as on a loose tripod."""
    return lambda index, time_s: np.outer(time_s * (index == camera), np.radians([degrees_per_s, 0, 0]))


def hand_held(camera: int, degrees: float = 0.8, seed: int = 0) -> CameraMotion:
    """One camera sways about each axis with this standard deviation, as a sum of eight sines."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(0.3, 6.0, (8, 3))
    phases = rng.uniform(0, 7, (8, 3))
    sizes = 1 / (1 + rates)
    sizes *= np.radians(degrees) / np.sqrt((sizes**2).sum(0) / 2)
    return lambda index, time_s: (index == camera) * (sizes * np.sin(time_s[:, None, None] * rates + phases)).sum(1)


def film(
    rng: Generator,
    camera: Camera,
    time_s: Array,
    points: Array,
    noise: float = 1.0,
    faults: bool = True,
    rotations: Array | None = None,
) -> KeypointTrack:
    """Keypoints of `points` at the camera's own stamps `time_s`. `rotations` (frame, 3) turn the camera on the spot.

    `noise` multiplies every error of position. `faults` adds gross errors and swaps of left and right.
    """
    count = len(time_s)
    interval_s = float(np.median(np.diff(time_s)))
    local = camera.from_world(points)
    if rotations is not None:
        local = local @ Rotation.from_rotvec(rotations).as_matrix().swapaxes(1, 2)

    def some_frames(longest_s: float) -> slice:
        start = rng.integers(count)
        return slice(start, start + 1 + int(rng.uniform(0, longest_s) / interval_s))

    def fault_count(per_s: float) -> int:
        return rng.poisson(per_s * (count * interval_s)) if faults else 0

    error, confidence = _detector_noise(rng, local, interval_s)
    for _ in range(fault_count(GROSS_ERRORS_PER_S)):
        frames = some_frames(LONGEST_GROSS_ERROR_S)
        joint = rng.integers(len(BODY))
        joints = next((end for end in ENDS if joint in end), joint)  # a hand or foot goes astray as one
        error[frames, joints] += rng.normal(0, GROSS_ERROR_M, 2)
        confidence[frames, joints] *= 0.85
    pixels = camera.lens.to_pixels((local[..., :2] + noise * error) / local[..., 2:])
    for _ in range(fault_count(SWAPS_PER_S)):
        frames = some_frames(LONGEST_SWAP_S)
        joints = (LEGS, ARMS, np.arange(len(BODY)))[rng.integers(3)]
        pixels[frames, joints] = pixels[frames, BODY.mirror[joints]]
    is_inside = (local[..., 2] > 0.1) & (pixels >= 0).all(-1) & (pixels < camera.lens.size).all(-1)
    return KeypointTrack(time_s, np.where(is_inside[..., None], pixels, np.nan), confidence * is_inside)


def _detector_noise(rng: Generator, local: Array, interval_s: float) -> tuple[Array, Array]:
    """Errors (frame, joint, xy) in metres and confidences (frame, joint), for joints on a camera's axes.

    A joint behind the trunk is twice as noisy, and less confident.
    """
    shape = (len(local), len(BODY), 2)
    left_hip, right_hip = BODY.pair("hip")
    across = local[:, left_hip] - local[:, right_hip]
    heading = np.arctan2(across[:, 2], across[:, 0])[:, None, None]
    bias = BIAS_M * (np.cos(heading) * rng.normal(size=shape[1:]) + np.sin(heading) * rng.normal(size=shape[1:]))
    jitter = CORRELATED_M * correlated_noise(rng, shape, interval_s, CORRELATION_S) + rng.normal(
        0, WHITE_NOISE_M, shape
    )

    trunk = local[:, BODY.pair("shoulder", "hip")].mean(1, keepdims=True)
    is_behind = (local[..., 2] > trunk[..., 2] + 0.05) & (np.linalg.norm((local - trunk)[..., :2], axis=-1) < 0.25)
    confidence = np.where(is_behind, 0.55, 0.9) + rng.normal(0, 0.05, is_behind.shape)
    return bias + np.where(is_behind, 2, 1)[..., None] * jitter, confidence.clip(0, 1)


def correlated_noise(rng: Generator, shape: tuple[int, ...], interval_s: float, memory_s: float) -> Array:
    """Noise of deviation 1 along the first axis that forgets over `memory_s`."""
    keep = np.exp(-interval_s / memory_s)
    draws = rng.normal(size=shape)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], draws, axis=0, zi=keep * rng.normal(size=(1, *shape[1:])))[0]
