"""The tables of docs/accuracy.md, and the README's headline figures.

    python -m benchmarks [--write] [--jobs N]

The first run fetches the studio's footage and the pose model.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import stereomocap
from benchmarks import pages, product
from benchmarks.pages import Block, span, table, with_coverage
from benchmarks.scoring.alignment import resample
from benchmarks.scoring.cameras import direction_error_deg, rotation_error_deg
from benchmarks.scoring.poses import PoseFigures, score_poses
from benchmarks.simulation.scenes import Scene
from benchmarks.simulation.setups import SEEDS, SETUPS, score_scene, simulate
from benchmarks.studio.fetch import cameras, fetch_studio, view_numbers
from benchmarks.studio.reference import loop_reference
from benchmarks.triangulation import triangulate
from calib.geometry.camera import Rig
from stereomocap_base.arrays import Array

PAGE = "docs/accuracy.md"
STAGES = ("live", "refined")
STUDIO_PAIRS = (("cam01", "cam03"), ("cam01", "cam04"), ("cam03", "cam04"))
# Each field of `PoseFigures` that is given beside the joint error: its title, unit and decimal places.
DETAILS = {
    "knee_deg": ("Knee angle", "°", 1),
    "slide_mm_s": ("Speed of a planted heel or toe", " mm/s", 0),
    "jitter_mm": ("Jitter", " mm", 0),
    "scale_pct": ("Size of the person", "%", 1),
    "tilt_deg": ("Direction of up", "°", 1),
    "floor_mm": ("Height of the feet above the floor", " mm", 0),
}

# From a result's times, its poses and the time from which they count, to their figures.
Scorer = Callable[[Array, Array, float], PoseFigures]


@dataclass(frozen=True)
class StageResult:
    """The cameras' errors are infinite if they were never calibrated."""

    poses: PoseFigures
    rotation_deg: float
    direction_deg: float
    uncertainty_deg: float

    @property
    def is_within_uncertainty(self) -> bool:
        return self.rotation_deg <= self.uncertainty_deg


@dataclass(frozen=True)
class TakeResult:
    stages: dict[str, StageResult]


def measure_take(summary: product.Record, true_rig: Rig, score: Scorer) -> TakeResult:
    """Refines the take of which `track` gave this summary, and scores both of its stages."""
    summaries = summary, product.run("refine", summary["take"])
    take = stereomocap.Take(summary["take"])
    stages = {}
    for stage, start_s, stated in zip(STAGES, (product.WARM_UP_S, 0.0), summaries, strict=True):
        motion = take.motion(stage)
        rig = take.rig(stage)
        stages[stage] = StageResult(
            score(motion.time_s, motion.points, start_s),
            rotation_error_deg(rig, true_rig) if rig else np.inf,
            direction_error_deg(rig, true_rig) if rig else np.inf,
            stated["uncertainty_deg"] or np.nan,
        )
    return TakeResult(stages)


def measure_simulated(scratch: Path, jobs: int) -> dict[str, list[TakeResult]]:
    """For each set-up, the result with each seed."""

    def measure(job: tuple[str, int]) -> TakeResult:
        setup, seed = job
        scene = simulate(setup, seed)
        summary = product.track_scene(scene, scratch / f"{setup}_{seed}", SETUPS[setup].lenses_known)
        return measure_take(summary, scene.final_rig, lambda *result: score_scene(scene, *result))

    results = product.run_each(measure, [(setup, seed) for setup in SETUPS for seed in SEEDS], jobs)
    return {setup: [results[setup, seed] for seed in SEEDS] for setup in SETUPS}


def measure_studio(studio: Path, scratch: Path, jobs: int) -> dict[tuple[str, str], TakeResult]:
    """For each pair of views, the result from nothing but their videos."""
    truth_s, truth = loop_reference(studio)
    true_cameras = cameras(studio)

    def score(time_s: Array, points: Array, start_s: float) -> PoseFigures:
        return score_poses(time_s, points, truth_s, truth, start_s)

    def measure(pair: tuple[str, str]) -> TakeResult:
        videos = [studio / "loop_720p30" / f"{name}.mp4" for name in pair]
        summary = product.run("track", *videos, "--out", scratch / "_".join(pair))
        return measure_take(summary, tuple(true_cameras[name] for name in pair), score)

    return product.run_each(measure, STUDIO_PAIRS, jobs)


def plain_triangulation(scene: Scene) -> PoseFigures:
    """Each frame on its own, given the true lenses and clocks and the cameras' true places at the start."""
    time_s = scene.tracks[0].time_s
    pixels = [
        resample(track.time_s + camera.offset_s, track.points, time_s)
        for camera, track in zip(scene.rig, scene.tracks, strict=True)
    ]
    return score_scene(scene, time_s, triangulate(scene.rig, np.array(pixels)))


def joint_error(figures: Sequence[PoseFigures]) -> str:
    return with_coverage(span((each.error_mm for each in figures), " mm"), (each.covered_pct for each in figures))


def joint_errors(takes: Sequence[TakeResult]) -> list[str]:
    """A cell for each stage."""
    return [joint_error([take.stages[stage].poses for take in takes]) for stage in STAGES]


def camera_errors(takes: Sequence[TakeResult], field: str) -> list[str]:
    """A cell for each stage."""
    return [span((getattr(take.stages[stage], field) for take in takes), "°", 1) for stage in STAGES]


def within_uncertainty(takes: Sequence[TakeResult]) -> list[str]:
    """A cell for each stage."""
    return [f"{sum(take.stages[stage].is_within_uncertainty for take in takes)} of {len(takes)}" for stage in STAGES]


def simulated_joints_table(simulated: dict[str, list[TakeResult]]) -> str:
    rows = []
    for setup, takes in simulated.items():
        baseline = joint_error([plain_triangulation(simulate(setup, seed)) for seed in SEEDS])
        rows.append([SETUPS[setup].title, *joint_errors(takes), baseline])
    return table(["Set-up", "Live", "Refined", "Plain triangulation, given the true cameras"], rows)


def studio_table(footage: dict[tuple[str, str], TakeResult]) -> str:
    rows = [[view_numbers(pair), *joint_errors([take])] for pair, take in footage.items()]
    return table(["Views", "Live", "Refined"], rows)


def cameras_table(groups: dict[str, list[TakeResult]]) -> str:
    rows = []
    for title, takes in groups.items():
        within = " and ".join(within_uncertainty(takes))
        rows.append([title, *camera_errors(takes, "rotation_deg"), camera_errors(takes, "direction_deg")[1], within])
    return table(
        ["Set-up", "Rotation, live", "Rotation, refined", "Direction, refined", "Within the uncertainty"], rows
    )


def details_table(takes: Sequence[TakeResult]) -> str:
    rows = []
    for field, (title, unit, digits) in DETAILS.items():
        row = [title]
        for stage in STAGES:
            values = [getattr(take.stages[stage].poses, field) for take in takes]
            row += [span([summary(values)], unit, digits) for summary in (np.nanmedian, np.nanmax)]
        rows.append(row)
    return table(["Error in", "Live, median", "Live, worst", "Refined, median", "Refined, worst"], rows)


def headline_table(simulated: dict[str, list[TakeResult]], footage: Sequence[TakeResult]) -> str:
    usual = [take for setup, takes in simulated.items() if not SETUPS[setup].is_hard for take in takes]
    hard = [take for setup, takes in simulated.items() if SETUPS[setup].is_hard for take in takes]
    rows = [
        ["Simulated: usual set-ups, also with a camera bumped, hand-held or blocked", *joint_errors(usual)],
        ["Simulated: cameras close together, a sagging tripod, or unknown wide lenses", *joint_errors(hard)],
        ["Studio video, against a model-labelled reference from four views", *joint_errors(footage)],
    ]
    return table(["Mean joint error (joints given)", "Live", "Refined"], rows)


def blocks(jobs: int) -> Iterator[Block]:
    studio = fetch_studio()
    with tempfile.TemporaryDirectory() as scratch:
        footage = measure_studio(studio, Path(scratch), jobs)
        simulated = measure_simulated(Path(scratch), jobs)
    groups = {SETUPS[setup].title: takes for setup, takes in simulated.items()}
    groups["Studio video"] = list(footage.values())
    yield Block(PAGE, "simulated joints", simulated_joints_table(simulated))
    yield Block(PAGE, "studio joints", studio_table(footage))
    yield Block(PAGE, "cameras", cameras_table(groups))
    yield Block(PAGE, "details", details_table([take for takes in simulated.values() for take in takes]))
    yield Block("README.md", "accuracy", headline_table(simulated, list(footage.values())))


def main() -> None:
    parser = pages.parser(__doc__, has_jobs=True)
    parser.prog = "python -m benchmarks"
    arguments = parser.parse_args()
    pages.publish(blocks(arguments.jobs), arguments.write)
