"""The colours of somebody's clothes, sampled between their keypoints."""

import numpy as np

from body.appearance import PARTS
from body.skeleton import BODY
from capture.image.exposure import METERED_SIDE_PX
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array

LEAST_CONFIDENCE = 0.5
# Added to each level before its logarithm, so that the noise of a black cloth is no colour.
DARK_LEVEL = 12.0
_LOGARITHMS = np.log(np.arange(256) + DARK_LEVEL)
_ALONG = np.linspace(0.25, 0.8, 6)[:, None]


def _weights(*lines: tuple[Array, Array]) -> Array:
    """(sample, joint): points on the lines between these mixtures of joints."""
    return np.concatenate([(1 - _ALONG) * start + _ALONG * end for start, end in lines])


def _ends(part: str, inwards: float = 0.0) -> Array:
    """(side, joint): the left and the right joint, each drawn by a share towards the other."""
    own = np.eye(len(BODY))[BODY.pair(part)]
    return (1 - inwards) * own + inwards * own[::-1]


# (part, sample, joint)
_SAMPLES = np.array(
    [
        _weights(*zip(_ends("shoulder", 0.3), _ends("hip", 0.3), strict=True)),
        _weights(*zip(_ends("hip") * 0.7 + _ends("knee") * 0.3, _ends("knee"), strict=True)),
        _weights(*zip(_ends("knee"), _ends("knee") * 0.2 + _ends("ankle") * 0.8, strict=True)),
    ]
)
assert len(_SAMPLES) == len(PARTS)
_USED = _SAMPLES.any(1)


def clothes_colours(rgb: Pyramid, points: Array, confidence: Array) -> Array:
    """(part, rgb) as in `body.appearance`; NaN for a part that is not clearly in the picture."""
    halvings = rgb.halvings_for(METERED_SIDE_PX)
    image = rgb.level(halvings)
    places = points / 2**halvings
    is_clear = (confidence >= LEAST_CONFIDENCE) & ((places >= 0) & (places < image.shape[1::-1])).all(1)
    pixels = (_SAMPLES @ np.where(is_clear[:, None], places, 0)).astype(int)
    levels = np.sort(_LOGARITHMS[image[pixels[..., 1], pixels[..., 0]]], 1)
    # The mean of the middle half passes over a print, a hand or a strip of background.
    quarter = levels.shape[1] // 4
    return np.where((_USED & ~is_clear).any(1, keepdims=True), np.nan, levels[:, quarter:-quarter].mean(1))
