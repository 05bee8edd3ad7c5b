"""Which way is up in a photo, from the edges of walls, doors and posts. One pose alone may lean any way."""

from dataclasses import dataclass

import cv2
import numpy as np

from body.frames import cross, length, unit
from body.skeleton import Array
from calib.camera import Lens
from capture.picture import Image, Picture


@dataclass(frozen=True)
class VerticalOptions:
    side_px: int = 1000
    # Shorter edges than this share of the picture have no clear direction.
    shortest_share: float = 0.03
    # An edge points at the vertical's vanishing point to within this.
    tolerance_deg: float = 1.5
    # The vertical is sought this near to the guess, which keeps the room's level directions out.
    farthest_deg: float = 40.0
    trials: int = 1000
    # It takes this many edges, making up this share of all their length, to tell a room from foliage.
    fewest_edges: int = 12
    least_share: float = 0.1


def vertical(rgb: Image, lens: Lens, guess: Array, options: VerticalOptions | None = None) -> Array | None:
    """The unit vector near `guess`, in the camera's frame, at which most straight edges point; None if few do."""
    options = options or VerticalOptions()
    small = cv2.cvtColor(Picture.from_rgb(rgb).rgb(options.side_px), cv2.COLOR_RGB2GRAY)
    found = cv2.createLineSegmentDetector().detect(small)[0]
    ends = np.asarray(() if found is None else found, float).reshape(-1, 2, 2)
    ends = ends[length(ends[:, 0] - ends[:, 1]) > options.shortest_share * max(small.shape)]
    if len(ends) < options.fewest_edges:
        return None
    flat = lens.normalise((ends + 0.5) * max(rgb.shape) / max(small.shape) - 0.5)
    rays = unit(np.concatenate([flat, np.ones((len(ends), 2, 1))], -1))
    planes = cross(rays[:, 0], rays[:, 1])
    sizes, planes = length(planes), unit(planes)

    near = np.flatnonzero(np.abs(planes @ guess) < np.sin(np.radians(options.farthest_deg)))
    if len(near) < options.fewest_edges:
        return None
    trials = unit(cross(*planes[np.random.default_rng(0).choice(near, (2, options.trials))]))
    away = np.sqrt(np.maximum(1 - (trials @ unit(rays.sum(1)).T) ** 2, 0))
    agrees = np.abs(trials @ planes.T) < np.radians(options.tolerance_deg) * away
    agrees &= np.abs(trials @ guess)[:, None] > np.cos(np.radians(options.farthest_deg))
    best = agrees[(agrees @ sizes).argmax()]
    if best.sum() < options.fewest_edges or sizes[best].sum() < options.least_share * sizes.sum():
        return None
    up = np.linalg.svd(planes[best] * sizes[best, None], full_matrices=False)[2][-1]
    return up * np.sign(up @ guess)
