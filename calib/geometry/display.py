"""The geometry that is shown to users: framing a view, epipolar curves, and the layout of a rig."""

import numpy as np

from calib.geometry.camera import Camera, Rig, RigHistory
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import unit_rays

# A ray is followed through these depths, in baselines. In another picture it is straight, but for distortion.
RAY_DEPTHS = np.geomspace(0.05, 50, 24)
BENT_RAY_DEPTHS = np.geomspace(0.05, 50, 96)
# Beyond this many pictures' widths, an ordinary lens's distortion formula means nothing.
WIDEST_VIEW = 1.3


def step_back_m(camera: Camera, points: Array, margin_m: float) -> float:
    """How far back the camera must go to show all of `points` (point, xyz) with this margin around them."""
    local = camera.from_world(points)
    return float(((np.abs(local[:, :2]) + margin_m) * 2 * camera.lens.focal_px / camera.lens.size - local[:, 2:]).max())


def epipolar_curves(camera: Camera, other: Camera, pixels: Array) -> Array:
    """Where the `other` camera's `pixels` (curve, xy) may lie in this one's picture, as (curve, point, xy)."""
    rays = unit_rays(other.lens.normalise(pixels)) @ other.rotation
    baseline_m = np.linalg.norm(camera.centre - other.centre)
    depths = RAY_DEPTHS if camera.lens.is_ordinary else BENT_RAY_DEPTHS
    points = other.centre + baseline_m * depths[:, None] * rays[:, None]
    if not (camera.lens.is_ordinary and camera.lens.distortions.any()):
        return camera.project(points)
    local = camera.from_world(points)
    half_width = max(camera.lens.size) / 2 / camera.lens.focal_px
    in_view = np.abs(local[..., :2]).max(-1) < WIDEST_VIEW * half_width * local[..., 2]
    return np.where(in_view[..., None], camera.project(points), np.nan)


def first_places(rigs: RigHistory) -> Rig:
    """Each camera as it stood when it first had a place, if it ever did."""
    histories = zip(*(rig for _, rig in rigs), strict=True)
    return tuple(next((camera for camera in history if camera.is_placed), history[0]) for history in histories)


def spacing(rig: Rig) -> tuple[float, float]:
    """The metres between the first two cameras, and the degrees between the ways they look."""
    first, second = rig[:2]
    cosine = np.clip(first.rotation[2] @ second.rotation[2], -1, 1)
    return float(np.linalg.norm(first.centre - second.centre)), float(np.degrees(np.arccos(cosine)))
