"""The background: the static scene behind the people.

`flow` tracks it from frame to frame, and `features` describes it for matching with another camera's.
"""

import cv2
import numpy as np

from body.keypoints import Person
from capture.image.picture import Image
from stereomocap_base.arrays import Array, is_known

# Hair, clothes and shadow reach this share of a person's size beyond the keypoints.
MARGIN = 0.11


def background_mask(grey: Image, people: tuple[Person, ...], scale: Array) -> Image:
    """255 on the background and 0 on the people, for a picture `scale` (xy) times smaller than theirs."""
    return hulls_mask(grey, [person.points for person in people], scale)


def hulls_mask(grey: Image, people: list[Array], scale: Array) -> Image:
    """The same, from each person's keypoints (joint, xy)."""
    mask = np.full(grey.shape, 255, np.uint8)
    for own in people:
        points = own[is_known(own)] / scale
        if len(points):
            hull = cv2.convexHull(points.astype(np.int32))
            cv2.fillConvexPoly(mask, hull, 0)
            cv2.polylines(mask, [hull], True, 0, 1 + int(2 * MARGIN * np.ptp(points, axis=0).max()))
    return mask
