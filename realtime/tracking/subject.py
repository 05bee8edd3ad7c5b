"""Which of the people in a picture is the one being captured."""

from dataclasses import dataclass

import numpy as np

from body.bones import apparent_scale
from realtime.tracking.observation import Observation
from stereomocap_base.arrays import Array, nan_quantile
from stereomocap_base.vectors import length

NOBODY = -1


@dataclass(frozen=True)
class SubjectOptions:
    near_m: float = 0.3  # somebody this near to where the subject should be, or to a click, is meant
    same_name_m: float = 0.15  # what it is worth that the detector has kept their name
    # A stranger may be further off by a walk, for this long: the subject may have come back under a new name.
    walking_m_s: float = 1.5
    longest_walk_s: float = 0.4
    # A stranger in an otherwise empty view is taken for the subject after this long; a known bystander, after this.
    patience_s: float = 1.0
    bystander_patience_s: float = 5.0


def apart_m(view: Observation, points: Array) -> float:
    """The typical distance, at the person, from a view's joints to `points` (joint, xy); NaN if none compare."""
    return float(nan_quantile(length(view.usable - points)) / apparent_scale(view.points))


def pointed_at(
    everybody: list[Observation], pixel_xy: tuple[float, float], options: SubjectOptions
) -> Observation | None:
    """The person with a joint nearest to a pixel, if one is near."""
    distances_m = [
        np.nanmin(length(each.person.points - pixel_xy)) / apparent_scale(each.person.points) for each in everybody
    ]
    nearest = int(np.nan_to_num(distances_m, nan=np.inf).argmin())
    return everybody[nearest] if distances_m[nearest] < options.near_m else None


class Subject:
    """One camera's idea of the subject. `identity` is the detector's name for them."""

    def __init__(self, options: SubjectOptions) -> None:
        self._options = options
        self.identity: int | None = None
        self._bystanders: set[int] = set()
        self._seen_s = -np.inf

    def dismiss(self) -> None:
        """The person followed so far is now a bystander."""
        if self.identity is not None and self.identity != NOBODY:
            self._bystanders = {self.identity}
        self.identity = NOBODY
        self._seen_s = np.inf

    def insist_on(self, identity: int | None) -> None:
        """The other cameras show that this is the subject."""
        if identity is not None and self.identity != NOBODY:
            self.identity = identity
            self._bystanders.discard(identity)

    def is_alone(self, everybody: list[Observation]) -> bool:
        return len(everybody) == 1 and everybody[0].person.identity == self.identity

    def take(self, view: Observation, everybody: list[Observation]) -> Observation:
        if view.person.identity != self.identity or len(self._bystanders) > 64:
            self._bystanders.clear()
        self.identity = view.person.identity
        self._seen_s = view.stamp_s
        self._bystanders |= {other.person.identity for other in everybody if other is not view}
        return view

    def choose(self, everybody: list[Observation], expected: Array | None) -> Observation | None:
        """`expected` (joint, xy) is where the 3D estimate puts the subject, if there is one."""
        if not everybody:
            return None
        self._seen_s = min(self._seen_s, everybody[0].stamp_s)
        options = self._options
        absent_s = everybody[0].stamp_s - self._seen_s
        same = next((view for view in everybody if view.person.identity == self.identity), None)
        if self.is_alone(everybody):
            return self.take(everybody[0], everybody)
        strangers = [view for view in everybody if view.person.identity not in self._bystanders]
        if expected is not None:
            distances_m = np.nan_to_num([apart_m(view, expected) for view in everybody], nan=np.inf)
            nearest = int((distances_m - [options.same_name_m if view is same else 0 for view in everybody]).argmin())
            reach_m = options.near_m + (
                options.walking_m_s * min(absent_s, options.longest_walk_s) if everybody[nearest] in strangers else 0
            )
            if distances_m[nearest] < reach_m:
                return self.take(everybody[nearest], everybody)
        if same:
            return self.take(same, everybody)
        if strangers and (expected is None or absent_s > options.patience_s):
            return self.take(strangers[0], everybody)
        return (
            self.take(everybody[0], everybody) if expected is None and absent_s > options.bystander_patience_s else None
        )
