"""A model-labelled reference for the joints in the studio's take, which has no markers.

The detector's keypoints in all four views are triangulated through the Qualisys calibration. The reference therefore
shares the detector's idea of where a joint is, and some of its errors, with the results that it judges.
"""

import functools
import itertools
import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import savgol_filter

import stereomocap
from benchmarks import product
from benchmarks.scoring.alignment import resample
from benchmarks.studio import loops
from benchmarks.studio.fetch import cameras
from benchmarks.triangulation import triangulate
from calib.geometry.camera import Rig
from stereomocap_base.arrays import Array, is_known

# A view that is further than this from a joint's projection, about 6 cm at the person, is taken to be wrong.
OUTLIER_PX = 30.0
MEDIAN_FRAMES = 5
SMOOTHING_FRAMES = 11


@functools.cache
def reference_joints(studio: Path) -> Array:
    """The joints (frame, joint, xyz) at each frame of `one_person`, in the world of its calibration."""
    rig = cameras(studio)
    videos = [studio / "one_person" / f"{name}.mp4" for name in rig]
    time_s = np.arange(loops.FRAMES) / loops.RATE
    with tempfile.TemporaryDirectory() as scratch:
        take = Path(scratch, "take")
        product.run("track", *videos, "--calibration", studio / "calibration.toml", "--out", take)
        pixels = np.array([resample(each.time_s, each.points, time_s) for each in stereomocap.Take(take).keypoints()])
    points = _smoothed(time_s, _by_consensus(tuple(rig.values()), pixels))
    points.flags.writeable = False
    return points


def loop_reference(studio: Path) -> tuple[Array, Array]:
    """The times and the joints of each frame of `loop_720p30`."""
    return np.arange(len(loops.FRAMES_AT_30)) / loops.LOOP_RATE, reference_joints(studio)[loops.FRAMES_AT_30]


def _by_consensus(rig: Rig, pixels: Array) -> Array:
    """Each joint from the two or more views that fit all of `pixels` (camera, frame, joint, xy) best (MSAC)."""
    candidates = []
    costs = []
    for count in range(2, len(rig) + 1):
        for views in itertools.combinations(range(len(rig)), count):
            points = triangulate([rig[view] for view in views], pixels[list(views)])
            errors_px = np.linalg.norm([camera.project(points) for camera in rig] - pixels, axis=-1)
            candidates.append(points)
            costs.append((np.fmin(errors_px, OUTLIER_PX) ** 2).sum(0))
    return np.take_along_axis(np.array(candidates), np.argmin(costs, 0)[None, ..., None], 0)[0]


def _smoothed(time_s: Array, points: Array) -> Array:
    """With gaps bridged, spikes taken out and jitter smoothed. A joint that was never placed stays unknown."""
    smoothed = np.full_like(points, np.nan)
    for joint, is_placed in enumerate(is_known(points).T):
        if is_placed.any():
            for axis in range(3):
                path = np.interp(time_s, time_s[is_placed], points[is_placed, joint, axis])
                path = median_filter(path, MEDIAN_FRAMES, mode="nearest")
                smoothed[:, joint, axis] = savgol_filter(path, SMOOTHING_FRAMES, 2)
    return smoothed
