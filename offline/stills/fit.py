"""The pose in one photo, and the pose and the rig in two.

Kawamura et al. take the rig from the keypoints alone, by the eight-point method, and then triangulate. One body's
keypoints are too few and too rough for that, so here the pose and the rig are fitted together, with what is known
about bodies, and with the background where it agrees.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from body.bones import AVERAGE_HEIGHT_M
from body.keypoints import Person
from body.lifting import BACKBONE_SHARE, LiftingView, lift, solve
from body.priors.limits import nearest_valid
from body.skeleton import BODY
from calib.geometry.camera import Camera
from calib.setup import Setup
from offline.stills.pair_fit import PairFit
from offline.stills.pursuit import lift_still
from offline.stills.still import Background, Lifted, Still, StillOptions
from stereomocap_base.arrays import is_known


def from_one(people: Sequence[Person], setup: Setup, options: StillOptions | None = None) -> Still | None:
    """The most prominent person; None if too little of anybody is seen."""
    lifted = _lift_all(people, setup, 0, options or StillOptions())
    if not lifted:
        return None
    first = lifted[0]
    return Still(
        nearest_valid(first.points), is_known(first.view.rays) * 1, (Camera(setup.lenses[0]),), (first.person,)
    )


def from_two(
    people: Sequence[Sequence[Person]],
    setup: Setup,
    room: Background | None = None,
    options: StillOptions | None = None,
) -> Still | None:
    """The first photo's most prominent person; None if too little of anybody is seen in either."""
    options = options or StillOptions()
    swapped = list(map(_from_behind, people[1][:1]))
    firsts, seconds = _lift_all(people[0], setup, 0, options), _lift_all([*people[1], *swapped], setup, 1, options)
    if not firsts or not seconds:
        return None
    pairs = [PairFit(firsts[0], second, setup, options) for second in seconds]
    fits = [solve(pair.residuals, pair.start, options.iterations) for pair in pairs]
    best = int(np.argmin([cost + options.rival_margin * (rank > 0) for rank, (_, _, cost) in enumerate(fits)]))
    pair, (values, information, _) = pairs[best], fits[best]
    room, used = room or Background(), 0
    squared = pair.with_edges(values, *room.bearings)
    values, information = squared or (values, information)
    if room.matches is not None and (better := pair.with_matches(values, room.matches)):
        values, information, used = better
    return replace(pair.still(values, information), matches=used, used_edges=squared is not None)


def _from_behind(person: Person) -> Person:
    """A detector that takes a person's back for the front has left for right, and near for far."""
    pose_3d = None if person.pose_3d is None else person.pose_3d[BODY.mirror] * [1, 1, -1]
    return Person(person.points[BODY.mirror], person.confidence[BODY.mirror], person.identity, pose_3d)


def _lift_all(people: Sequence[Person], setup: Setup, photo: int, options: StillOptions) -> list[Lifted]:
    height_m, lifted = setup.height_m or AVERAGE_HEIGHT_M, []
    for person in people:
        if view := LiftingView.of(person, setup.lenses[photo].normalise, height_m):
            pursued = view.guess_like(BACKBONE_SHARE * height_m * lift_still(view.flat_m), options.pose)
            guesses = view.guesses(height_m, options.pose, others=[pursued])
            points, _ = lift(view, guesses, setup.build, options.pose, options.iterations)
            lifted.append(Lifted(person, view, guesses, points))
    return lifted
