"""Scenes of our own: recorded motion that the benchmark does not use, seen by random rigs."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from body.bones import CROWN_ABOVE_EYES_M, SOLE_HEIGHT_M
from body.skeleton import BODY, HIPS, SHOULDERS
from body.torso import middle
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import length
from tests.support.scenes import Scene, hand_held, knock, make_scene
from tools.training_motion import read_clips, rebuilt

CLIPS_FILE = Path(__file__).parents[2] / "shared" / "data" / "motion" / "cmu_30fps.npz"
CLIPS = ("martial_09", "salsa_05", "retargeted_002_05", "retargeted_002_06", "retargeted_002_07", "retargeted_002_10")
CLIPS += ("retargeted_005_18", "martial_07", "retargeted_002_08", "retargeted_005_12")
KINDS = ("wide", "narrow", "phones", "bump", "shaky", "blocked", "desk")
# The recorded joint on which each missing one is hung.
CARRIERS = {"nose": "left_eye"} | {
    f"{side}_{part}": f"{side}_{carrier}"
    for side in ("left", "right")
    for part, carrier in (("ear", "eye"), ("heel", "ankle"), ("index", "wrist"), ("pinky", "wrist"))
}


@cache
def _clip(name: str) -> tuple[Array, float]:
    """A clip with all our joints, about the origin and on the floor, and its performer's height."""
    poses = read_clips(CLIPS_FILE)[name]
    backbone_m = np.median(length(middle(poses, SHOULDERS) - middle(poses, HIPS)))
    model = rebuilt(poses) * backbone_m
    for joint, carrier in ((BODY.index[a], BODY.index[b]) for a, b in CARRIERS.items()):
        poses[:, joint] = poses[:, carrier] + model[:, joint] - model[:, carrier]
    floor_m = np.median(poses[:, BODY.pair("heel", "big_toe"), 2].min(1)) - SOLE_HEIGHT_M
    poses -= [*middle(poses, HIPS).mean(0)[:2], floor_m]
    chain = [middle(poses, BODY.pair(part)) for part in ("hip", "shoulder", "eye")]
    legs = [
        length(poses[:, BODY.pair(a)] - poses[:, BODY.pair(b)]).mean() for a, b in (("hip", "knee"), ("knee", "ankle"))
    ]
    head_m = np.median(np.vecdot(chain[2] - chain[1], chain[1] - chain[0])) / backbone_m
    ankle_m = np.median(poses[:, BODY.pair("ankle"), 2].min(1))
    return poses, float(ankle_m + sum(legs) + backbone_m + head_m + CROWN_ABOVE_EYES_M)


def own_scene(kind: str, seed: int, seconds: float = 16.0) -> Scene:
    """A scene of one of `KINDS`. The motion plays to and fro, and the knuckles are left out, as most files do."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    poses, height_m = _clip(CLIPS[(seed + 3 * KINDS.index(kind)) % len(CLIPS)])
    spline, span_s = CubicSpline(np.arange(len(poses)) / 30, poses), (len(poses) - 1) / 30

    def motion(time_s: Array) -> Array:
        return np.asarray(spline(span_s / np.pi * np.arccos(0.999 * np.cos(np.pi * (time_s + 0.5) / span_s))))

    camera, direction = int(rng.integers(2)), rng.normal(size=3)
    options = {
        "narrow": {"angle_deg": rng.uniform(20, 28)},
        "phones": {"rates": (30, 24), "offset_s": rng.uniform(-0.9, 0.9)},
        "bump": {"turn": knock(camera, seconds / 2, 5 * direction / length(direction))},
        "shaky": {"turn": hand_held(camera, 0.6, seed)},
        "desk": {"angle_deg": rng.uniform(35, 60), "distance_m": 2.2, "target_height_m": 1.3},
    }.get(kind, {})
    options = {"angle_deg": rng.uniform(50, 100), "distance_m": 4.2} | options
    scene = make_scene(int(rng.integers(1 << 30)), seconds, motion=motion, height_m=height_m, **options)
    absent = BODY.pair("index", "pinky", *(("knee", "ankle", "heel", "big_toe") if kind == "desk" else ()))
    scene.hide(0, 0, seconds + 1, absent).hide(1, 0, seconds + 1, absent)
    if kind == "blocked":
        scene.hide(camera, 6, 10, BODY.pair("knee", "ankle", "heel", "big_toe")).hide(1 - camera, 12, 14)
    return scene
