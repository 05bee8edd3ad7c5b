"""Says who is who, since that is a guess."""

from collections.abc import Sequence

import numpy as np

from body.keypoints import Person
from calib.setup import Setup
from stereomocap_base.findings import Finding, Severity

_FROM_THE_LEFT = ("first", "second", "third", "fourth", "fifth", "sixth")


def _place(person: Person, everybody: Sequence[Person]) -> str:
    rank = sum(bool(np.nanmedian(each.points[:, 0]) < np.nanmedian(person.points[:, 0])) for each in everybody)
    if rank in (0, len(everybody) - 1):
        return "on the right" if rank else "on the left"
    return f"{_FROM_THE_LEFT[rank] if rank < len(_FROM_THE_LEFT) else f'number {rank + 1}'} from the left"


def who_is_first(setup: Setup, camera: int, time_s: float, person: Person, everybody: Sequence[Person]) -> Finding:
    """From a frame that shows person 0 among others."""
    message = f"Person 0 is the one {_place(person, everybody)} in {setup.name(camera)} at {time_s:.1f} s"
    message += ", and --height was taken as theirs." if setup.height_m else "."
    if setup.people == 1:
        message = f"Several people were in view, and one is captured. {message} Give --people to capture more."
    return Finding("person_0", message, Severity.NOTICE)


def number_passed(number: int, time_s: float) -> Finding:
    message = (
        f"Person {number} is somebody else from {time_s:.1f} s on, as the one before had left or seemed a bystander."
    )
    return Finding("person_changed", message, camera=number)


def unsure_who(numbers: Sequence[int], time_s: float) -> Finding:
    """Somebody has come back who is about as like one absent person as another. `numbers` are those captured."""
    who = " or ".join(f"person {number}" for number in numbers) + ("" if numbers[1:] else " or somebody else")
    message = (
        f"Somebody who came back at {time_s:.1f} s may be {who}, as they look alike: check who is who from there on. "
        "Videos tell people apart by their clothes, and keypoint files only by their build."
    )
    return Finding("person_unsure", message, Severity.USABLE, numbers[0])
