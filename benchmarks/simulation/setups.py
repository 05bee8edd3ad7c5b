"""The benchmark's camera set-ups. `simulate(setup, seed)` gives a scene, and `score_scene` the figures of a result."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.scoring.poses import PoseFigures, score_poses
from benchmarks.simulation.scenes import LEGS, Scene, bump, hand_held, make_scene, sag
from body.skeleton import HIPS
from body.synthetic.performer import perform
from calib.geometry.camera import Intrinsics
from stereomocap_base.arrays import Array

SECONDS = 16.0
# The tests use small seeds, so these scenes are not among those that they hold the code to.
SEEDS = (1001, 1002, 1003)
# An action camera's lens: about 100 degrees across, with barrel distortion.
WIDE_LENS = replace(Intrinsics.guess((1280, 720), 680), distortions=np.array([-0.28, 0.08, 0, 0, 0]), focal_sd=0.0)


@dataclass(frozen=True)
class CameraSetup:
    """`title` is its name in the manual. `is_hard` marks a set-up that the manual advises against."""

    title: str
    lenses_known: bool = True
    is_hard: bool = False


SETUPS = {
    "apart": CameraSetup("Cameras 70° apart"),
    "unknown": CameraSetup("Unknown lenses and clocks", lenses_known=False),
    "bumped": CameraSetup("A bumped camera"),
    "hand_held": CameraSetup("A hand-held camera"),
    "blocked": CameraSetup("A blocked view"),
    "desk": CameraSetup("Upper body at a desk"),
    "close": CameraSetup("Cameras only 20° apart", is_hard=True),
    "sagging": CameraSetup("A sagging tripod", is_hard=True),
    "wide_lens": CameraSetup("Unknown wide lenses", lenses_known=False, is_hard=True),
}


def simulate(setup: str, seed: int) -> Scene:
    """A scene of one of `SETUPS`. The seed chooses the person, the motion, the cameras' places and the noise."""
    rng = np.random.default_rng([seed, *setup.encode()])
    scene_seed = int(rng.integers(1 << 30))
    height_m = round(rng.uniform(1.6, 1.9), 2)
    camera = int(rng.integers(2))
    axis = rng.normal(size=3)
    arguments = {
        "apart": {},
        "unknown": {"rates": (30, 24), "offset_s": rng.uniform(-0.9, 0.9)},
        "bumped": {"camera_motion": bump(camera, SECONDS / 2, 5 * axis / np.linalg.norm(axis))},
        "hand_held": {"camera_motion": hand_held(camera, 0.6, scene_seed)},
        "blocked": {},
        "desk": {"angle_deg": 50, "distance_m": 1.8, "target_height_m": 1.3},
        "close": {"angle_deg": 20},
        "sagging": {"camera_motion": sag(camera, 5 / SECONDS)},
        "wide_lens": {"lens": WIDE_LENS, "distance_m": 2.4},
    }[setup]
    if setup == "desk":
        arguments["motion"] = lambda time_s: _in_one_spot(perform(time_s + 2.0, scene_seed, height_m))
    scene = make_scene(scene_seed, SECONDS, height_m=height_m, **arguments)
    if setup == "blocked":
        scene.hide(camera, 6, 10, LEGS).hide(1 - camera, 12, 14)
    if setup == "desk":
        scene.hide(0, 0, np.inf, LEGS).hide(1, 0, np.inf, LEGS)
    return scene


def score_scene(scene: Scene, time_s: Array, points: Array, start_s: float = 0.0) -> PoseFigures:
    """The figures of poses (frame, joint, xyz), over the joints that at least one camera saw."""
    truth = np.where(scene.is_seen[..., None], scene.truth, np.nan)
    return score_poses(time_s, points, scene.tracks[0].time_s, truth, start_s)


def _in_one_spot(points: Array) -> Array:
    """The same motion, with the hips kept within about 20 cm of the origin."""
    hips = points[:, HIPS].mean(1, keepdims=True)
    return points - 0.8 * hips * [1, 1, 0]
