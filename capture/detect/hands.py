"""Finds fingers in one camera's frames, in crops that the 3D arms call for. There is no search for palms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from body.hands.skeleton import ARMS, WRIST, HandKeypoints
from body.keypoints import Person
from capture.detect.models.hand_landmarks import HandEstimate, HandModel
from capture.detect.models.pose_model import is_inside
from capture.detection import ArmsTarget
from capture.image.crop import Crop, crop_difference
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.vectors import length, unit


@dataclass(frozen=True)
class HandDetectorOptions:
    """Distances are in lengths of the hand."""

    most_runs: int = 3  # of the network, for one hand in one frame
    least_presence: float = 0.6
    least_sidedness: float = 0.3  # under this the network takes it for the other hand, and reads it inside out
    recrop_share: float = 0.15  # a hand that calls for a crop this different is estimated again in that crop
    furthest_wrist: float = 0.6  # from the arm's, beyond which it is somebody else's hand
    sizes: tuple[float, float] = (0.5, 2.6)  # the sides of crops that a hand can call for
    memory_s: float = 0.35  # a hand's last crop is tried first for this long
    # A first crop has this side, and its centre this far beyond the wrist if the forearm is seen from the side.
    first_side: float = 1.5
    first_reach: float = 0.4
    averages_mirror: bool = False


THOROUGH = HandDetectorOptions(most_runs=8, recrop_share=0.08, averages_mirror=True)


@dataclass(frozen=True, eq=False)
class _Sighted:
    """The crop that a hand called for at `time_s`, when the arm's wrist was at `wrist` (xy,)."""

    time_s: float
    crop: Crop
    wrist: Array


class HandDetector:
    def __init__(self, model: HandModel, options: HandDetectorOptions | None = None) -> None:
        self._model = model
        self._options = options or HandDetectorOptions()
        self._last: dict[tuple[int, int], _Sighted] = {}  # by person and side

    def detect(
        self, rgb: Pyramid, time_s: float, targets: Sequence[ArmsTarget], people: Sequence[Person] = ()
    ) -> tuple[HandKeypoints, ...]:
        """`people` are those found in this very frame, whose arms are newer than any prediction."""
        found = []
        for target in targets:
            arms = _detected_arms(target, people)
            for side in np.flatnonzero(target.lengths_px).tolist():
                if hand := self._find(rgb, time_s, target, arms, side):
                    found.append(HandKeypoints(side, hand.points, hand.depths))
                    self._last[target.person, side] = _Sighted(time_s, hand.next_crop, arms[side, 2])
        return tuple(found)

    def _find(self, rgb: Pyramid, time_s: float, target: ArmsTarget, arms: Array, side: int) -> HandEstimate | None:
        options = self._options
        length_px = target.lengths_px[side]
        wrists = np.array([arms[side, 2], target.arms[side, 2]])
        starts = self._first_crops(time_s, target, arms, side)
        crop = next(starts, None)
        best = None
        for _ in range(options.most_runs):
            if crop is None:
                break
            hand = self._model.estimate(rgb, crop)
            if self._is_theirs(hand, rgb, side, wrists, length_px):
                best = hand
                has_settled = crop_difference(crop, hand.next_crop) < options.recrop_share
                crop = None if has_settled else hand.next_crop
            else:
                crop = None if best else next(starts, None)
        if best and options.averages_mirror:
            second = self._model.estimate(rgb, best.next_crop, is_mirrored=True)
            if self._is_theirs(second, rgb, side, wrists, length_px):
                return replace(best, points=(best.points + second.points) / 2, depths=(best.depths + second.depths) / 2)
        return best

    def _first_crops(self, time_s: float, target: ArmsTarget, arms: Array, side: int) -> Iterator[Crop]:
        """The likeliest first: the last one, moved with the wrist; towards the knuckles; and along the forearm."""
        options = self._options
        last = self._last.get((target.person, side))
        if last and abs(time_s - last.time_s) <= options.memory_s:
            x, y = last.crop.centre + arms[side, 2] - last.wrist
            yield replace(last.crop, x=x, y=y)
        length_px = target.lengths_px[side]
        for _, elbow, wrist, index, pinky in (arms[side], target.arms[side]):
            for ahead in (index + pinky - 2 * wrist, 0.75 * (wrist - elbow)):  # each is about a hand long
                if is_known(ahead):
                    x, y = wrist + options.first_reach * unit(ahead) * min(length(ahead), length_px)
                    yield Crop(x, y, options.first_side * length_px, math.atan2(ahead[0], -ahead[1]))

    def _is_theirs(self, hand: HandEstimate, rgb: Pyramid, side: int, wrists: Array, length_px: float) -> bool:
        """Whether it is a hand, of that side and size, at one of these `wrists`, and mostly in the picture."""
        options = self._options
        return bool(
            hand.presence >= options.least_presence
            and (hand.rightness if side else 1 - hand.rightness) >= options.least_sidedness
            and length(wrists - hand.points[WRIST]).min() < options.furthest_wrist * length_px
            and options.sizes[0] < hand.next_crop.side / length_px < options.sizes[1]
            and is_inside(hand.points, rgb).mean() > 0.5
        )


def _detected_arms(target: ArmsTarget, people: Sequence[Person]) -> Array:
    """(side, part, xy): that person's arms, with their sides as the 3D estimate has them; or else the expected ones."""
    person = next((each for each in people if each.identity == target.identity), None)
    if person is None:
        return target.arms
    arms = person.points[ARMS]
    straight, swapped = (nan_quantile(length(each - target.arms).ravel()) for each in (arms, arms[::-1]))
    arms = arms[::-1] if swapped < straight else arms
    return np.where(is_known(arms[:, 2])[:, None, None], arms, target.arms)
