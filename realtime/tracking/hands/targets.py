"""Which hands are worth a run of the network in one camera."""

import numpy as np

from body.hands.skeleton import ARMS, WRISTS
from body.skeleton import HIPS, SHOULDERS
from body.torso import middle
from calib.geometry.camera import Camera
from capture.detection import ArmsTarget
from stereomocap_base.arrays import Array, Mask
from stereomocap_base.vectors import length, perpendicular, unit

# From the wrist to the middle finger's tip. A finger's bone is then under 6 pixels long, and the network guesses.
SHORTEST_HAND_PX = 40
# The trunk hides a wrist whose ray passes this near to the spine, and which lies this far behind it.
TRUNK_RADIUS_M = 0.09
BEHIND_TRUNK_M = 0.1
_ALONG_SPINE = np.linspace(0.1, 0.9, 5)[:, None]


def lengths_px(camera: Camera, body: Array, lengths_m: Array) -> Array:
    """(side,): how long each hand would look if seen flat on; NaN if it is not in the picture."""
    wrists = body[WRISTS]
    sizes = lengths_m / camera.lens.metres_per_px(camera.from_world(wrists))
    pixels = camera.project(wrists)
    margins = sizes[:, None] / 2
    return np.where(((pixels > -margins) & (pixels < camera.lens.size + margins)).all(1), sizes, np.nan)


def _behind_trunk(camera: Camera, body: Array) -> Mask:
    """(side,)"""
    hip = middle(body, HIPS)
    spine = hip + _ALONG_SPINE * (middle(body, SHOULDERS) - hip) - camera.centre
    wrists = body[WRISTS, None] - camera.centre
    is_in_line = length(perpendicular(spine, unit(wrists))) < TRUNK_RADIUS_M
    return np.asarray((is_in_line & (length(wrists) > length(spine) + BEHIND_TRUNK_M)).any(1))


def arms_target(camera: Camera, body: Array, lengths_m: Array, person: int, identity: int | None) -> ArmsTarget | None:
    """For the pose `body` (joint, xyz), whose hands have `lengths_m` (side,). None if neither hand is worth a look."""
    sizes = lengths_px(camera, body, lengths_m)
    arms = camera.project(body[ARMS])
    is_wanted = (sizes >= SHORTEST_HAND_PX) & ~_behind_trunk(camera, body)
    return ArmsTarget(person, identity, arms, np.where(is_wanted, sizes, 0.0)) if is_wanted.any() else None
