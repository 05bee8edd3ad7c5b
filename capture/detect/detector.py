"""Follows people through one camera's frames, with the crop of each taken from the frame before."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from body.keypoints import Person
from body.skeleton import BODY, NOSE, TORSO
from capture.detect.models.pose_model import Estimate, PoseModel
from capture.detect.models.weights import LANDMARKS, ModelChoice, locate
from capture.detection import Detection, Hint
from capture.image.crop import Crop, crop_difference, search_views
from capture.image.exposure import AutoGain, gains_to_try
from capture.image.picture import Image
from capture.image.pyramid import Pyramid
from stereomocap_base.arrays import Array, nan_to_zero
from stereomocap_base.errors import Notify, say_on_stderr
from stereomocap_base.vectors import length

HEAD_AND_TRUNK = np.array([NOSE, *BODY.pair("ear", "shoulder", "hip")])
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
    # Somebody already followed is kept down to this quality.
    least_quality: float = 0.25
    # Under this the crop may be trapped on a wrong pose, so the person finder proposes another.
    doubtful_quality: float = 0.6
    # A pose that calls for a crop shifted or scaled by this share of its side is estimated again in that crop.
    recrop_share: float = 0.08
    # Heads and trunks nearer than this share of the crop's side are one person's.
    same_person_share: float = 0.06
    # Somebody found this soon, and this near (as a share of the crop's side) to a person lost, is that person.
    memory_s: float = 0.5
    return_share: float = 0.15
    # How much quality an estimate loses for lying a whole `return_share` from where the 3D estimate expects it.
    disagreement_penalty: float = 0.15
    # An estimate whose joints are on average this share of the crop from where they are expected has failed.
    far_share: float = 0.05
    # A crop has slid onto somebody else if the trunk jumps further than this share of its side, plus so many sides a
    # second, and the pose changes by this share too. A bumped camera makes the person jump in the same pose.
    jump_share: float = 0.06
    jump_share_per_s: float = 2.0
    changed_share: float = 0.04


@dataclass(eq=False)
class _Track:
    """One person in one camera: their latest estimate, and when it was made."""

    identity: int
    estimate: Estimate
    seen_s: float


class Detector:
    """Turns one camera's frames, in order, into detections."""

    def __init__(self, model: PoseModel, camera: int = 0, options: DetectorOptions | None = None) -> None:
        self._model = model
        self._camera = camera
        self._options = options or DetectorOptions()
        self._tracks: list[_Track] = []
        self._identities = itertools.count()
        self._searches = itertools.count()
        self._searched_s = -math.inf
        self._checked_s = -math.inf
        self._previous_s = -math.inf
        self._shape: tuple[int, ...] = ()
        self._precomputed: dict[tuple[Pyramid, Crop], Estimate | None] = {}
        self._auto_gain = AutoGain()

    def precompute(self, rgb: Pyramid) -> None:
        """Does the slow part of the next `detect` before its hint is known: no hint changes the first crops."""
        rgb.gain = self._auto_gain.gain
        crops = (track.estimate.next_crop for track in self._tracks if self._is_latest(track))
        self._precomputed = {(rgb, crop): self._estimate(rgb, crop) for crop in crops}

    def detect(self, image: Image | Pyramid, time_s: float, hint: Hint = NO_HINT) -> Detection:
        """Sets the gain of `image`, if that is a pyramid."""
        rgb = Pyramid.of(image)
        rgb.gain = self._auto_gain.gain
        is_first = rgb.shape != self._shape
        self._shape = rgb.shape
        if is_first:
            self._tracks = []
        memory_s = self._options.memory_s
        self._tracks = [track for track in self._tracks if time_s - track.seen_s <= memory_s or self._is_latest(track)]

        followed = self._follow(rgb, time_s, hint) if hint.follow is not None else None
        if followed:
            self._tracks = [followed]
        elif is_first:
            self._search_first(rgb, time_s)
        else:
            self._advance_tracks(rgb, time_s, excluded=hint.follow)
            self._search(rgb, time_s, self._views_to_search(rgb, time_s, hint.is_hurried))
        self._previous_s = time_s
        people = self._people(rgb, time_s)
        self._auto_gain.update(rgb, people[0].points if people else None)
        return Detection(self._camera, time_s, people, gain=rgb.gain)

    def detect_still(self, image: Image) -> tuple[Person, ...]:
        """Everybody in a picture that has no frame before it, however small or rotated."""
        rgb = Pyramid.of(image)
        self._tracks = []
        self._search_at_any_gain(rgb, 0.0, search_views(rgb.shape[1], rgb.shape[0]))
        return self._people(rgb, 0.0)

    def _is_latest(self, track: _Track) -> bool:
        """Whether the person was seen in the previous frame."""
        return track.seen_s == self._previous_s

    def _follow(self, rgb: Pyramid, time_s: float, hint: Hint) -> _Track | None:
        """The person whom the tracker asks for, from their last crop or from where it expects them."""
        assert hint.follow is not None
        track = next((each for each in self._tracks if each.identity == hint.follow), None)
        estimate = self._next_estimate(rgb, time_s, track) if track else None
        if hint.expected is not None and (estimate is None or hint.disagrees):
            crop = self._model.crop_around(hint.expected)
            guided = self._model.estimate(rgb, crop) if crop else None
            if crop and hint.disagrees and crop.angle and self._is_far(guided, hint.expected, crop):
                # The network can fail, with confidence, in a crop that is rotated to follow a leaning trunk.
                upright = self._model.estimate(rgb, replace(crop, angle=0.0))
                guided = guided if self._is_far(upright, hint.expected, crop) else upright
            if crop and guided and _distance(guided.points, hint.expected, crop) < self._options.return_share:
                if estimate:
                    scores = [self._score(each, hint.expected, crop) for each in (estimate, guided)]
                    estimate = guided if scores[1] > scores[0] else estimate
                elif guided.quality >= self._options.least_new_quality:
                    estimate = guided
        return _Track(hint.follow, estimate, time_s) if estimate else None

    def _is_far(self, estimate: Estimate | None, expected: Array, crop: Crop) -> bool:
        distance = np.nanmean(np.linalg.norm(estimate.points - expected, axis=1)) if estimate else math.inf
        return bool(distance > self._options.far_share * crop.side)

    def _score(self, estimate: Estimate, expected: Array, crop: Crop) -> float:
        distance = np.nanmean(np.linalg.norm(estimate.points - expected, axis=1)) / crop.side
        return float(estimate.quality - self._options.disagreement_penalty * distance / self._options.return_share)

    def _advance_tracks(self, rgb: Pyramid, time_s: float, excluded: int | None) -> None:
        """Finds again everybody seen in the previous frame. If two crops slid onto one person, the older stays."""
        for track in self._tracks:
            if track.identity != excluded and self._is_latest(track):
                estimate = self._next_estimate(rgb, time_s, track)
                if estimate and not self._duplicate_of(estimate, time_s):
                    track.estimate = estimate
                    track.seen_s = time_s

    def _next_estimate(self, rgb: Pyramid, time_s: float, track: _Track) -> Estimate | None:
        """The person in this frame, starting from their last crop; None if they are lost."""
        options = self._options
        last = track.estimate
        estimate = self._refine_crop(rgb, last.next_crop, runs=2)
        is_doubtful = estimate is None or estimate.quality < options.doubtful_quality
        if is_doubtful and time_s - self._checked_s >= options.search_every_s:
            self._checked_s = time_s
            proposals = self._model.propose(rgb, Crop(last.next_crop.x, last.next_crop.y, last.next_crop.side))
            nearest = min(proposals, key=lambda crop: crop_difference(crop, last.next_crop), default=None)
            second = self._refine_crop(rgb, nearest, runs=2) if nearest else None
            if second and _distance(second.points, last.points, last.next_crop) < options.return_share:
                estimate = second if estimate is None or second.quality > estimate.quality else estimate
        is_good = estimate and estimate.quality >= options.least_quality
        return estimate if estimate and is_good and not self._has_jumped(track, estimate, time_s) else None

    def _has_jumped(self, track: _Track, estimate: Estimate, time_s: float) -> bool:
        """Whether the crop has slid onto somebody else."""
        options = self._options
        last = track.estimate
        steps = (estimate.points - last.points) / last.next_crop.side
        shift = nan_to_zero(steps[TORSO]).mean(0)
        if length(shift) < options.jump_share + options.jump_share_per_s * (time_s - track.seen_s):
            return False
        return bool(np.nanmedian(length(steps - shift)) > options.changed_share)

    def _refine_crop(self, rgb: Pyramid, crop: Crop, runs: int) -> Estimate | None:
        """The best estimate of up to `runs`, each in the crop that the one before called for."""
        best = None
        for _ in range(runs):
            estimate = self._estimate(rgb, crop)
            if estimate is None:
                break
            best = estimate if best is None or estimate.quality > best.quality else best
            if crop_difference(crop, estimate.next_crop) < self._options.recrop_share:
                break
            crop = estimate.next_crop
        return best

    def _estimate(self, rgb: Pyramid, crop: Crop) -> Estimate | None:
        if (rgb, crop) in self._precomputed:
            return self._precomputed[rgb, crop]
        return self._model.estimate(rgb, crop) if crop.side >= 1 else None

    def _search_first(self, rgb: Pyramid, time_s: float) -> None:
        """Searches the large upright views and, if nobody is in those, the rotated ones for somebody lying down."""
        views = [view for view in search_views(rgb.shape[1], rgb.shape[0]) if view.side >= min(rgb.shape[:2])]
        self._search_at_any_gain(rgb, time_s, [view for view in views if view.angle == 0])
        if not self._present(time_s):
            self._search_at_any_gain(rgb, time_s, [view for view in views if view.angle != 0])
        self._auto_gain = AutoGain(rgb.gain)

    def _search_at_any_gain(self, rgb: Pyramid, time_s: float, views: list[Crop]) -> None:
        """Leaves `rgb` at the gain that showed somebody, or else at the least."""
        gains = gains_to_try(rgb)
        for gain in gains:
            rgb.gain = gain
            self._search(rgb, time_s, views)
            if self._present(time_s):
                return
        rgb.gain = gains[0]

    def _views_to_search(self, rgb: Pyramid, time_s: float, is_hurried: bool) -> list[Crop]:
        whole, *parts = search_views(rgb.shape[1], rgb.shape[0])
        if not self._present(time_s) and not is_hurried:
            return [whole, parts[next(self._searches) % len(parts)]]
        every_s = self._options.hurried_search_every_s if is_hurried else self._options.search_every_s
        if self._present(time_s) and time_s - self._searched_s < every_s:
            return []
        search, is_part = divmod(next(self._searches), 2)
        return [parts[search % len(parts)] if is_part else whole]

    def _search(self, rgb: Pyramid, time_s: float, views: list[Crop]) -> None:
        options = self._options
        for view in views:
            self._searched_s = time_s
            for crop in self._model.propose(rgb, view)[: options.most_people + 1]:
                present = self._present(time_s)
                if any(crop_difference(crop, each.estimate.next_crop) < options.return_share for each in present):
                    continue
                estimate = self._refine_crop(rgb, crop, runs=3)
                if estimate and estimate.quality >= options.least_new_quality:
                    self._add_or_match(estimate, time_s, rgb)

    def _add_or_match(self, estimate: Estimate, time_s: float, rgb: Pyramid) -> None:
        """Gives a new estimate to the track that it duplicates, or to a lost one nearby, or else to a new track."""
        options = self._options
        if duplicate := self._duplicate_of(estimate, time_s):
            duplicate.estimate = max(duplicate.estimate, estimate, key=lambda each: each.quality)
            return
        for lost in self._tracks:
            distance = _distance(estimate.points, lost.estimate.points, estimate.next_crop)
            if lost.seen_s != time_s and distance < options.return_share:
                lost.estimate = estimate
                lost.seen_s = time_s
                break
        else:
            self._tracks.append(_Track(next(self._identities), estimate, time_s))
        for surplus in self._by_prominence(rgb, time_s)[options.most_people :]:
            self._tracks.remove(surplus)

    def _duplicate_of(self, estimate: Estimate, time_s: float) -> _Track | None:
        for other in self._present(time_s):
            smaller = min(estimate.next_crop, other.estimate.next_crop, key=lambda crop: crop.side)
            if _distance(estimate.points, other.estimate.points, smaller) < self._options.same_person_share:
                return other
        return None

    def _present(self, time_s: float) -> list[_Track]:
        return [track for track in self._tracks if track.seen_s == time_s]

    def _by_prominence(self, rgb: Pyramid, time_s: float) -> list[_Track]:
        return sorted(self._present(time_s), key=lambda each: -each.estimate.next_crop.side * each.estimate.quality)

    def _people(self, rgb: Pyramid, time_s: float) -> tuple[Person, ...]:
        return tuple(each.estimate.person(rgb, each.identity) for each in self._by_prominence(rgb, time_s))


def _distance(a: Array, b: Array, crop: Crop) -> float:
    """The median distance between two poses' heads and trunks, as a share of the crop's side."""
    distances = np.linalg.norm(a[HEAD_AND_TRUNK] - b[HEAD_AND_TRUNK], axis=1)
    known = distances[np.isfinite(distances)]
    return float(np.median(known)) / max(crop.side, 1) if len(known) else math.inf


def load_model(choice: ModelChoice, notify: Notify = say_on_stderr) -> PoseModel:
    """The chosen pose model. Its module is imported only now, because importing OpenVINO is slow."""
    if choice.name not in LANDMARKS:
        from capture.detect.models.rtmpose import RTMPose

        return RTMPose(locate(choice, notify))
    from capture.detect.models.blazepose import BlazePose

    return BlazePose(locate(choice, notify))
