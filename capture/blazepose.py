"""Bazarevsky et al., "BlazePose: On-device Real-time Body Pose Tracking", run straight from its weights."""

import numpy as np

from body.layouts import to_joints
from body.skeleton import Array, pair
from capture.crop import Crop, upright_crop
from capture.models import ModelFiles
from capture.network import Network
from capture.person_finder import MARGIN, PersonFinder
from capture.pose_model import Estimate, is_inside, sigmoid
from capture.pyramid import Pyramid

SIZE = 256
CELL_PX = 4
OUTPUTS = ("Identity", "Identity_1", "Identity_3", "Identity_4")  # all but the mask, a quarter of the work
# After the body's 33 landmarks come two that frame the next crop: its centre and the top of its circle.
CENTRE, TOP = 33, 34
LEAST_PRESENCE = 0.5
WINDOW = np.arange(-3, 4)
# Under this peak the heatmap is too faint to place a joint, and the regressed position stands.
LEAST_PEAK = 0.5
# The model's circle against the distance from the hips to the farthest joint, measured on its own output.
RADIUS_PER_REACH = 1.08
# Without the feet, the circle is taken from the trunk: an adult's legs are 1.9 trunks long.
RADIUS_PER_TRUNK = 2.0
HIPS, SHOULDERS, ANKLES = pair("hip"), pair("shoulder"), pair("ankle")
LIMBS = pair("shoulder", "elbow", "wrist", "hip", "knee", "ankle")


class BlazePose:
    def __init__(self, files: ModelFiles) -> None:
        self._finder = PersonFinder(files.person_finder)
        self._network = Network(files.landmarks, mean=[0.0] * 3, scale=[255.0] * 3, outputs=OUTPUTS)

    def propose(self, rgb: Pyramid, view: Crop) -> list[Crop]:
        return self._finder(rgb, view)

    def estimate(self, rgb: Pyramid, crop: Crop) -> Estimate | None:
        regressed, presence, heatmaps, world = self._network(crop.cut(rgb, SIZE))
        if not presence[0] >= LEAST_PRESENCE:
            return None
        landmarks = regressed.reshape(-1, 5)[: TOP + 1].astype(float)
        in_crop, peaks = refine_on_heatmaps(landmarks[:, :2], heatmaps)
        # The network measures from the crop's corner, not from its first pixel's centre: mirrored answers sum to 256.
        in_picture = crop.to_picture(in_crop - 0.5, SIZE)
        points, peaks = to_joints(in_picture, "blazepose"), to_joints(peaks, "blazepose")
        visibility = sigmoid(to_joints(landmarks[:, 3], "blazepose"))
        relief = to_joints(world.reshape(-1, 3), "blazepose")
        relief[:, :2] = relief[:, :2] @ crop.rotation.T
        shown = LIMBS[is_inside(points[LIMBS], rgb)]
        if len(shown) < 2:
            return None
        next_crop = upright_crop(in_picture[CENTRE], in_picture[TOP], MARGIN)
        return Estimate(points, visibility, relief, float(peaks[shown].mean()), next_crop)

    def crop_around(self, points: Array) -> Crop | None:
        hip, neck = points[HIPS].mean(0), points[SHOULDERS].mean(0)
        trunk = np.linalg.norm(neck - hip)
        if not trunk >= 1:
            return None
        radius = RADIUS_PER_REACH * np.nanmax(np.linalg.norm(points - hip, axis=1))
        if np.isnan(points[ANKLES]).all():
            radius = max(radius, RADIUS_PER_TRUNK * trunk)
        return upright_crop(hip, hip + (neck - hip) * radius / trunk, MARGIN)


def refine_on_heatmaps(points: Array, heatmaps: np.ndarray) -> tuple[Array, Array]:
    """Moves each of `points` (landmark, xy) to the centre of its heatmap's mass nearby, and gives the peak there.

    `heatmaps` is (row, column, landmark) logits. In bfloat16 the regressed points are a pixel off; these are not.
    """
    cells = np.rint(np.nan_to_num(points) / CELL_PX).astype(int)[:, :, None] + WINDOW  # (landmark, xy, step)
    valid = (cells >= 0) & (cells < len(heatmaps))
    columns, rows = np.moveaxis(np.where(valid, cells, 0), 1, 0)
    mass = sigmoid(heatmaps[rows[:, :, None], columns[:, None, :], np.arange(len(points))[:, None, None]])
    mass *= valid[:, 1, :, None] & valid[:, 0, None, :]
    peaks = mass.max((1, 2))
    moments = np.stack([(mass.sum(1) * columns).sum(1), (mass.sum(2) * rows).sum(1)], 1)
    centres = CELL_PX * moments / np.maximum(mass.sum((1, 2)), 1e-9)[:, None]
    return np.where(peaks[:, None] >= LEAST_PEAK, centres, points), peaks
