"""The tables of docs/rig-accuracy.md: what the rig filter earns, whether its bound holds, and what more cameras give.

python -m benchmarks.rig [--write] [--jobs N]
"""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import pages, product
from benchmarks.accuracy import (
    STAGES,
    TakeResult,
    camera_errors,
    joint_errors,
    measure_take,
    within_uncertainty,
)
from benchmarks.pages import Block, table
from benchmarks.scoring.cameras import rotation_error_deg
from benchmarks.simulation.rigs import ANGLES_DEG, random_pair, surround
from benchmarks.simulation.scenes import Scene, detections
from benchmarks.simulation.setups import SEEDS, SETUPS, score_scene, simulate
from realtime.tracking.rig.rig_filter import RigOptions
from realtime.tracking.rig.self_calibrator import SelfCalibratorOptions
from realtime.tracking.tracker import Tracker, TrackerOptions

PAGE = "docs/rig-accuracy.md"
SWITCHED_SETUPS = ("apart", "unknown", "bumped", "hand_held", "sagging")
RANDOM_RIGS = 40
FIRST_SEED = 5000
ANGLE_BANDS = 4
CAMERA_COUNTS = (2, 3, 4, 6)


def track_switched(setup: str, seed: int, is_on: bool) -> tuple[float, float]:
    """The joint error and the last rotation error. No command switches the filter off, so this feeds a tracker."""
    scene = simulate(setup, seed)
    options = TrackerOptions(calibrator=SelfCalibratorOptions(rig=RigOptions(is_on=is_on)))
    tracker = Tracker(scene.setup(SETUPS[setup].lenses_known), options=options)
    rows = [*filter(None, map(tracker.feed, detections(scene.tracks))), *tracker.flush()]
    time_s, points = np.array([row.time_s for row in rows]), np.array([row.points for row in rows])
    rig = tracker.status.rig
    error_mm = score_scene(scene, time_s, points, product.WARM_UP_S).error_mm
    return error_mm, rotation_error_deg(rig, scene.final_rig) if rig else np.inf


def filter_table() -> str:
    rows = []
    for setup in SWITCHED_SETUPS:
        with threadpool_limits(1):
            means = [np.mean([track_switched(setup, seed, is_on) for seed in SEEDS], 0) for is_on in (True, False)]
        rows.append([SETUPS[setup].title, *(f"{mm:.0f} mm, {deg:.1f}°" for mm, deg in means)])
    return table(["Set-up", "With the filter", "Without"], rows)


def measure_scene(scene: Scene, folder: Path) -> TakeResult:
    summary = product.track_scene(scene, folder, lenses_known=False)
    return measure_take(summary, scene.final_rig, lambda *result: score_scene(scene, *result))


def medians(takes: Sequence[TakeResult], field: str) -> list[str]:
    """A cell for each stage."""
    return [f"{np.nanmedian([getattr(take.stages[stage], field) for take in takes]):.1f}°" for stage in STAGES]


def bounds_table(scratch: Path, jobs: int) -> str:
    edges_deg = np.linspace(*ANGLES_DEG, ANGLE_BANDS + 1)
    angles_deg = np.linspace(*ANGLES_DEG, RANDOM_RIGS)

    def measure(index: int) -> TakeResult:
        return measure_scene(random_pair(FIRST_SEED + index, angles_deg[index]), scratch / f"pair_{index}")

    takes = list(product.run_each(measure, range(RANDOM_RIGS), jobs).values())
    size = RANDOM_RIGS // ANGLE_BANDS
    groups = {
        f"{edges_deg[band]:.0f}° to {edges_deg[band + 1]:.0f}°": takes[band * size : (band + 1) * size]
        for band in range(ANGLE_BANDS)
    }
    rows = []
    for title, group in (groups | {"All": takes}).items():
        errors_mm = [f"{np.median([take.stages[stage].poses.error_mm for take in group]):.0f} mm" for stage in STAGES]
        cells = errors_mm, medians(group, "rotation_deg"), medians(group, "uncertainty_deg"), within_uncertainty(group)
        rows.append([title, *map(" / ".join, cells)])
    return table(["Angle", "Joint error", "Rotation error", "Stated uncertainty", "Within it"], rows)


def cameras_table(scratch: Path, jobs: int) -> str:
    def measure(job: tuple[int, int]) -> TakeResult:
        count, seed = job
        return measure_scene(surround(seed, count), scratch / f"surround_{count}_{seed}")

    results = product.run_each(measure, [(count, seed) for count in CAMERA_COUNTS for seed in SEEDS], jobs)
    rows = []
    for count in CAMERA_COUNTS:
        takes = [results[count, seed] for seed in SEEDS]
        rows.append([str(count), *joint_errors(takes), *camera_errors(takes, "rotation_deg")])
    return table(["Cameras", "Joints, live", "Joints, refined", "Rotation, live", "Rotation, refined"], rows)


def blocks(jobs: int) -> Iterator[Block]:
    yield Block(PAGE, "filter", filter_table())
    with tempfile.TemporaryDirectory() as scratch:
        yield Block(PAGE, "bounds", bounds_table(Path(scratch), jobs))
        yield Block(PAGE, "more cameras", cameras_table(Path(scratch), jobs))


if __name__ == "__main__":
    arguments = pages.parser(__doc__, has_jobs=True).parse_args()
    pages.publish(blocks(arguments.jobs), arguments.write)
