"""Background points seen by both cameras, admitted only where they agree with what the body says."""

from dataclasses import dataclass, replace

import numpy as np

from calib.geometry.stereo import StereoGeometry
from calib.geometry.two_view import robust_pose
from calib.selfcal.problem import BackgroundMatches, StereoProblem
from calib.selfcal.stereo_cost import PROBES
from calib.selfcal.stereo_refinement import StereoFit, fit_stereo
from stereomocap_base.arrays import Array, Mask


@dataclass(frozen=True)
class RoomOptions:
    noise_px: float = 1.5  # of a match, at a focal length of 1000 px
    unknown_lens_noise_px: float = 2.5  # with the distortion that nobody has measured
    # A pose explains five matches by construction, and some more by chance.
    fewest: int = 14
    least_share: float = 0.13
    patch: float = 0.03
    moments: int = 30
    # The body may fit this much worse at the room's geometry than at its own: detectors are biased.
    most_cost_ratio: float = 1.6


def agreeing(seen: Array, stereo: StereoGeometry, noise: float) -> Mask:
    """Which matches lie on their epipolar lines, in front of both cameras."""
    sight = BackgroundMatches(seen, np.full(2, noise)).sight(stereo, PROBES[:1])
    a, b = (ray[0] / np.linalg.norm(ray[0], axis=0) for ray in (sight.a, sight.b))
    return (np.abs(sight.epipolar()[0]) < 2) & (a[0] > b[0]) & ((a[1:] * b[1:]).sum(0) > 0)


def _spread_out(seen: Array, noise: float, apart: float) -> BackgroundMatches:
    """One match for each patch of the picture: neighbours share the lens's errors, and would outvote the rest."""
    _, first = np.unique(np.round(seen[0] / apart), axis=0, return_index=True)
    return BackgroundMatches(seen[:, first], np.full(2, noise))


def with_room(
    evidence: StereoProblem, body: StereoGeometry, seen: Array, options: RoomOptions | None = None
) -> tuple[StereoFit, BackgroundMatches] | None:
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
    evidence = replace(evidence, pairs=evidence.pairs.farthest_point_sample(options.moments), room=None)
    alone = fit_stereo(evidence, body, iterations=2, adapt=False)
    room = _spread_out(seen[:, found[1]], noise, options.patch)
    # Matches on one wall fit two geometries, so the body's is tried too, drawn in by a slack version of them.
    slack = replace(evidence, room=replace(room, noise=10 * room.noise))
    starts = [
        fit_stereo(slack, body, iterations=4, adapt=False).stereo,
        replace(StereoGeometry.from_pose(found[0], body.offset_s), zoom=body.zoom),
    ]
    fits = [fit_stereo(replace(evidence, room=room), start, iterations=6, adapt=False) for start in starts]
    both = min(fits, key=lambda fit: fit.cost)
    good = agreeing(seen, both.stereo, noise)
    if good.sum() < max(options.fewest, 0.7 * found[1].sum()):
        return None
    if both.cost - room.seen.shape[1] > options.most_cost_ratio * alone.cost:
        return None
    return both, _spread_out(seen[:, good], noise, options.patch)
