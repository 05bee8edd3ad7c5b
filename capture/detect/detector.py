"""Follows people through one camera's frames, with the crop of each taken from the frame before."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from body.keypoints import Person
from body.skeleton import BODY, TORSO
from capture.detect.models.pose_model import Estimate, PoseModel
from capture.detection import Detection, Hint
from capture.image.crop import Crop, misfit, search_views
from capture.image.picture import Image
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array, nan_to_zero
from stereomocap_base.vectors import length

CORE = np.array([0, *BODY.pair("ear", "shoulder", "hip")])
NO_HINT = Hint()


@dataclass(frozen=True)
class DetectorOptions:
    # Each person costs one run of the network a frame.
    most_people: int = 3
    # While somebody is in view, a search for others this often costs a sixth of the time at 30 fps.
    search_every_s: float = 0.2
    # When frames are being skipped, the person already in view matters more.
    hurried_search_every_s: float = 1.0
    # Coat stands and posters score under this, and people over it.
    least_new_quality: float = 0.55
    # Somebody already followed is given the benefit of the doubt, down to this.
    least_quality: float = 0.25
    # Under this the crop may be trapped on a wrong pose, so the first stage is asked for a second opinion.
    doubtful_quality: float = 0.6
    # A pose that calls for a crop shifted or scaled by this share of its side is estimated again in that crop.
    recrop_share: float = 0.08
    # Heads and trunks nearer than this share of the crop's side are one person's.
    same_person_share: float = 0.06
    # Somebody found this soon, and this near (as a share of the crop's side) to a person lost, is that person.
    memory_s: float = 0.5
    return_share: float = 0.15
    # How much quality an estimate loses for lying a whole `return_share` from where the 3D estimate expects it.
    agreement_worth: float = 0.15
    # An estimate whose joints are on average this share of the crop from where they are expected has gone astray.
    astray_share: float = 0.05
    # A crop has slid onto somebody else if the trunk leaps further than this share of its side, plus so many sides a
    # second, and the pose changes by this share too. A knocked camera makes a leap of the same pose.
    leap_share: float = 0.06
    leap_share_s: float = 2.0
    changed_share: float = 0.04


@dataclass(eq=False)
class _Subject:
    identity: int
    estimate: Estimate
    seen_s: float


class Detector:
    """Turns one camera's frames, in order, into detections."""

    def __init__(self, model: PoseModel, camera: int = 0, options: DetectorOptions | None = None) -> None:
        self._model = model
        self._camera = camera
        self._options = options or DetectorOptions()
        self._subjects: list[_Subject] = []
        self._identities = itertools.count()
        self._searches = itertools.count()
        self._searched_s = self._checked_s = self._previous_s = -math.inf
        self._shape: tuple[int, ...] = ()
        self._anticipated: dict[tuple[Pyramid, Crop], Estimate | None] = {}

    def anticipate(self, rgb: Pyramid) -> None:
        """Does the slow part of the next `detect` before its hint is known: no hint changes the first crops."""
        crops = (subject.estimate.next_crop for subject in self._subjects if self._is_latest(subject))
        self._anticipated = {(rgb, crop): self._estimate(rgb, crop) for crop in crops}

    def detect(self, image: Image | Pyramid, time_s: float, hint: Hint = NO_HINT) -> Detection:
        rgb = Pyramid.of(image)
        is_first = rgb.shape != self._shape
        self._shape = rgb.shape
        remembered = [s for s in self._subjects if time_s - s.seen_s <= self._options.memory_s or self._is_latest(s)]
        self._subjects = [] if is_first else remembered

        followed = self._follow(rgb, time_s, hint) if hint.follow is not None else None
        if followed:
            self._subjects = [followed]
        else:
            self._keep_up(rgb, time_s, but=hint.follow)
            self._search(rgb, time_s, self._views_to_search(rgb, time_s, is_first, hint.is_hurried))
        self._previous_s = time_s
        return Detection(self._camera, time_s, self._people(rgb, time_s))

    def detect_still(self, image: Image) -> tuple[Person, ...]:
        """Everybody in a picture that has no frame before it, however small or turned."""
        rgb = Pyramid.of(image)
        self._subjects = []
        self._search(rgb, 0.0, search_views(rgb.shape[1], rgb.shape[0]))
        return self._people(rgb, 0.0)

    def _is_latest(self, subject: _Subject) -> bool:
        return subject.seen_s == self._previous_s

    def _follow(self, rgb: Pyramid, time_s: float, hint: Hint) -> _Subject | None:
        """The person whom the tracker asks for, from their last crop or from where it expects them."""
        assert hint.follow is not None
        subject = next((s for s in self._subjects if s.identity == hint.follow), None)
        estimate = self._continue(rgb, time_s, subject) if subject else None
        if hint.expected is not None and (estimate is None or hint.disagrees):
            crop = self._model.crop_around(hint.expected)
            steered = self._model.estimate(rgb, crop) if crop else None
            if crop and hint.disagrees and crop.angle and self._is_astray(steered, hint.expected, crop):
                # The network can fail, with confidence, in a crop that is turned to follow a leaning trunk.
                upright = self._model.estimate(rgb, replace(crop, angle=0.0))
                steered = steered if self._is_astray(upright, hint.expected, crop) else upright
            if crop and steered and _apart(steered.points, hint.expected, crop) < self._options.return_share:
                if estimate:
                    merits = [self._merit(each, hint.expected, crop) for each in (estimate, steered)]
                    estimate = steered if merits[1] > merits[0] else estimate
                elif steered.quality >= self._options.least_new_quality:
                    estimate = steered
        return _Subject(hint.follow, estimate, time_s) if estimate else None

    def _is_astray(self, estimate: Estimate | None, expected: Array, crop: Crop) -> bool:
        distance = np.nanmean(np.linalg.norm(estimate.points - expected, axis=1)) if estimate else math.inf
        return bool(distance > self._options.astray_share * crop.side)

    def _merit(self, estimate: Estimate, expected: Array, crop: Crop) -> float:
        distance = np.nanmean(np.linalg.norm(estimate.points - expected, axis=1)) / crop.side
        return float(estimate.quality - self._options.agreement_worth * distance / self._options.return_share)

    def _keep_up(self, rgb: Pyramid, time_s: float, but: int | None) -> None:
        """Moves on everybody seen in the previous frame. Of two crops that slid onto one person, the older stays."""
        for subject in self._subjects:
            if subject.identity != but and self._is_latest(subject):
                estimate = self._continue(rgb, time_s, subject)
                if estimate and not self._twin_of(estimate, time_s):
                    subject.estimate = estimate
                    subject.seen_s = time_s

    def _continue(self, rgb: Pyramid, time_s: float, subject: _Subject) -> Estimate | None:
        options = self._options
        last = subject.estimate
        estimate = self._settle(rgb, last.next_crop, runs=2)
        is_doubtful = estimate is None or estimate.quality < options.doubtful_quality
        if is_doubtful and time_s - self._checked_s >= options.search_every_s:
            self._checked_s = time_s
            proposals = self._model.propose(rgb, Crop(last.next_crop.x, last.next_crop.y, last.next_crop.side))
            nearest = min(proposals, key=lambda crop: misfit(crop, last.next_crop), default=None)
            second = self._settle(rgb, nearest, runs=2) if nearest else None
            if second and _apart(second.points, last.points, last.next_crop) < options.return_share:
                estimate = second if estimate is None or second.quality > estimate.quality else estimate
        is_good = estimate and estimate.quality >= options.least_quality
        return estimate if estimate and is_good and not self._has_leapt(subject, estimate, time_s) else None

    def _has_leapt(self, subject: _Subject, estimate: Estimate, time_s: float) -> bool:
        options = self._options
        last = subject.estimate
        steps = (estimate.points - last.points) / last.next_crop.side
        shift = nan_to_zero(steps[TORSO]).mean(0)
        if length(shift) < options.leap_share + options.leap_share_s * (time_s - subject.seen_s):
            return False
        return bool(np.nanmedian(length(steps - shift)) > options.changed_share)

    def _settle(self, rgb: Pyramid, crop: Crop, runs: int) -> Estimate | None:
        """The best estimate of up to `runs`, each in the crop that the one before called for."""
        best = None
        for _ in range(runs):
            estimate = self._estimate(rgb, crop)
            if estimate is None:
                break
            best = estimate if best is None or estimate.quality > best.quality else best
            if misfit(crop, estimate.next_crop) < self._options.recrop_share:
                break
            crop = estimate.next_crop
        return best

    def _estimate(self, rgb: Pyramid, crop: Crop) -> Estimate | None:
        if (rgb, crop) in self._anticipated:
            return self._anticipated[rgb, crop]
        return self._model.estimate(rgb, crop) if crop.side >= 1 else None

    def _views_to_search(self, rgb: Pyramid, time_s: float, is_first: bool, is_hurried: bool) -> list[Crop]:
        whole, *parts = search_views(rgb.shape[1], rgb.shape[0])
        if is_first:
            return [whole, *(view for view in parts if view.angle == 0 and view.side >= min(rgb.shape[:2]))]
        if not self._present(time_s) and not is_hurried:
            return [whole, parts[next(self._searches) % len(parts)]]
        every_s = self._options.hurried_search_every_s if is_hurried else self._options.search_every_s
        if self._present(time_s) and time_s - self._searched_s < every_s:
            return []
        turn, is_part = divmod(next(self._searches), 2)
        return [parts[turn % len(parts)] if is_part else whole]

    def _search(self, rgb: Pyramid, time_s: float, views: list[Crop]) -> None:
        options = self._options
        for view in views:
            self._searched_s = time_s
            for crop in self._model.propose(rgb, view)[: options.most_people + 1]:
                present = self._present(time_s)
                if any(misfit(crop, s.estimate.next_crop) < options.return_share for s in present):
                    continue
                estimate = self._settle(rgb, crop, runs=3)
                if estimate and estimate.quality >= options.least_new_quality:
                    self._admit(estimate, time_s, rgb)

    def _admit(self, estimate: Estimate, time_s: float, rgb: Pyramid) -> None:
        options = self._options
        if twin := self._twin_of(estimate, time_s):
            twin.estimate = max(twin.estimate, estimate, key=lambda each: each.quality)
            return
        for lost in self._subjects:
            apart = _apart(estimate.points, lost.estimate.points, estimate.next_crop)
            if lost.seen_s != time_s and apart < options.return_share:
                lost.estimate = estimate
                lost.seen_s = time_s
                break
        else:
            self._subjects.append(_Subject(next(self._identities), estimate, time_s))
        for crowded_out in self._by_prominence(rgb, time_s)[options.most_people :]:
            self._subjects.remove(crowded_out)

    def _twin_of(self, estimate: Estimate, time_s: float) -> _Subject | None:
        for other in self._present(time_s):
            smaller = min(estimate.next_crop, other.estimate.next_crop, key=lambda crop: crop.side)
            if _apart(estimate.points, other.estimate.points, smaller) < self._options.same_person_share:
                return other
        return None

    def _present(self, time_s: float) -> list[_Subject]:
        return [subject for subject in self._subjects if subject.seen_s == time_s]

    def _by_prominence(self, rgb: Pyramid, time_s: float) -> list[_Subject]:
        return sorted(self._present(time_s), key=lambda s: -s.estimate.next_crop.side * s.estimate.quality)

    def _people(self, rgb: Pyramid, time_s: float) -> tuple[Person, ...]:
        return tuple(each.estimate.person(rgb, each.identity) for each in self._by_prominence(rgb, time_s))


def _apart(a: Array, b: Array, crop: Crop) -> float:
    """The median distance between two poses' heads and trunks, as a share of the crop's side."""
    distances = np.linalg.norm(a[CORE] - b[CORE], axis=1)
    known = distances[np.isfinite(distances)]
    return float(np.median(known)) / max(crop.side, 1) if len(known) else math.inf
