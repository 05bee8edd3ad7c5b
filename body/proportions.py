"""A skeleton's proportions: each segment's share of the sum of them all. Also the file that keeps them."""

import json
from pathlib import Path

import numpy as np

from body.bones import AVERAGE_HEIGHT_M, CROWN_ABOVE_EYES_M, HEIGHTS_M
from body.skeleton import BODY, HIPS, NOSE, SHOULDERS
from body.torso import middle
from stereomocap_base.arrays import Array, Indices
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text
from stereomocap_base.vectors import length

FORMAT = "stereomocap proportions"
# Three points follow the joints: the mid-hip, which is the root, the mid-shoulder, and the middle of the ears.
ROOT, NECK, HEAD = range(len(BODY), len(BODY) + 3)
# Each segment's parents and children, parents before their children. `hip` and `shoulder` are half the width.
SEGMENTS: dict[str, tuple[list[int] | Indices, list[int] | Indices]] = {
    "hip": ([ROOT, ROOT], HIPS),
    "backbone": ([ROOT], [NECK]),
    "shoulder": ([NECK, NECK], SHOULDERS),
    "neck": ([NECK], [HEAD]),
    "face": ([HEAD], [NOSE]),
    "upper_arm": (SHOULDERS, BODY.pair("elbow")),
    "forearm": (BODY.pair("elbow"), BODY.pair("wrist")),
    "thigh": (HIPS, BODY.pair("knee")),
    "shin": (BODY.pair("knee"), BODY.pair("ankle")),
    "foot": (BODY.pair("ankle"), BODY.pair("big_toe")),
}
# The same segments in an average adult, as shares of the height.
USUAL = np.array([0.0575, 0.292, 0.0975, 0.112, 0.064, 0.162, 0.145, 0.240, 0.245, 0.095])
# The segments that stack up to a person's height, above the ankle and below the crown.
STACKED = ("shin", "thigh", "backbone", "neck")
ANKLE_SHARE = 0.045
# The bone in `body.bones` that a segment measures, and how many times it goes into it.
BONE_OF = {"hip": ("hips", 2), "shoulder": ("shoulders", 2), "foot": ("instep", 1)}
BONE_OF |= {name: (name, 1) for name in ("upper_arm", "forearm", "thigh", "shin")}


def with_middles(points: Array) -> Array:
    """(..., joint, axis) with ROOT, NECK and HEAD added."""
    middles = np.stack([middle(points, joints) for joints in (HIPS, SHOULDERS, BODY.pair("ear"))], -2)
    return np.concatenate([points, middles], -2)


def segment_lengths(points: Array) -> list[Array]:
    """For each segment, its lengths (..., side) in poses that have their middles."""
    return [length(points[..., children, :] - points[..., parents, :]) for parents, children in SEGMENTS.values()]


def metres_per_share(shares: dict[str, float], height_m: float) -> float:
    """A segment of the height that is not among `shares` is taken as usual."""
    usual = dict(zip(SEGMENTS, USUAL, strict=True))
    per_usual = float(np.median([share / usual[name] for name, share in shares.items()]))
    stack = sum(shares.get(name, per_usual * usual[name]) for name in STACKED)
    return float((height_m * (1 - ANKLE_SHARE) - CROWN_ABOVE_EYES_M) / stack)


def bone_lengths_m(shares: dict[str, float], height_m: float) -> dict[str, float]:
    """Lengths by the names in `body.bones`."""
    metres = metres_per_share(shares, height_m)
    return {bone: float(times * metres * shares[name]) for name, (bone, times) in BONE_OF.items() if name in shares}


def to_text(shares: dict[str, float], unsure: list[str], height_m: float | None) -> str:
    record = {"format": FORMAT, "version": 1, "height_m": height_m, "shares": shares, "unsure": unsure}
    return json.dumps(record, indent=2) + "\n"


def read_lengths(path: Path, height_m: float | None = None) -> dict[str, float]:
    """The bone lengths of a person of that height, or of the height in the file. Unsure segments are left out."""
    try:
        record = json.loads(read_text(path, 1))
        shares = {name: float(share) for name, share in record["shares"].items() if name not in record["unsure"]}
        height_m = height_m or float(record["height_m"] or AVERAGE_HEIGHT_M)
        is_sound = all(0 < share < 1 for share in shares.values()) and HEIGHTS_M[0] <= height_m <= HEIGHTS_M[1]
        if record["format"] == FORMAT and shares and is_sound:
            return bone_lengths_m(shares, height_m)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        pass
    raise UserError(f"{path} holds no proportions: make it with `stereomocap proportions VIDEO --out FILE`")
