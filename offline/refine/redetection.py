"""Look at the videos again where live capture dropped frames or the views disagree, steered by the 3D result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from body.keypoints import KeypointTrack, Person
from body.motion import resample
from body.skeleton import BODY, LIMB_JOINTS
from calib.geometry.camera import Camera, rig_at
from capture import serialisation
from capture.detect.models.pose_model import PoseModel
from capture.image.exposure import gain_for
from capture.image.pyramid import Pyramid
from capture.take import take_files
from capture.take.reader import StoredTake, track_of
from offline.refine.problem import Progress, RefinementResult
from stereomocap_base.arrays import Array, Mask, is_known, nan_quantile
from stereomocap_base.losses import CauchyLoss
from stereomocap_base.vectors import length

SAME_FRAME_S = 1e-4


@dataclass(frozen=True)
class RedetectionOptions:
    # A frame is doubtful when this many limb joints lie further than this from the result, at the person.
    doubtful_joints: int = 2
    doubtful_m: float = 0.08
    stranger_m: float = 0.25  # a detection whose joints typically lie further than this is of somebody else
    fewest_joints: int = 4
    # A network that fails in one crop often succeeds in a slightly different one: the side's factor, and an angle.
    second_tries: tuple[tuple[float, float], ...] = ((0.87, 0.0), (1.15, 0.0), (1.0, 0.25), (1.0, -0.25))
    longest_gap_s: float = 1.0  # poses are not guessed across a longer gap in the result


class _Expectation:
    """Where the result puts the person in one camera, at some time on that camera's clock."""

    def __init__(self, camera: Camera, points: Array, others: Array, options: RedetectionOptions) -> None:
        """`others` (person, joint, xy) are everybody else's keypoints."""
        self._options = options
        self._others = others
        self.pixels = camera.project(points)
        self._metres_per_px = camera.lens.metres_per_px(camera.from_world(points))
        self.shown = np.asarray(((self.pixels >= 0) & (self.pixels < camera.lens.size)).all(1))

    def residuals_m(self, person: Person) -> Array:
        return (length(person.points - self.pixels) * self._metres_per_px)[LIMB_JOINTS]

    def doubts(self, person: Person | None) -> bool:
        return (
            person is None
            or (self.residuals_m(person) > self._options.doubtful_m).sum() >= self._options.doubtful_joints
        )

    def cost(self, person: Person | None) -> float:
        """Infinite for nobody, and for a stranger."""
        if person is None or not nan_quantile(self.residuals_m(person)) < self._options.stranger_m:
            return np.inf
        if (
            nan_quantile(length(self._others - person.points), axis=1)
            < nan_quantile(length(self.pixels - person.points))
        ).any():
            return np.inf
        return float(np.nanmean(CauchyLoss(self._options.doubtful_m).cost(self.residuals_m(person) ** 2)))


def _frame_times(take: StoredTake, camera: int, detected_s: Array) -> Array:
    """Those of every frame, detected or not. Tracking a file drops none."""
    path = take.folder / take_files.frames_name(camera)
    recorded_s = np.array(list(take_files.read_log(path, lambda line: serialisation.number(line["time"]))))
    return np.sort(np.append(detected_s, recorded_s[~_among(recorded_s, detected_s)]))


def _among(time_s: Array, others_s: Array) -> Mask:
    return np.searchsorted(others_s, time_s - SAME_FRAME_S) < np.searchsorted(others_s, time_s + SAME_FRAME_S)


def _look(
    model: PoseModel, rgb: Pyramid, expected: _Expectation, old: Person | None, options: RedetectionOptions
) -> Person | None:
    """Of the `old` detection and those in a few crops about the expected pose, the one nearest to that pose."""
    around = model.crop_around(expected.pixels)
    best = old
    if around is None:
        return old
    rgb.gain = gain_for(rgb, expected.pixels)
    first = model.estimate(rgb, around)
    fitting = first.next_crop if first else around
    for factor, angle in ((1.0, 0.0), *options.second_tries):
        if estimate := model.estimate(rgb, replace(fitting, side=fitting.side * factor, angle=fitting.angle + angle)):
            best = min(best, estimate.person(rgb), key=expected.cost)
        if not expected.doubts(best):
            break
    return best


def detect_again(
    take: StoredTake,
    camera: int,
    track: KeypointTrack,
    result: RefinementResult,
    model: Callable[[], PoseModel],
    every_frame: bool,
    progress: Progress,
    options: RedetectionOptions | None = None,
    others: Sequence[KeypointTrack] = (),
) -> tuple[KeypointTrack, int]:
    """The better track of one camera, and how many of its frames are new. `model` is called only if it is needed.

    `others` are that camera's tracks of everybody else. None of them is taken for this person.
    """
    options = options or RedetectionOptions()
    if not result.rigs[-1][1][camera].is_placed:  # nothing says where to look
        return track, 0
    time_s = _frame_times(take, camera, track.time_s)
    people: list[Person | None] = [None] * len(time_s)
    for index, points, confidence in zip(
        np.searchsorted(time_s, track.time_s), track.points, track.confidence, strict=True
    ):
        people[index] = Person(points, confidence) if is_known(points).any() else None
    at_s = time_s + result.rigs[-1][1][camera].offset_s
    motion = result.motion
    poses = resample(
        motion.time_s, motion.points, at_s.clip(motion.time_s[0], motion.time_s[-1]), options.longest_gap_s
    )
    wanted = {}
    elsewhere = np.array([each.interpolated(time_s)[0] for each in others]).reshape(-1, len(time_s), len(BODY), 2)
    for index in np.flatnonzero(is_known(poses).any(1)).tolist():
        expected = _Expectation(rig_at(result.rigs, at_s[index])[camera], poses[index], elsewhere[:, index], options)
        if expected.shown[LIMB_JOINTS].sum() >= options.fewest_joints and (
            every_frame or expected.doubts(people[index])
        ):
            wanted[index] = expected

    # A dropped frame that is not looked at says nothing, least of all that nobody was there.
    kept = _among(time_s, track.time_s)
    total = len(wanted)
    changed = 0
    for frame in take.frames(camera) if wanted else ():
        index = int(np.searchsorted(time_s, frame.time_s - SAME_FRAME_S))
        progress(f"Detecting again in camera {camera}", 1 - len(wanted) / total)
        if index in wanted and time_s[index] < frame.time_s + SAME_FRAME_S:
            old = people[index]
            people[index] = (
                _look(model(), Pyramid(frame.picture), wanted.pop(index), None if every_frame else old, options) or old
            )
            kept[index] = True
            changed = changed + (people[index] is not old)
        if not wanted:
            break
    return track_of(time_s[kept], [people[index] for index in np.flatnonzero(kept)]), changed
