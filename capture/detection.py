"""What the detector tells the tracker about a frame, and what the tracker tells it in return."""

from dataclasses import dataclass
from enum import StrEnum

from body.hands.skeleton import HandKeypoints
from body.keypoints import Person
from calib.background.features import ImageFeatures
from stereomocap_base.arrays import Array


@dataclass(frozen=True, eq=False)
class Flow:
    """Background points (point, xy) in pixels: where they were in key picture `key` (`then`), and are `now`."""

    key: int
    then: Array
    now: Array


class Detail(StrEnum):
    """How much of the background to describe. Points take three times as long as edges, and 90 MB."""

    EDGES = "edges"
    POINTS = "points"  # and edges


@dataclass(frozen=True, eq=False)
class Detection:
    """One frame of one camera, with everybody found in it, the most prominent first.

    `gain` is the factor by which a dark picture was brightened before it was looked at.
    `hands` are those that the hint asked for, as far as they were found.
    """

    camera: int
    time_s: float
    people: tuple[Person, ...] = ()
    flow: Flow | None = None
    features: ImageFeatures | None = None
    gain: float = 1.0
    hands: tuple[HandKeypoints, ...] = ()


@dataclass(frozen=True, eq=False)
class Target:
    """Somebody to look for. `identity` is the one to keep to, or None if this camera has not found them yet.

    `expected` is (joint, xy): where the 3D estimate puts them. `disagrees` says that the last detection was far from
    there, so the crop should be taken from `expected` instead.
    """

    identity: int | None = None
    expected: Array | None = None
    disagrees: bool = False


@dataclass(frozen=True, eq=False)
class ArmsTarget:
    """The `person` with that number, whose fingers are wanted. `identity` is as in `Target`.

    `arms` (side, part, xy) is where the 3D estimate puts the joints of `body.hands.skeleton.ARMS`.
    `lengths_px` (side,) is how long each hand would look if seen flat on, or 0 if it is not to be looked at.
    """

    person: int
    identity: int | None
    arms: Array
    lengths_px: Array


class Others(StrEnum):
    """Who is wanted besides the targets. Each costs a run of the network a frame."""

    NEAR = "near"  # those who come so near to a target that they might be taken for them
    MOVING = "moving"  # anybody whose movement gives them away, which costs nothing while there is nobody
    ALL = "all"  # the person finder searches for them too


@dataclass(frozen=True, eq=False)
class Hint:
    """Where one camera should look next. While none of the `targets` is found, everybody in view is wanted.

    `people` is how many are to be captured. `describe` asks for `ImageFeatures` once.
    `is_hurried` says that frames are being skipped, so others are searched for less often.
    """

    targets: tuple[Target, ...] = ()
    others: Others = Others.ALL
    people: int = 1
    describe: Detail | None = None
    is_hurried: bool = False
    hands: tuple[ArmsTarget, ...] = ()
