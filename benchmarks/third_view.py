"""How near to MediaPipe Hands' detections in one camera do hands land that were made from two others?

The footage is four webcams round a desk, with a board's calibration, from Caliscope's tests (Mac Prible, BSD-2).
The reference is model-labelled, so its own errors are part of every figure.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import product
from benchmarks.peer_environment import run_peer
from benchmarks.scoring.hands import bone_spread_mm
from benchmarks.triangulation import triangulate
from body.hands.skeleton import LANDMARKS, landmarks_of
from body.motion import frame_interval_s, resample
from body.skeleton import SIDES
from calib.geometry.camera import Rig, rig_at
from calib.io.files import read_rig
from capture.sources.video_file import VideoFile
from capture.take.reader import StoredTake
from stereomocap_base.arrays import Array
from stereomocap_base.vectors import length

CAMERAS = 4
# The cameras' clocks differ by up to a frame, so every method is scored at the best of these shifts, in frames.
SHIFTS = np.linspace(-1, 1, 17)
WILD_PX = 30  # no larger error has a say in that choice

# Hands (frame, side, landmark, xyz) in the board's world, by the cameras that they were made from.
Results = dict[tuple[int, ...], Array]


@dataclass(frozen=True, eq=False)
class Desk:
    """`reference` is (camera, frame, side, landmark, xy)."""

    videos: list[Path]
    calibration: Path
    rig: Rig
    time_s: Array
    reference: Array

    @classmethod
    def open(cls, folder: Path) -> "Desk":
        videos = [folder / f"cam_{index}.mp4" for index in range(CAMERAS)]
        calibration = folder / "camera_array.toml"
        frames = list(VideoFile(videos[0]).frames())
        rig = read_rig(calibration, [frames[0].picture.size] * CAMERAS)
        reference = np.full((CAMERAS, len(frames), len(SIDES), LANDMARKS, 2), np.nan)
        for camera, found in enumerate(run_peer(*videos, script="peer_hands.py")["videos"]):
            for frame, hands in enumerate(found):
                for hand in sorted(hands, key=lambda each: each["score"]):  # of two with one name, the surer
                    reference[camera, frame, SIDES.index(hand["side"])] = hand["points"]
        return cls(videos, calibration, rig, np.array([frame.time_s for frame in frames]), reference)

    def triangulated(self, count: int) -> Results:
        """MediaPipe's hands from each choice of so many cameras, by the direct linear transform."""
        choices = itertools.combinations(range(CAMERAS), count)
        return {each: triangulate([self.rig[i] for i in each], self.reference[list(each)]) for each in choices}

    def ours(self, scratch: Path, jobs: int) -> dict[str, tuple[Results, float]]:
        """By stage: the hands that a camera saw, and the largest spread of a bone in millimetres."""

        def make(pair: tuple[int, ...]) -> StoredTake:
            take = scratch / "desk_{}_{}".format(*pair)
            videos = [self.videos[index] for index in pair]
            product.run("track", *videos, "--calibration", self.calibration, "--hands", "--out", take)
            product.run("refine", take)
            return StoredTake.open(take)

        takes = product.run_each(make, itertools.combinations(range(CAMERAS), 2), jobs)
        results = {}
        for stage in ("live", "refined"):
            hands = {pair: self._in_boards_world(take, stage, pair) for pair, take in takes.items()}
            spread_mm = max(bone_spread_mm(*landmarks(take, stage)[:2]) for take in takes.values())
            results[stage] = hands, spread_mm
        return results

    def _in_boards_world(self, take: StoredTake, stage: str, pair: tuple[int, ...]) -> Array:
        """Halfway between where each of the take's two cameras has them, on the scale of the true baseline."""
        hands = np.full(self.reference.shape[1:-1], np.nan)[..., None].repeat(3, -1)
        truth = [self.rig[index] for index in pair]
        for time_s, points, is_seen in zip(*landmarks(take, stage), strict=True):
            rig = rig_at(take.rigs(stage), time_s)
            scale = length(truth[0].centre - truth[1].centre) / length(rig[0].centre - rig[1].centre)
            placed = [true.to_world(scale * own.from_world(points)) for true, own in zip(truth, rig, strict=True)]
            hands[np.abs(self.time_s - time_s).argmin(), is_seen] = np.mean(placed, 0)[is_seen]
        return hands

    def errors_px(self, results: Results, shifts: Sequence[float] | Array = SHIFTS) -> Array:
        """Each hand's mean distance from the reference, in each frame of each unused camera; NaN if either lacks it."""
        errors = []
        for used, hands in results.items():
            for index in (each for each in range(CAMERAS) if each not in used):
                pixels = self.rig[index].project(hands)
                tried = (length(each - self.reference[index]).mean(-1) for each in self._shifted(pixels, shifts))
                errors.append(min(tried, key=lambda each: np.nanmean(np.minimum(each, WILD_PX))))
        return np.ravel(errors)

    def _shifted(self, pixels: Array, shifts: Sequence[float] | Array) -> Iterator[Array]:
        """A hand with no neighbour in time stays where it is."""
        interval_s = frame_interval_s(self.time_s)
        for shift in shifts:
            moved = resample(self.time_s, pixels, self.time_s + shift * interval_s, 1.5 * interval_s)
            yield np.where(np.isnan(moved), pixels, moved)


def landmarks(take: StoredTake, stage: str) -> tuple[Array, Array, np.ndarray]:
    """A take's times, its hands (frame, side, landmark, xyz), and which of them (frame, side) a camera saw."""
    body, fingers = take.motion(stage), take.fingers(stage)
    assert fingers
    is_seen = fingers.views.reshape(len(body.time_s), len(SIDES), -1).any(-1)
    return body.time_s, landmarks_of(body.points, fingers.points), is_seen
