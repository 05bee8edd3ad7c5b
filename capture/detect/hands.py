"""Finds fingers in one camera's frames, in crops that the 3D arms call for. There is no search for palms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from body.hands.skeleton import ARM_WRIST, ARMS, WRIST, HandKeypoints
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
    wrist_sd: float = 0.5  # of the arm's wrist, when it helps to tell which hand this is
    recrop_share: float = 0.15  # a hand that calls for a crop this different is estimated again in that crop
    # With this share of its landmarks in the other's outline, a hand is hidden by it or is a misreading of it.
    covered_share: float = 0.7
    furthest_wrist: float = 1.3  # from the arm's, which can be that far wrong; beyond, it is somebody else's hand
    sizes: tuple[float, float] = (0.5, 2.6)  # the sides of crops that a hand can call for
    memory_s: float = 0.35  # a hand's last crop is tried first for this long
    # A first crop has this side, and its centre this far beyond the wrist if the forearm is seen from the side.
    first_side: float = 1.5
    first_reach: float = 0.4
    averages_mirror: bool = False


THOROUGH = HandDetectorOptions(most_runs=9, recrop_share=0.08, averages_mirror=True)


@dataclass(frozen=True, eq=False)
class _Sighted:
    """A hand as it was found at `time_s`, when the arm's wrist was at `wrist` (xy,)."""

    time_s: float
    hand: HandEstimate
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
            sides = np.flatnonzero(target.lengths_px).tolist()
            hands = {side: hand for side in sides if (hand := self._find(rgb, time_s, target, arms, side))}
            covered = [
                side
                for side in (hands if len(hands) == 2 else ())
                if _share_within(hands[side].points, hands[1 - side].points) >= self._options.covered_share
            ]
            if covered:
                del hands[min(covered, key=lambda side: hands[side].presence * hands[side].handedness(side))]
            for side, hand in hands.items():
                found.append(HandKeypoints(side, hand.points, hand.depths))
                self._last[target.person, side] = _Sighted(time_s, hand, arms[side, ARM_WRIST])
        return tuple(found)

    def _find(self, rgb: Pyramid, time_s: float, target: ArmsTarget, arms: Array, side: int) -> HandEstimate | None:
        options = self._options
        length_px = target.lengths_px[side]
        last = self._last.get((target.person, side))
        last = last if last and abs(time_s - last.time_s) <= options.memory_s else None
        wrists = np.array([arms[:, ARM_WRIST], target.arms[:, ARM_WRIST], np.full((2, 2), np.nan)])
        wrists[2, side] = last.hand.points[WRIST] if last else np.nan
        starts = self._first_crops(last, target, arms, side)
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

    def _first_crops(self, last: _Sighted | None, target: ArmsTarget, arms: Array, side: int) -> Iterator[Crop]:
        """The likeliest first: the last one, moved with the wrist or not; towards the knuckles; along the forearm."""
        options = self._options
        if last:
            crop = last.hand.next_crop
            x, y = crop.centre + arms[side, ARM_WRIST] - last.wrist
            yield replace(crop, x=x, y=y)
            if math.hypot(x - crop.x, y - crop.y) > options.recrop_share * crop.side:
                yield crop
        length_px = target.lengths_px[side]
        for _, elbow, wrist, index, pinky in (arms[side], target.arms[side]):
            for ahead in (index + pinky - 2 * wrist, 0.75 * (wrist - elbow)):  # each is about a hand long
                if is_known(ahead):
                    x, y = wrist + options.first_reach * unit(ahead) * min(length(ahead), length_px)
                    yield Crop(x, y, options.first_side * length_px, math.atan2(ahead[0], -ahead[1]))

    def _is_theirs(self, hand: HandEstimate, rgb: Pyramid, side: int, wrists: Array, length_px: float) -> bool:
        """Whether it is a hand, of that side and size, and mostly in the picture.

        `wrists` (guess, side, xy) are where each may be. Their odds on the side multiply the network's.
        """
        options = self._options
        distances = np.fmin.reduce(length(wrists - hand.points[WRIST]), initial=2 * options.furthest_wrist * length_px)
        own, other = distances[[side, 1 - side]] / length_px
        handedness = np.clip(hand.handedness(side), 0.02, 0.98)
        log_odds = math.log(handedness / (1 - handedness)) + (min(other, 1) ** 2 - own**2) / (2 * options.wrist_sd**2)
        return bool(
            hand.presence >= options.least_presence
            and log_odds > 0
            and own < options.furthest_wrist
            and options.sizes[0] < hand.next_crop.side / length_px < options.sizes[1]
            and is_inside(hand.points, rgb).mean() > 0.5
        )


def _share_within(points: Array, others: Array) -> float:
    """The share of `points` (landmark, xy) that lie in the convex hull of `others`."""
    hull = cv2.convexHull(others.astype(np.float32))
    return float(np.mean([cv2.pointPolygonTest(hull, point, False) >= 0 for point in points.tolist()]))


def _detected_arms(target: ArmsTarget, people: Sequence[Person]) -> Array:
    """(side, part, xy): that person's arms, with their sides as the 3D estimate has them; or else the expected ones."""
    person = next((each for each in people if each.identity == target.identity), None)
    if person is None:
        return target.arms
    arms = person.points[ARMS]
    straight, swapped = (nan_quantile(length(each - target.arms).ravel()) for each in (arms, arms[::-1]))
    arms = arms[::-1] if swapped < straight else arms
    return np.where(is_known(arms[:, ARM_WRIST])[:, None, None], arms, target.arms)
