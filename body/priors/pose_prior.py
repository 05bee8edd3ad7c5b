"""A Gaussian prior over poses, and the completion of poses with it. `tools/learn_body.py` learns it.

Poses are modelled in the torso's frame (`body.torso.torso_frame`), in units of the backbone's length.
With x ~ N(m, C), and the known joints k measured with the noise s, the likeliest pose is the conditional mean

    x = m + C[:, k] (C[k, k] + s² I)^-1 (x[k] - m[k]).
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from body.priors.limits import nearest_valid
from body.skeleton import BODY, LIMBS, TORSO
from body.torso import torso_frame
from stereomocap_base.arrays import Array, Mask, equal_rows, is_known
from stereomocap_base.rotations import kabsch_rotation
from stereomocap_base.vectors import UP, length, perpendicular, unit

TABLE_FILE = Path(__file__).parent / "tables" / "prior.npz"
# How far known joints are trusted, in backbones: about 25 mm, which covers noise and people's differing builds.
KNOWN_SD = 0.05
# With no torso to go by, a body is taken to be upright within about this angle.
LEAN_SD_RAD = 0.25
FEWEST_KNOWN = 3

_ROOTS, _MIDDLES, _ENDS = LIMBS[:, :3].T
# The knuckles of each hand, and the heel and toe of each foot: (limb, 2).
_TIPS = LIMBS[:, 3:]


@dataclass(frozen=True, eq=False)
class PosePrior:
    """`mean` is (joint, 3), and `covariance` (joint * 3, joint * 3) is that of the flattened pose.

    `lengths` (joint, joint) holds the mean distance between each two joints.
    """

    mean: Array
    covariance: Array
    lengths: Array


@cache
def pose_prior() -> PosePrior:
    with np.load(TABLE_FILE) as file:
        return PosePrior(*(file[name].astype(float) for name in ("mean", "covariance", "lengths")))


def to_torso(points: Array) -> Array:
    """Poses (..., joint, xyz) on the prior's axes and in its units."""
    origin, axes, backbone = torso_frame(points)
    return (points - origin[..., None, :]) @ axes.mT / backbone[..., None, None]


@lru_cache(maxsize=256)
def _regression(known_bytes: bytes) -> tuple[Array, Array]:
    known = np.frombuffer(known_bytes, bool).repeat(3)
    covariance = pose_prior().covariance
    among_known = covariance[np.ix_(known, known)] + KNOWN_SD**2 * np.eye(known.sum())
    gain = np.linalg.solve(among_known, covariance[known])
    variance = covariance.diagonal() - (gain * covariance[known]).sum(0)
    return gain, np.sqrt(variance.reshape(-1, 3).mean(-1))


def conditional_sd(known: Mask) -> Array:
    """The deviation (joint,), per axis and in backbones, that is left in each joint when `known` (joint,) are known."""
    return _regression(known.tobytes())[1].copy()


def complete(points: Array, up: Array = UP) -> Array:
    """Poses (..., joint, xyz) with each NaN joint put at its likeliest place, given the others.

    Known joints are returned as they came. Limbs that are made up have an ordinary length and keep to the joint
    limits. `up` matters only when part of the torso is missing. A pose with under three known joints is left alone.
    """
    poses = points.reshape(-1, len(BODY), 3).copy()
    known = is_known(poses)
    for pattern, alike in equal_rows(known):
        if FEWEST_KNOWN <= pattern.sum() < len(pattern):
            poses[alike] = _complete_alike(poses[alike], pattern, up)
    return poses.reshape(points.shape)


def _complete_alike(poses: Array, known: Mask, up: Array) -> Array:
    prior = pose_prior()
    origin, axes, size = torso_frame(poses) if known[TORSO].all() else _fitted_frame(poses[:, known], known, up)
    origin = origin[:, None]
    size = np.maximum(size, 1e-9)[:, None, None]
    local = (poses[:, known] - origin) @ axes.mT / size
    gain, _ = _regression(known.tobytes())
    likeliest = prior.mean + ((local - prior.mean[known]).reshape(len(poses), -1) @ gain).reshape(poses.shape)
    likeliest[:, known] = local
    if not known[_MIDDLES].all() or not known[_ENDS].all():
        likeliest = nearest_valid(_with_limb_lengths(likeliest, known))
    return np.where(known[:, None], poses, origin + size * likeliest @ axes)


def _fitted_frame(seen: Array, known: Mask, up: Array) -> tuple[Array, Array, Array]:
    """The torso's frame from whatever joints there are, each counting for less the more freely it moves."""
    prior = pose_prior()
    weight = 1 / (prior.covariance.diagonal().reshape(-1, 3).mean(-1)[known] + KNOWN_SD**2)
    model_centre = weight @ prior.mean[known] / weight.sum()
    centre = weight @ seen / weight.sum()
    model = prior.mean[known] - model_centre
    seen = seen - centre[:, None]
    distances = length(seen[:, :, None] - seen[:, None])
    typical = prior.lengths[np.ix_(known, known)]
    pairs = np.outer(weight, weight) * typical
    size = np.maximum((distances * pairs).sum((1, 2)) / (typical * pairs).sum(), 1e-9)
    correlation = (weight[:, None] * model).T @ seen / size[:, None, None] + np.outer(UP, up) / LEAN_SD_RAD**2
    axes = kabsch_rotation(correlation)
    return centre - size[:, None] * (model_centre @ axes), axes, size


def _with_limb_lengths(local: Array, known: Mask) -> Array:
    """A mean of poses has short limbs, so the completed ones get their usual lengths back.

    A middle joint between two known ones goes onto the circle where the spheres about those meet.
    """
    lengths = pose_prior().lengths
    roots = local[:, _ROOTS]
    middles = local[:, _MIDDLES]
    ends = local[:, _ENDS]
    upper, lower = lengths[_ROOTS, _MIDDLES, None], lengths[_MIDDLES, _ENDS, None]
    reach = np.maximum(length(ends - roots), 1e-9)[..., None]
    axis = (ends - roots) / reach
    along = ((reach**2 + upper**2 - lower**2) / (2 * reach)).clip(-upper, upper)
    along = np.where(reach > upper + lower, reach * upper / (upper + lower), along)
    between = (
        roots + along * axis + np.sqrt(np.maximum(upper**2 - along**2, 0)) * unit(perpendicular(middles - roots, axis))
    )
    free = np.where(known[_ENDS, None], between, roots + upper * unit(middles - roots))
    new_middles = np.where(known[_MIDDLES, None], middles, free)
    new_ends = np.where(known[_ENDS, None], ends, new_middles + lower * unit(ends - middles))
    local[:, _TIPS] += (new_ends - ends)[:, :, None] * ~known[_TIPS, None]
    local[:, _MIDDLES] = new_middles
    local[:, _ENDS] = new_ends
    return local
