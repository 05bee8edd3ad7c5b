"""The likely depths of a body seen from one side: a mixture of Gaussian postures, each at every heading.

`tools/learn_lifting.py` learns the postures. Views are on a camera's axes (x right, y down, z away), in backbones.
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from body.skeleton import BODY
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.vectors import cross

TABLE_FILE = Path(__file__).parent / "tables" / "postures.npz"
HEADINGS = 18
# A camera looks down or up at a person, and is rolled, by about these angles; and headings fall between those listed.
TURN_SD_RAD = np.radians([12, 180 / HEADINGS, 6])
# The size of a body in a picture is only roughly known, and its keypoints are off by about 25 mm.
SIZE_SD, KEYPOINT_SD = 0.12, 0.05
# Keypoints share their errors, so their evidence for a posture is worth only this share of what it seems.
TEMPER = 0.5
# How strongly a body keeps facing as it did, in log odds; and how many components make up an answer.
STAYING, KEPT = 3.0, 8
_TELLING = np.isin(
    np.arange(len(BODY)), [0, *BODY.pair("ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle", "big_toe")]
)
_ANYWHERE = np.tile(np.eye(3), (len(BODY), len(BODY)))


def unplaced(pose: Array, turn_sd_rad: Array, size_sd: float) -> Array:
    """The covariance (..., joint * 3, joint * 3) of poses (..., joint, 3) that are turned or resized a little."""
    moves = np.stack([*(cross(axis, pose) for axis in np.diag(turn_sd_rad)), size_sd * pose], -3)
    flat = moves.reshape(*moves.shape[:-2], -1)
    return flat.mT @ flat


@cache
def _mixture() -> tuple[Array, Array, Array]:
    with np.load(TABLE_FILE) as file:
        weights, means, covariances = (file[name].astype(float) for name in ("weights", "means", "covariances"))
    angles = np.arange(HEADINGS) * 2 * np.pi / HEADINGS
    turns = np.array(
        [
            np.kron(np.eye(len(BODY)), [[c, -s, 0], [0, 0, -1], [s, c, 0]])
            for c, s in zip(np.cos(angles), np.sin(angles), strict=True)
        ]
    )
    means = (means @ turns.mT).reshape(-1, len(BODY), 3)
    covariances = (turns[:, None] @ covariances @ turns[:, None].mT).reshape(len(means), 3 * len(BODY), -1)
    covariances += unplaced(means, TURN_SD_RAD, SIZE_SD) + _ANYWHERE
    return np.tile(np.log(weights), HEADINGS), means.reshape(len(means), -1), covariances


@lru_cache(maxsize=16)
def _evidence(shown_bytes: bytes) -> tuple[Array, Array]:
    """Each component's precision over the shown coordinates, and its log weight before they are seen."""
    shown, (log_weights, _, covariances) = np.frombuffer(shown_bytes, bool), _mixture()
    among = covariances[:, shown][:, :, shown] + KEYPOINT_SD**2 * np.eye(shown.sum())
    return np.asarray(np.linalg.inv(among), float), log_weights - np.linalg.slogdet(among)[1] / 2


def likely_pose(seen: Array, facing: Array | None = None) -> tuple[Array, Array, float]:
    """The mean pose (joint, 3) and its covariance, given `seen` (joint, xy) about the body's middle, NaN if unseen.

    `facing` is the direction from the right hip to the left a moment ago; it settles views that could be either way.
    Also gives how badly the best posture fits, as a mean square in deviations.
    """
    _, means, covariances = _mixture()
    shown = ((is_known(seen) & _TELLING)[:, None] & [True, True, False]).ravel()
    precisions, log_weights = _evidence(shown.tobytes())
    misses = seen[is_known(seen) & _TELLING].ravel() - means[:, shown]
    pulls = (precisions @ misses[..., None])[..., 0]
    scores = TEMPER * (log_weights - np.vecdot(misses, pulls) / 2)
    if facing is not None:
        left, right = means.reshape(len(means), -1, 3)[:, BODY.pair("hip")].swapaxes(0, 1)
        scores += STAYING * ((left - right) @ facing) / np.linalg.norm(left - right, axis=1)
    best = np.argsort(scores)[-KEPT:]
    weights = np.exp(scores[best] - scores.max())
    weights /= weights.sum()
    links = covariances[best][:, :, shown]
    poses = means[best] + (links @ pulls[best, :, None])[..., 0]
    mean, misfit = weights @ poses, float(misses[best[-1]] @ pulls[best[-1]]) / max(int(shown.sum()), 1)
    within = np.tensordot(weights, covariances[best] - links @ precisions[best] @ links.mT, 1)
    return mean.reshape(-1, 3), within + (weights * (poses - mean).T) @ (poses - mean), misfit
