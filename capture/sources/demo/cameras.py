"""Two virtual cameras that film the built-in performer."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from threading import Event

import numpy as np

from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics
from capture.image.picture import Image, Picture
from capture.sources.demo.figure import draw_figure
from capture.sources.demo.scenery import draw_room
from capture.sources.source import Frame, Source
from stereomocap_base.arrays import Array

FRAME_RATE = 30


@dataclass(frozen=True)
class Demo:
    """The whole scene. The tracker is given only its pictures; the rest is the truth to check a result against."""

    seed: int = 0
    height_m: float = 1.75
    size: tuple[int, int] = (960, 540)

    @property
    def rig(self) -> tuple[Camera, Camera]:
        """Like real cameras, these have unequal lenses, and shutters that are not locked together."""
        lens = Intrinsics.guess(self.size)
        target = np.array([0.0, 0.0, 1.0])
        first = Camera.looking_at(lens.with_focal_scale(1.04), np.array([-1.7, -3.5, 1.3]), target)
        second = Camera.looking_at(lens.with_focal_scale(0.96), np.array([1.8, -3.2, 1.55]), target)
        return first, Camera(second.lens, second.rotation, second.translation, offset_s=0.012)

    def truth(self, time_s: Array) -> Array:
        """Joints (frame, joint, xyz) at times on the first camera's clock."""
        return perform(time_s, self.seed, self.height_m)

    def sources(self, duration_s: float | None = None) -> list["VirtualCamera"]:
        """Both cameras. With no duration they never end."""
        return [VirtualCamera(self, index, duration_s) for index in range(2)]


class VirtualCamera(Source):
    recorded = True

    def __init__(self, demo: Demo, index: int, duration_s: float | None = None) -> None:
        self.name = f"Demo camera {'AB'[index]}"
        self._demo = demo
        self._camera = demo.rig[index]
        self._duration_s = duration_s

    def frames(self, stop: Event) -> Iterator[Frame]:
        background = draw_room(self._camera)
        for second in itertools.count():
            times_s = second + np.arange(FRAME_RATE) / FRAME_RATE
            for time_s, points in zip(times_s, self._demo.truth(times_s + self._camera.offset_s), strict=True):
                if stop.is_set() or (self._duration_s is not None and time_s >= self._duration_s):
                    return
                drawing = cache(partial(self._drawn, background, points))
                yield Frame(float(time_s), Picture("rgb", drawing, self._demo.size, self.orientation))

    def _drawn(self, background: Image, points: Array) -> Image:
        picture = background.copy()
        draw_figure(picture, self._camera, points)
        return picture
