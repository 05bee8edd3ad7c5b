"""The pose in one photo, and the pose and the rig in two.

Kawamura et al. take the rig from the keypoints alone, by the eight-point method, and then triangulate. One body's
keypoints are too few and too rough for that, so here the pose and the rig are fitted together, with what is known
about bodies, and with the background where it agrees.
"""

from collections.abc import Sequence

import numpy as np

from body.bones import AVERAGE_HEIGHT_M
from body.keypoints import Person
from body.lifting import BACKBONE_SHARE, LiftingView, lift
from body.priors.limits import nearest_valid
from body.skeleton import BODY
from calib.geometry.camera import Camera
from calib.setup import Setup
from offline.stills.pair_fit import PairFit
from offline.stills.pursuit import lift_still
from offline.stills.still import Lifted, PhotoBackground, Still, StillOptions
from stereomocap_base.arrays import is_known


def from_one(people: Sequence[Person], setup: Setup, options: StillOptions | None = None) -> Still | None:
    """The most prominent person; None if too little of anybody is seen."""
    lifted = _lift_all(people, setup, 0, options or StillOptions())
    if not lifted:
        return None
    first = lifted[0]
    return Still(
        nearest_valid(first.points), is_known(first.view.rays).astype(int), (Camera(setup.lenses[0]),), (first.person,)
    )


def from_two(
    people: Sequence[Sequence[Person]],
    setup: Setup,
    background: PhotoBackground | None = None,
    options: StillOptions | None = None,
) -> Still | None:
    """The first photo's most prominent person; None if too little of anybody is seen in either."""
    options = options or StillOptions()
    swapped = list(map(_from_behind, people[1][:1]))
    firsts = _lift_all(people[0], setup, 0, options)
    seconds = _lift_all([*people[1], *swapped], setup, 1, options)
    if not firsts or not seconds:
        return None
    pairs = [PairFit(firsts[0], second, setup, options) for second in seconds]
    fits = [pair.fit_body() for pair in pairs]
    costs = np.array([fit.cost for fit in fits])
    costs[1:] += options.rival_margin
    best = int(costs.argmin())
    return pairs[best].still(*pairs[best].add_background(fits[best], background or PhotoBackground()))


def _from_behind(person: Person) -> Person:
    """A detector that takes a person's back for the front has left for right, and near for far."""
    pose_3d = None if person.pose_3d is None else person.pose_3d[BODY.mirror] * [1, 1, -1]
    return Person(person.points[BODY.mirror], person.confidence[BODY.mirror], person.identity, pose_3d)


def _lift_all(people: Sequence[Person], setup: Setup, photo: int, options: StillOptions) -> list[Lifted]:
    height_m = setup.height_m or AVERAGE_HEIGHT_M
    lifted = []
    for person in people:
        if view := LiftingView.of(person, setup.lenses[photo].normalise, height_m):
            pursued = view.rough_hypothesis(BACKBONE_SHARE * height_m * lift_still(view.flat_m), options.pose)
            hypotheses = view.hypotheses(height_m, options.pose, others=[pursued])
            points = lift(view, hypotheses, setup.bone_prior, options.pose, options.iterations).state
            lifted.append(Lifted(person, view, hypotheses, points))
    return lifted
