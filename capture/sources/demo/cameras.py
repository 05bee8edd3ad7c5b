"""Virtual cameras that film the built-in performers."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from threading import Event

import numpy as np

from body.bones import AVERAGE_HEIGHT_M
from body.hands.model import LENGTH_M, HandShape
from body.synthetic.gestures import gesture_angles, hands_on
from body.synthetic.performer import perform, perform_in
from body.synthetic.troupe import Troupe
from calib.geometry.camera import Camera, Intrinsics, Rig
from capture.image.picture import Image, Picture
from capture.sources.demo.figure import draw_figures
from capture.sources.demo.scenery import draw_room
from capture.sources.source import Frame, Source
from stereomocap_base.arrays import Array
from stereomocap_base.wording import camera_letter

FRAME_RATE = 30
# Each camera's focal length as a factor on the usual guess, its centre in metres, and its clock offset in seconds.
# Like real cameras, they have unequal lenses, and shutters that are not locked together.
PLACES = (
    (1.04, (-1.7, -3.5, 1.3), 0.0),
    (0.96, (1.8, -3.2, 1.55), 0.012),
    (1.0, (3.7, 0.4, 1.2), 0.021),
    (0.93, (-3.7, -0.2, 1.7), 0.006),
    (0.98, (2.2, 2.8, 1.8), 0.027),
    (1.02, (-2.5, 2.7, 1.1), 0.016),
)
# Each performer's height as a share of the first one's. As the first also starts in front, they look the largest.
HEIGHT_SHARES = (1.0, 0.92, 0.96, 0.88)
# Fingers need larger pictures, and time to find them in.
FINGER_SIZE_FACTOR = 2
FINGER_FRAME_RATE = 15


@dataclass(frozen=True)
class Demo:
    """The whole scene. The tracker is given only its pictures; the rest is the truth to check a result against.

    `height_m` is that of the first of the `people`. With `hands` they have fingers, which make gestures, and the
    pictures are larger than `size` and fewer.
    """

    seed: int = 0
    height_m: float = 1.75
    size: tuple[int, int] = (960, 540)
    cameras: int = 2
    people: int = 1
    hands: bool = False

    @property
    def picture_size(self) -> tuple[int, int]:
        factor = FINGER_SIZE_FACTOR if self.hands else 1
        return factor * self.size[0], factor * self.size[1]

    @property
    def rig(self) -> Rig:
        lens = Intrinsics.guess(self.picture_size)
        target = np.array([0.0, 0.0, 1.0])
        return tuple(
            replace(Camera.looking_at(lens.with_focal_scale(scale), np.array(centre), target), offset_s=offset_s)
            for scale, centre, offset_s in PLACES[: self.cameras]
        )

    @property
    def heights_m(self) -> tuple[float, ...]:
        return tuple(share * self.height_m for share in HEIGHT_SHARES[: self.people])

    def truth(self, time_s: Array, performer: int = 0) -> Array:
        """One performer's joints (frame, joint, xyz) at times on the first camera's clock."""
        if self.people == 1:
            return perform(time_s, self.seed, self.heights_m[performer])
        return perform_in(self._troupe, performer, time_s, self.heights_m[performer])

    def truths(self, time_s: Array) -> Array:
        """Everybody's, as (performer, frame, joint, xyz)."""
        return np.array([self.truth(time_s, performer) for performer in range(self.people)])

    def hand_truth(self, time_s: Array, performer: int = 0) -> Array:
        """One performer's hands, as (frame, side, landmark, xyz)."""
        shape = HandShape.of_length(LENGTH_M * self.heights_m[performer] / AVERAGE_HEIGHT_M)
        return hands_on(self.truth(time_s, performer), gesture_angles(time_s), shape)

    def sources(self, duration_s: float | None = None) -> list["VirtualCamera"]:
        """Every camera. With no duration they never end."""
        return [VirtualCamera(self, index, duration_s) for index in range(self.cameras)]

    @cached_property
    def _troupe(self) -> Troupe:
        return Troupe(self.people, self.seed, onlookers=[centre[:2] for _, centre, _ in PLACES[:2]])


class VirtualCamera(Source):
    recorded = True

    def __init__(self, demo: Demo, index: int, duration_s: float | None = None) -> None:
        self.name = f"Demo camera {camera_letter(index)}"
        self._demo = demo
        self._camera = demo.rig[index]
        self._duration_s = duration_s

    def frames(self, stop: Event) -> Iterator[Frame]:
        background = draw_room(self._camera)
        rate = FINGER_FRAME_RATE if self._demo.hands else FRAME_RATE
        for second in itertools.count():
            times_s = second + np.arange(rate) / rate
            true_s = times_s + self._camera.offset_s
            poses = self._demo.truths(true_s).swapaxes(0, 1)
            hands = [self._demo.hand_truth(true_s, each) for each in range(self._demo.people) if self._demo.hands]
            for frame, (time_s, people) in enumerate(zip(times_s, poses, strict=True)):
                if stop.is_set() or (self._duration_s is not None and time_s >= self._duration_s):
                    return
                drawing = cache(partial(self._drawn, background, people, [own[frame] for own in hands]))
                yield Frame(float(time_s), Picture("rgb", drawing, self._demo.picture_size, self.orientation))

    def _drawn(self, background: Image, people: Array, hands: list[Array]) -> Image:
        picture = background.copy()
        draw_figures(picture, self._camera, people, hands)
        return picture
