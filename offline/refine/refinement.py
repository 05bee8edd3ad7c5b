"""Refine one take: gather its keypoints, run a method on them, and save the result beside the live one."""

import functools
import pkgutil
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from body.bones import HEIGHTS_M
from body.keypoints import KeypointTrack
from body.neutral import read_neutral
from capture.detect.detector import load_model
from capture.detect.models.weights import ModelChoice
from capture.serialisation import Record
from capture.take.reader import StoredTake
from offline.analysis import measures
from offline.analysis.verdict import judge_result, with_live_faults
from offline.refine.adjust.method import adjust
from offline.refine.articulation import articulated
from offline.refine.pictures import TimedPictures, background_pictures
from offline.refine.preparation import LiveRig, prepare
from offline.refine.problem import Method, Progress, RefinementResult, part_of
from offline.refine.redetection import SAME_FRAME_S, detect_again
from offline.refine.stabilisation import RotationHistory, with_rotations
from offline.refine.turned_backs import with_backs_mended
from offline.refine.uncertainty import uncertainty_deg
from offline.refine.world_alignment import placed
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

# Imported when chosen, since one needs an extra.
METHODS = {
    "adjust": "offline.refine.adjust.method:adjust",
    "dlt": "offline.refine.published.triangulation:weighted_dlt",
    "robust": "offline.refine.published.triangulation:robust",
    "explicit": "offline.refine.published.trajectory:explicit",
    "implicit": "offline.refine.published.implicit:implicit",
    "ellipose": "offline.refine.published.ellipose:ellipose",
}

Tracks = tuple[KeypointTrack, ...]


@dataclass(frozen=True)
class RefineSettings:
    """With a `model`, every frame of the videos is detected again by it; else, unless `detect` is off, only those
    that were dropped or doubtful. `models` is the folder to look in first. `height_m` and `neutral` replace the take's
    own."""

    method: str = "adjust"
    model: str | None = None
    models: Path | None = None
    detect: bool = True
    height_m: float | None = None
    neutral: str | float | None = None
    people: int | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise UserError(f"there is no method {self.method!r}: use {', '.join(METHODS)}")
        if self.model and not self.detect:
            raise UserError("--model detects again, which --no-detect forbids: give only one of them")
        if self.height_m is not None and not HEIGHTS_M[0] <= self.height_m <= HEIGHTS_M[1]:
            raise UserError(f"--height {self.height_m:g} is not a person's height: give it in metres, like 1.75")
        if self.neutral is not None and read_neutral(self.neutral) != "off" and self.method != "adjust":
            raise UserError(f"--method {self.method} is as published, with no neutral stance: leave out --neutral")
        ModelChoice(self.model or "full")


def refine(folder: Path | str, settings: RefineSettings | None = None, progress: Progress = lambda *_: None) -> Record:
    """Returns the details that are saved with the result. Stopping it at any moment leaves the take as it was."""
    settings = settings or RefineSettings()
    began_s = time.perf_counter()
    method: Method = pkgutil.resolve_name(METHODS[settings.method])
    take = StoredTake.open(folder)
    if len(take.sources) < 2:
        raise UserError(f"{take.folder} has one camera, and refining needs two: export its live result instead")
    if len(take.row_times()) == 1:
        raise UserError(f"{take.folder} is a single pose, already fitted as well as it can be: export it as it is")
    # One thread is the fastest for these small matrices, and adds in the same order every time.
    with threadpool_limits(1):
        progress("Reading the take", 0.0)
        refinement = _Refinement(take, settings)
        tracks = take.tracks("live")
        time_s = take.row_times()
        again = [0] * len(take.sources)
        filmed = [camera for camera in range(len(tracks)) if settings.detect and take.has_video(camera)]
        if settings.model and not filmed:
            raise UserError(f"{take.folder} has no videos to detect in: put them back, or leave out --model")
        result = refinement.solve(
            tracks, time_s, adjust if filmed else method, part_of(progress, 0.05, 0.3 if filmed else 1)
        )
        if filmed:
            tracks, again = refinement.detect_again(tracks, filmed, result, part_of(progress, 0.3, 0.75))
            time_s = _with_frames(time_s, tracks[0].time_s)
            if any(again) or method is not adjust:
                result = refinement.solve(tracks, time_s, method, part_of(progress, 0.75, 1))
        setup = with_live_faults(refinement.setup, take)
        if method is adjust:
            motion, stance = articulated(result.motion, setup)
            result = replace(result, motion=motion)
            setup = setup.with_finding(stance)
        figures = measures.summarise(result.motion, result.rigs, tracks)
        verdict = judge_result(take, setup, result.motion, result.rigs, tracks, refinement.uncertainty_deg)
    details: Record = {"method": settings.method, "model": settings.model and Path(settings.model).name}
    details |= {"height_m": refinement.setup.height_m, "detected_again": again, "measures": figures}
    details |= {"people": 1, "uncertainty_deg": verdict.stated_uncertainty_deg(refinement.uncertainty_deg)}
    details |= verdict.to_record()
    progress("Saving", 1.0)
    take.save_refined(result.motion, result.rigs, details)
    return {"take": take.folder, **details, "refining_s": round(time.perf_counter() - began_s, 3)}


def _with_frames(rows_s: Array, frames_s: Array) -> Array:
    """The live result's rows, and one for each frame that it dropped."""
    frames_s = frames_s[frames_s >= rows_s[0]]
    nearest_s = rows_s[np.searchsorted((rows_s[1:] + rows_s[:-1]) / 2, frames_s)]
    return np.union1d(rows_s, frames_s[np.abs(frames_s - nearest_s) > SAME_FRAME_S])


class _Refinement:
    """What stays the same between the passes over one take."""

    def __init__(self, take: StoredTake, settings: RefineSettings) -> None:
        self._take = take
        self._settings = settings
        self._live = LiveRig(take.rigs("live"), take.fitted_deg("live"))
        neutral = take.setup.neutral if settings.neutral is None else read_neutral(settings.neutral)
        self.setup = replace(take.setup, height_m=settings.height_m or take.setup.height_m, neutral=neutral)
        self.uncertainty_deg: float | None = None  # of the latest result
        self._rotations: list[RotationHistory] = []
        self._pictures: list[TimedPictures] = []
        lenses = [each.lens for each in self._live.rigs[-1][1]] if self._live.rigs else self.setup.lenses
        for camera, lens in enumerate(lenses):
            detections = take.detections(camera) if take.sources[camera].video or take.has_video(camera) else []
            self._rotations.append(RotationHistory.of(detections, lens))
            self._pictures.append(background_pictures(take, camera, detections, self._rotations[-1]))

    def solve(self, tracks: Tracks, time_s: Array, method: Method, progress: Progress) -> RefinementResult:
        progress("Calibrating", 0.0)
        live = self._take.motion("live")
        stabilised = tuple(
            rotations.stabilised_track(with_backs_mended(track, camera, live, self._live.rigs))
            for camera, (rotations, track) in enumerate(zip(self._rotations, tracks, strict=True))
        )
        whole, sags = prepare(self.setup, stabilised, time_s, self._live, self._pictures, self._rotations)
        problem = whole.of_placed_cameras()
        result = method(problem, part_of(progress, 0.1, 1))
        self.uncertainty_deg = uncertainty_deg(result.rigs, problem)
        if not problem.surveyed:
            result = placed(result, problem, live)
        rigs = with_rotations(whole.with_all_cameras(result.rigs), sags)
        return RefinementResult(result.motion, with_rotations(rigs, self._rotations))

    def detect_again(
        self, tracks: Tracks, cameras: list[int], result: RefinementResult, progress: Progress
    ) -> tuple[Tracks, list[int]]:
        """The better tracks, and how many frames of each are new."""
        settings = self._settings
        model = functools.cache(lambda: load_model(ModelChoice(settings.model or "full", settings.models)))
        better = list(tracks)
        counts = [0] * len(tracks)
        for number, camera in enumerate(cameras):
            own = part_of(progress, number / len(cameras), (number + 1) / len(cameras))
            better[camera], counts[camera] = detect_again(
                self._take, camera, tracks[camera], result, model, bool(settings.model), own
            )
        return tuple(better), counts
