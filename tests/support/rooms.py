"""What cameras see of a room behind the performer: one picture's features for each."""

import numpy as np

from calib.background.features import ImageFeatures


def room_points(rig, seed=0):
    """On a far wall, the floor and the front of a cupboard."""
    rng = np.random.default_rng(seed)
    surfaces = [([-2, 4, 1.2], [2, 4, 2.5]), ([-2, 1, 0], [0, 4, 0]), ([0.5, 1, 0], [2, 1, 1.2])]
    points = np.concatenate([rng.uniform(*corners, (40, 3)) for corners in surfaces])
    descriptors = (255 * rng.random((120, 128)) ** 4).astype(np.uint8)
    return [[ImageFeatures(camera.project(points) + rng.normal(0, 0.5, (120, 2)), descriptors)] for camera in rig]


def room_edges(rig, seed=2):
    """No two cameras see the same edge."""
    rng, features = np.random.default_rng(seed), []
    for camera in rig:
        starts = rng.uniform([-2, 1, 0], [2, 3, 2.5], (90, 3))
        edges = camera.project(np.stack([starts, starts + 0.6 * np.eye(3)[np.arange(90) % 3]], 1))
        features.append(
            [ImageFeatures(np.zeros((0, 2)), np.zeros((0, 128), np.uint8), edges + rng.normal(0, 0.4, edges.shape))]
        )
    return features
