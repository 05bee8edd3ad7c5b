"""Checks each background match against the matches around it.

A false match can lie on an epipolar line by chance. If it is far from the true ones, a fit bends to meet it, so no loss
can reject it, and it may move the epipole by ten degrees. A true match lies on a surface, and a small patch of one
moves from one picture to the other by an affine map (Cavalli et al., "Handcrafted Outlier Detection Revisited").
"""

import numpy as np

from stereomocap_base.arrays import Array, Mask
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.vectors import homogeneous, length

NEIGHBOURS = 8
FEWEST_NEIGHBOURS = 4  # three fit any affine map
REWEIGHTINGS = 4
# These are on the plane z = 1.
SAME_POINT = 0.006  # a feature that is matched again in another picture cannot vouch for itself
LOSS_SCALE = 0.005  # some neighbours lie on other surfaces
TOLERANCE = 0.02


def moves_with_neighbours(points: Array) -> Mask:
    """Which of the matches (2, point, xy) lie where the affine map of their nearest neighbours puts them."""
    a, b = points
    _, distinct = np.unique(np.round(a / SAME_POINT), axis=0, return_index=True)
    distances = length(a[:, None] - a[distinct])
    is_itself = distances < SAME_POINT
    nearest = np.where(is_itself, np.inf, distances).argsort(1)[:, :NEIGHBOURS]
    is_other = ~np.take_along_axis(is_itself, nearest, 1)
    weights = is_other.astype(float)

    # Iteratively reweighted least squares for b_j - b = A (a_j - a) + t, over the neighbours j of the match (a, b).
    # The translation t is the match's residual.
    design = homogeneous(a[distinct[nearest]] - a[:, None])
    targets = b[distinct[nearest]] - b[:, None]
    for _ in range(REWEIGHTINGS):
        weighted = design.mT * weights[:, None]
        maps = np.linalg.solve(weighted @ design + 1e-9 * np.eye(3), weighted @ targets)
        weights = is_other * CauchyLoss(LOSS_SCALE).weight(length(design @ maps - targets) ** 2)
    return (length(maps[:, 2]) < TOLERANCE) & (is_other.sum(1) >= FEWEST_NEIGHBOURS)
