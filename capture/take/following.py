"""Which of the people in each frame of a take is the one with a given number."""

import itertools
from collections.abc import Sequence

import numpy as np

from body.keypoints import Person
from stereomocap_base.arrays import Array

# From each of these stamps on, a person has this identity in a camera, or is not seen there.
Changes = list[tuple[float, int | None]]
# By (person, camera).
Identities = dict[tuple[int, int], Changes]


def changes_of(time_s: Array, people: Sequence[Person | None]) -> Changes:
    identities = [person.identity if person else None for person in people]
    return [(float(time_s[i]), each) for i, each in enumerate(identities) if i == 0 or each != identities[i - 1]]


def by_changes(time_s: Array, frames: list[tuple[Person, ...]], changes: Changes) -> list[Person | None]:
    identities = [None, *(identity for _, identity in changes)]
    runs = np.searchsorted([at_s for at_s, _ in changes], time_s, "right")
    every = zip(frames, runs, strict=True)
    return [next((each for each in people if each.identity == identities[run]), None) for people, run in every]


def as_followed(frames: list[tuple[Person, ...]], followed: list[int | None], may_guess: bool) -> list[Person | None]:
    """As the tracker chose. Before it had chosen anybody, it is the one whom it chose next.

    If that one is not there either, and it `may_guess`, it is somebody who is alone, or the most prominent if the
    tracker never chose.
    """

    def latest(last: int | None, now: int | None) -> int | None:
        return last if now is None else now

    before = itertools.accumulate(followed, latest)
    after = list(itertools.accumulate(reversed(followed), latest))[::-1]
    chosen = []
    for people, last, coming in zip(frames, before, after, strict=True):
        by_identity: dict[int | None, Person] = {person.identity: person for person in people}
        person = by_identity.get(coming) or by_identity.get(last)
        if may_guess and person is None and last is None and people and (coming is None or len(people) == 1):
            person = people[0]
        chosen.append(person)
    return chosen
