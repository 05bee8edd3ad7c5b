"""Which pixels show the room, and not a person."""

import cv2
import numpy as np

from body.keypoints import Person
from capture.image.picture import Image
from stereomocap_base.arrays import Array, is_known

# Hair, clothes and shadow reach this share of a person's size beyond the keypoints.
MARGIN = 0.11


def room_mask(grey: Image, people: tuple[Person, ...], scale: Array) -> Image:
    """For a picture that is `scale` (xy) times smaller than the one the people were found in."""
    mask = np.full(grey.shape, 255, np.uint8)
    for person in people:
        points = person.points[is_known(person.points)] / scale
        if len(points):
            hull = cv2.convexHull(points.astype(np.int32))
            cv2.fillConvexPoly(mask, hull, 0)
            cv2.polylines(mask, [hull], True, 0, 1 + int(2 * MARGIN * np.ptp(points, axis=0).max()))
    return mask
