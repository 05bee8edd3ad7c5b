"""What the room adds to a fit to the body: points that both cameras see, and the directions of its straight edges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.background import matching
from calib.background.features import ImageFeatures, tentative_matches
from calib.background.vanishing import ManhattanFrame, RelativeRotationPrior, manhattan_frame
from calib.geometry.camera import Intrinsics
from calib.geometry.stereo import ROTATIONS
from calib.selfcal.problem import BackgroundMatches, StereoProblem
from calib.selfcal.stereo_refinement import StereoFit, fit_stereo
from stereomocap_base.rotations import rotation_angle

# Edges on the plane z = 1 are measured in the pixels of such a lens.
NOMINAL_FOCAL_PX = 1000.0


@dataclass(frozen=True)
class SurroundingsOptions:
    # How far the body's rig may be off: this, and so many of its own deviations, but well short of 45 degrees.
    least_doubt_deg: float = 6.0
    doubt_sd: float = 4.0
    most_doubt_deg: float = 30.0
    # Cameras whose axes are further apart than this share too few background points: on real footage, none were
    # admitted beyond 35 degrees.
    overlap_deg: float = 50.0
    unknown_lens_doubt: float = 2.0  # a lens that nobody has measured may bend lines, which misleads this much more


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What has been admitted so far."""

    matches: BackgroundMatches | None = None
    turn: RelativeRotationPrior | None = None

    def __bool__(self) -> bool:
        return self.matches is not None or self.turn is not None

    def added_to(self, evidence: StereoProblem) -> StereoProblem:
        return replace(evidence, room=self.matches, turn=self.turn)


def credible_turn(
    bearings: Sequence[ManhattanFrame | None], fit: StereoFit, options: SurroundingsOptions | None = None
) -> RelativeRotationPrior | None:
    """The turn that the edges show, unless the body rules it out: a camera may have gone by a table set askew."""
    options = options or SurroundingsOptions()
    a, b = bearings
    if a is None or b is None:
        return None
    by_body = fit.stereo.base_from_cam[1].T @ fit.stereo.base_from_cam[0]
    turn = RelativeRotationPrior.between(a, b, by_body)
    doubt_deg = options.least_doubt_deg + options.doubt_sd * np.degrees(
        np.sqrt(np.trace(fit.covariance[ROTATIONS, ROTATIONS]))
    )
    return (
        turn if np.degrees(rotation_angle(turn.b_from_a @ by_body.T)) < min(doubt_deg, options.most_doubt_deg) else None
    )


def overlaps(fit: StereoFit, options: SurroundingsOptions | None = None) -> bool:
    options = options or SurroundingsOptions()
    axes = fit.stereo.base_from_cam[:, :, 2]
    return bool(axes[0] @ axes[1] > np.cos(np.radians(options.overlap_deg)))


def _bearing(pictures: Sequence[ImageFeatures], focal_sd: float, options: SurroundingsOptions) -> ManhattanFrame | None:
    """From the edges of all one camera's pictures, which show the same room and so count as one."""
    edges = [picture.edges for picture in pictures if picture.edges is not None]
    lens = Intrinsics((2, 2), np.diag([NOMINAL_FOCAL_PX, NOMINAL_FOCAL_PX, 1.0]), focal_sd=focal_sd)
    found = manhattan_frame(np.concatenate(edges) * NOMINAL_FOCAL_PX, lens) if edges else None
    doubt = len(edges) * (options.unknown_lens_doubt if focal_sd else 1) ** 2
    return found and replace(found, covariance=found.covariance * doubt)


def consult(
    evidence: StereoProblem,
    body: StereoFit,
    pictures: Sequence[Sequence[ImageFeatures]],
    options: SurroundingsOptions | None = None,
) -> tuple[StereoFit, Surroundings]:
    """The fit with what the room credibly adds. `body` is the fit to the evidence alone.

    `pictures` holds both cameras' pictures at a few times, on the plane z = 1. Points are used only where the edges
    show no turn: small errors of the lenses move a fit to points by degrees, and a fit to edges far less.
    """
    options = options or SurroundingsOptions()
    bearings = [
        _bearing(own, sd, options) for own, sd in zip(zip(*pictures, strict=True), evidence.focal_sd, strict=True)
    ]
    if turn := credible_turn(bearings, body, options):
        start, found = body, Surroundings(turn=turn)
    elif overlaps(body, options) and (joint := matching.with_room(evidence, body.stereo, tentative_matches(pictures))):
        start, found = joint[0], Surroundings(matches=joint[1])
    else:
        return body, Surroundings()
    return fit_stereo(found.added_to(evidence), start.stereo, iterations=6), found
