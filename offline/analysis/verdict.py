"""A take's measures in plain words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib import world
from calib.geometry.camera import Rig
from calib.setup import Setup
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import unit

GRADES = ("Good", "Usable", "Poor")
# Where each figure stops being good, and then usable. A detector alone is off by about 15 mm.
REPROJECTION_MM = (25, 45)
TWO_VIEWS_PCT = (75, 40)
BONE_SPREAD_MM = (10, 30)
PARALLAX_DEG = (30, 12)
LEAST_POSED_PCT = 90


@dataclass(frozen=True)
class Verdict:
    """`grade` is one of GRADES. `faults` lowered it, each with its remedy; `notes` did not."""

    grade: str
    faults: list[str]
    notes: list[str]


def parallax_deg(rig: Rig, place: Array) -> float:
    """The best angle between two cameras' rays to `place`: 90 is ideal, and both 0 and 180 tell no depth."""
    rays = unit(np.array([place - camera.centre for camera in rig]))
    return float(np.degrees(np.arccos(np.abs(rays @ rays.T).min().clip(0, 1))))


def judge(measures: dict[str, Any], setup: Setup, angle_deg: float | None) -> Verdict:
    """`measures` come from `measures.summarise`, and `angle_deg` is `parallax_deg` at the person."""
    if not measures["posed_pct"]:
        return Verdict(GRADES[-1], ["No pose was found. Record with one person in full view of both cameras."], [])
    if len(setup.lenses) == 1:
        return Verdict(
            GRADES[1], ["One camera cannot measure depth, so it is estimated. Add a second to measure it."], []
        )
    checks = [
        (
            measures["miss_mm"],
            REPROJECTION_MM,
            "The skeleton lies {:.0f} mm from what the cameras saw. Add light, wear closer clothes, and fix the "
            "cameras firmly.",
        ),
        (
            measures["two_views_pct"],
            TWO_VIEWS_PCT,
            "Two cameras saw only {:.0f}% of the joints, so the depth of the rest is an estimate. Keep the whole body "
            "in both pictures.",
        ),
        (measures["bone_spread_mm"], BONE_SPREAD_MM, "Limbs change length by {:.0f} mm. Refine by the default method."),
        (angle_deg, PARALLAX_DEG, "The cameras' views are {:.0f}° from being in line, so depth is weak. Aim for 60°."),
    ]
    worst = 0
    faults = []
    for value, (good, usable), text in checks:
        if value is None:
            continue
        sign = np.sign(usable - good)  # of a change for the worse
        if level := sum(sign * value > sign * limit for limit in (good, usable)):
            worst = max(worst, level)
            faults.append(text.format(value))
    notes = []
    if measures["posed_pct"] < LEAST_POSED_PCT:
        notes.append(f"There is a pose for {measures['posed_pct']:.0f}% of the take.")
    if world.scale_source(setup) == "average adult":
        notes.append("Lengths assume a person of average height. Refine with --height for true sizes.")
    return Verdict(GRADES[worst], faults, notes)


def one_line(measures: dict[str, Any]) -> str:
    parts = [f"refined, with a pose for {measures['posed_pct'] or 0:.0f}% of the take"]
    if measures["miss_mm"] is not None:
        parts.append(f"keypoints typically {measures['miss_mm']:.0f} mm from the skeleton")
    if gait := measures["gait"]:
        parts.append(f"{gait['steps']} steps of {gait['step_length_m']:.2f} m")
    return "; ".join(parts)
