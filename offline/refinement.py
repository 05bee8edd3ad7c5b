"""Refine one take: gather its keypoints, run a method on them, and save the result beside the live one."""

import pkgutil
import time
from dataclasses import dataclass, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from body.errors import UserError
from body.keypoints import KeypointTrack
from body.skeleton import Array
from capture.detection import Detection
from capture.models import ModelChoice
from capture.records import Record
from capture.take import Take
from offline import measures
from offline.placing import placed
from offline.preparation import prepare
from offline.problem import Method, Problem, Progress, Solution
from offline.steady import Turns, with_turns

# Imported when chosen, since one needs an extra.
METHODS = {
    "adjust": "offline.adjust.method:adjust",
    "dlt": "offline.published.triangulation:weighted_dlt",
    "robust": "offline.published.triangulation:robust",
    "explicit": "offline.published.trajectory:explicit",
    "implicit": "offline.published.implicit:implicit",
    "ellipose": "offline.published.ellipose:ellipose",
}


@dataclass(frozen=True)
class RefineSettings:
    """With a `model`, every frame of the videos is detected again by it; else, unless `detect` is off, only those
    that were dropped or doubtful. `models` is the folder to look in first. `height_m` replaces the take's own."""

    method: str = "adjust"
    model: str | None = None
    models: Path | None = None
    detect: bool = True
    height_m: float | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise UserError(f"there is no method {self.method!r}: use {', '.join(METHODS)}")
        if self.model and not self.detect:
            raise UserError("--model detects again, which --no-detect forbids: give only one of them")
        if self.height_m is not None and not 0.5 <= self.height_m <= 2.6:
            raise UserError(f"--height {self.height_m:g} is not a person's height: give it in metres, like 1.75")
        ModelChoice(self.model or "full")


def _part(progress: Progress, start: float, end: float) -> Progress:
    return lambda step, share: progress(step, start + (end - start) * share)


def refine(folder: Path | str, settings: RefineSettings | None = None, progress: Progress = lambda *_: None) -> Record:
    """Returns the details that are saved with the result. Stopping it at any moment leaves the take as it was."""
    settings, began_s = settings or RefineSettings(), time.perf_counter()
    method: Method = pkgutil.resolve_name(METHODS[settings.method])
    take = Take.open(folder)
    if len(take.sources) < 2:
        raise UserError(f"{take.folder} has one camera, and refining needs two: export its live result instead")
    # One thread is the fastest for these small matrices, and adds in the same order every time.
    with threadpool_limits(1):
        progress("Reading the take", 0.0)
        tracks = take.tracks()
        problem, solution = _solve(take, tracks, take.row_times(), settings, method, progress)
        figures = measures.summarise(solution.motion, solution.rigs, tracks)
    details = {"method": settings.method, "measures": figures}
    progress("Saving", 1.0)
    take.save_refined(solution.motion, solution.rigs, details)
    return {"take": take.folder, **details, "refining_s": round(time.perf_counter() - began_s, 3)}


def _solve(
    take: Take, tracks: tuple[KeypointTrack, ...], time_s: Array, settings: RefineSettings, method: Method, progress
) -> tuple[Problem, Solution]:
    setup, live = replace(take.setup, height_m=settings.height_m or take.setup.height_m), take.rigs("live")
    lenses = [camera.lens for camera in live[-1][1]] if live else setup.lenses
    detections: list[list[Detection]] = [take.detections(camera) for camera in range(len(tracks))]
    turns = [Turns.of(own, lens) for own, lens in zip(detections, lenses, strict=True)]
    steadied = tuple(own.steadied_track(track) for own, track in zip(turns, tracks, strict=True))
    progress("Calibrating", 0.05)
    problem = prepare(setup, steadied, time_s, live, detections, turns)
    solution = method(problem, _part(progress, 0.15, 0.95))
    if not problem.surveyed:
        solution = placed(solution, problem.setup, take.motion("live"))
    return problem, Solution(solution.motion, with_turns(solution.rigs, turns))
