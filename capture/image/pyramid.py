"""One frame at halving sizes, each made only when it is asked for.

The network sees a person 256 pixels high, so the full size is seldom needed, and half size comes straight from a
JPEG or from YUV for much less work.
"""

from dataclasses import replace
from typing import Self

import cv2
import numpy as np

from capture.image.picture import Image, Picture, halve, shrunk
from stereomocap_base.arrays import Array

# ITU-R BT.601 with limited range, as in OpenCV's conversion at full size. The last column is added.
_RGB_FROM_YUV = np.array([[1.164, 0, 1.596, -222.9], [1.164, -0.391, -0.813, 135.5], [1.164, 2.018, 0, -276.9]])


class Pyramid:
    """`shape` is that of the whole upright picture: (row, column, rgb).

    `gain` brightens the crops that are cut from it. The levels keep the picture's own pixels.
    """

    def __init__(self, picture: Picture) -> None:
        self.gain = 1.0
        self._picture = picture
        self._levels: dict[int, Image] = {}
        self.shape = (picture.size[1], picture.size[0], 3)

    @classmethod
    def of(cls, image: "Image | Self") -> Self:
        return cls(Picture.from_rgb(image)) if isinstance(image, np.ndarray) else image

    @classmethod
    def fitted(cls, picture: Picture, size: tuple[int, int]) -> Self:
        """See `Picture.fitted`."""
        return cls(picture if picture.size == size else Picture.from_rgb(picture.fitted(size)))

    def copy(self) -> Self:
        """One that outlasts the memory in which the picture arrived."""
        return type(self)(replace(self._picture, content=self._picture.data.copy()))

    def level(self, halvings: int) -> Image:
        """Pixel (x, y) of the whole is at ((x, y) + 0.5) / 2**halvings - 0.5. Raises BrokenPicture."""
        if halvings not in self._levels:
            self._levels[halvings] = self._make(halvings)
        return self._levels[halvings]

    def halvings_for(self, long_side: int) -> int:
        """The level that a picture of `long_side` is made from."""
        return int(max(self.shape[:2]) >= 2 * long_side and min(self.shape[:2]) > 1)

    def grey(self, long_side: int) -> tuple[Image, Array]:
        """No larger than `long_side`; and how many times smaller (xy) than the whole that is."""
        grey = np.asarray(cv2.cvtColor(self.level(self.halvings_for(long_side)), cv2.COLOR_RGB2GRAY), np.uint8)
        if (shrink := max(self.shape[:2]) / long_side) > 1:
            grey = shrunk(grey, shrink, self._picture.size)
        height, width = grey.shape
        return grey, np.array(self._picture.size) / (width, height)

    def _make(self, halvings: int) -> Image:
        picture = self._picture
        width, height = picture.stored_size
        if halvings == 0:
            return picture.rgb()
        if halvings == 1 and picture.encoding == "i420":
            colour = picture.data[height:].reshape(2, height // 2, width // 2)
            yuv = cv2.merge([halve(picture.data[:height]), *colour])
            return picture.orientation.apply(cv2.transform(yuv, _RGB_FROM_YUV))
        if halvings == 1 and picture.encoding == "jpeg" and 0 not in self._levels and width % 2 == height % 2 == 0:
            return picture.rgb(max(width, height) // 2)
        return halve(self.level(halvings - 1))
