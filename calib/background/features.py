"""A picture's background features, and the tentative matches between two cameras' features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from stereomocap_base.arrays import Array, Indices, is_known

# The nearest descriptor must be this much nearer than the next (Lowe, "Distinctive Image Features from
# Scale-Invariant Keypoints").
LOWE_RATIO = 0.8
# Matches nearer than this on the plane z = 1, in both pictures, are the same match seen again.
SAME_MATCH = 0.004


@dataclass(frozen=True, eq=False)
class ImageFeatures:
    """`points` (point, xy) with their SIFT `descriptors` (point, 128), and the longest `edges` (edge, end, xy)."""

    points: Array
    descriptors: NDArray[np.uint8]
    edges: Array | None = None

    def normalised(self, normalise: Callable[[Array], Array]) -> "ImageFeatures":
        """Without those for which the lens has no ray."""
        points = normalise(self.points)
        has_ray = is_known(points)
        edges = None if self.edges is None else normalise(self.edges)
        edges = None if edges is None else edges[is_known(edges).all(1)]
        return ImageFeatures(points[has_ray], self.descriptors[has_ray], edges)


def match_descriptors(descriptors_a: NDArray[np.uint8], descriptors_b: NDArray[np.uint8]) -> Indices:
    """(2, match): the indices of mutual nearest neighbours that pass the ratio test.

    Distances are RootSIFT's (Arandjelovic and Zisserman, "Three Things Everyone Should Know to Improve Object
    Retrieval"). Those descriptors are unit vectors, so a squared distance is 2 (1 - a . b).
    """
    if min(len(descriptors_a), len(descriptors_b)) < 2:
        return np.zeros((2, 0), int)
    a, b = (
        np.sqrt(each / np.maximum(each.sum(1, keepdims=True, dtype=np.float32), 1), dtype=np.float32)
        for each in (descriptors_a, descriptors_b)
    )
    similarity = a @ b.T
    rows = np.arange(len(a))
    nearest = similarity.argmax(1)
    best = similarity[rows, nearest]
    is_mutual = best >= cv2.reduce(similarity, 0, cv2.REDUCE_MAX)[0, nearest]
    similarity[rows, nearest] = 0
    is_distinct = 1 - best < LOWE_RATIO**2 * (1 - similarity.max(1))
    return np.stack([rows, nearest])[:, is_mutual & is_distinct]


def tentative_matches(pictures: Sequence[Sequence[ImageFeatures]]) -> Array:
    """(camera, point, xy): the matches within each pair of pictures on the plane z = 1, without repeats."""
    found = [(a, b, match_descriptors(a.descriptors, b.descriptors)) for a, b in pictures]
    points = np.concatenate([np.stack([a.points[rows[0]], b.points[rows[1]]]) for a, b, rows in found], 1)
    _, first = np.unique(np.round(points / SAME_MATCH).swapaxes(0, 1).reshape(-1, 4), axis=0, return_index=True)
    return points[:, np.sort(first)]
