"""Background points seen by both cameras, admitted only where they agree with what the body says."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from body.skeleton import Array, Indices, Mask
from calib.body_cost import PROBES
from calib.body_fit import Fit, fit_stereo
from calib.evidence import Evidence, Matches
from calib.stereo import Stereo
from calib.two_view import robust_pose


@dataclass(frozen=True)
class RoomOptions:
    ratio: float = 0.8  # Lowe's test: the best match must be this much nearer than the next
    noise_px: float = 1.5  # of a match, at a focal length of 1000 px
    unknown_lens_noise_px: float = 2.5  # with the distortion that nobody has measured
    # A pose explains five matches by construction, and some more by chance.
    fewest: int = 14
    least_share: float = 0.13
    patch: float = 0.03
    moments: int = 30
    # The body may fit this much worse at the room's geometry than at its own: detectors are biased.
    most_cost_ratio: float = 1.6


class Described(NamedTuple):
    """Features of one picture: `points` (point, xy) and SIFT `descriptors` (point, 128), and straight `edges`."""

    points: Array
    descriptors: NDArray[np.uint8]
    edges: Array | None = None

    def normalised(self, normalise: Callable[[Array], Array]) -> "Described":
        return Described(
            normalise(self.points), self.descriptors, None if self.edges is None else normalise(self.edges)
        )


def match(
    descriptors_a: NDArray[np.uint8], descriptors_b: NDArray[np.uint8], ratio: float = RoomOptions.ratio
) -> Indices:
    """(2, match): the indices of the features that are each other's clear best, by RootSIFT."""
    if min(len(descriptors_a), len(descriptors_b)) < 2:
        return np.zeros((2, 0), int)
    a, b = (
        np.sqrt(each / np.maximum(each.sum(1, keepdims=True, dtype=np.float32), 1), dtype=np.float32)
        for each in (descriptors_a, descriptors_b)
    )
    likeness = a @ b.T
    rows, best = np.arange(len(a)), likeness.argmax(1)
    first = likeness[rows, best]
    mutual = first >= cv2.reduce(likeness, 0, cv2.REDUCE_MAX)[0, best]
    likeness[rows, best] = 0
    clear = 1 - first < ratio**2 * (1 - likeness.max(1))
    return np.stack([rows, best])[:, mutual & clear]


def tentative(pictures: Sequence[Sequence[Described]], apart: float = 0.004) -> Array:
    """(camera, point, xy): the matches within each pair of pictures, with repeats of one match left out."""
    found = [(a, b, match(a.descriptors, b.descriptors)) for a, b in pictures]
    seen = np.concatenate([np.stack([a.points[rows[0]], b.points[rows[1]]]) for a, b, rows in found], 1)
    _, first = np.unique(np.round(seen / apart).swapaxes(0, 1).reshape(-1, 4), axis=0, return_index=True)
    return seen[:, np.sort(first)]


def agreeing(seen: Array, stereo: Stereo, noise: float) -> Mask:
    """Which matches lie on their epipolar lines, in front of both cameras."""
    sight = Matches(seen, np.full(2, noise)).sight(stereo, PROBES[:1])
    a, b = (ray[0] / np.linalg.norm(ray[0], axis=0) for ray in (sight.a, sight.b))
    return (np.abs(sight.epipolar()[0]) < 2) & (a[0] > b[0]) & ((a[1:] * b[1:]).sum(0) > 0)


def _spread_out(seen: Array, noise: float, apart: float) -> Matches:
    """One match for each patch of the picture: neighbours share the lens's errors, and would outvote the rest."""
    _, first = np.unique(np.round(seen[0] / apart), axis=0, return_index=True)
    return Matches(seen[:, first], np.full(2, noise))


def with_room(
    evidence: Evidence, body: Stereo, seen: Array, options: RoomOptions | None = None
) -> tuple[Fit, Matches] | None:
    """The fit to body and room together, with the matches admitted; None if the room says nothing credible.

    `seen` is (camera, point, xy): tentative matches on the plane z = 1 of the lenses first assumed.
    """
    options = options or RoomOptions()
    noise = (options.unknown_lens_noise_px if evidence.focal_sd.any() else options.noise_px) / 1000
    found = robust_pose(
        seen[0] / body.zoom[0], seen[1] / body.zoom[1], tolerance=2 * options.noise_px / 1000, iterations=2000
    )
    if found is None or found[1].sum() < max(options.fewest, options.least_share * seen.shape[1]):
        return None
    evidence = replace(evidence, pairs=evidence.pairs.varied(options.moments), room=None)
    alone = fit_stereo(evidence, body, iterations=2, adapt=False)
    room = _spread_out(seen[:, found[1]], noise, options.patch)
    # Matches on one wall fit two geometries, so the body's is tried too, drawn in by a slack version of them.
    slack = replace(evidence, room=replace(room, noise=10 * room.noise))
    starts = [
        fit_stereo(slack, body, iterations=4, adapt=False).stereo,
        replace(Stereo.from_pose(found[0], body.offset_s), zoom=body.zoom),
    ]
    fits = [fit_stereo(replace(evidence, room=room), start, iterations=6, adapt=False) for start in starts]
    both = min(fits, key=lambda fit: fit.cost)
    good = agreeing(seen, both.stereo, noise)
    if good.sum() < max(options.fewest, 0.7 * found[1].sum()):
        return None
    if both.cost - room.seen.shape[1] > options.most_cost_ratio * alone.cost:
        return None
    return both, _spread_out(seen[:, good], noise, options.patch)
