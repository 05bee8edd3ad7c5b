"""The unit of length of a calibration, which few files state."""

import itertools
import math
from dataclasses import replace

import numpy as np

from calib.geometry.camera import Rig

UNITS_M = {"metres": 1.0, "centimetres": 0.01, "millimetres": 0.001, "inches": 0.0254, "feet": 0.3048}
_SPELLINGS = {
    "metres": ("m", "meter", "meters", "metre"),
    "centimetres": ("cm", "centimeter", "centimeters", "centimetre"),
    "millimetres": ("mm", "millimeter", "millimeters", "millimetre"),
    "inches": ("in", "inch"),
    "feet": ("ft", "foot"),
}
# Cameras in a room stand about this far apart, give or take a factor of e.
ROOM_M = 3.0
# A rough guess at how often calibrations come in each unit. It keeps a hall in metres from being a room in feet.
_SHARES = {"metres": 0.6, "millimetres": 0.25, "centimetres": 0.1, "inches": 0.04, "feet": 0.01}


def first_guess(rig: Rig) -> str:
    """The unit in which the cameras' distances are most like a room's. A lone camera's is from the origin.

    For the widest distance d, it is the unit u with the least ln²(d u / ROOM_M) / 2 - ln(share of u).
    """
    widest = max(distances(rig), default=float(np.linalg.norm(rig[0].centre)))
    if widest == 0:
        return "metres"
    return min(UNITS_M, key=lambda unit: math.log(widest * UNITS_M[unit] / ROOM_M) ** 2 / 2 - math.log(_SHARES[unit]))


def distances(rig: Rig) -> list[float]:
    """Between each two cameras."""
    return [float(np.linalg.norm(a.centre - b.centre)) for a, b in itertools.combinations(rig, 2)]


def in_metres(rig: Rig, unit_m: float) -> Rig:
    """A rig whose translations are in units of `unit_m` metres."""
    return tuple(replace(camera, translation=camera.translation * unit_m) for camera in rig)


def unit_named(word: object) -> str | None:
    """The key of `UNITS_M` that a file means by a word such as `mm`."""
    text = str(word).strip().lower()
    return next((unit for unit, spellings in _SPELLINGS.items() if text in (unit, *spellings)), None)
