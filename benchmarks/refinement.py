"""The tables of docs/refinement.md: the methods side by side, and the measures of gait.

    python -m benchmarks.refinement [--write] [--jobs N]

The method `implicit` needs the extra of that name.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import stereomocap
from benchmarks import pages, product
from benchmarks.pages import Block, with_coverage
from benchmarks.simulation.scenes import make_scene
from benchmarks.simulation.setups import SEEDS, SETUPS, score_scene, simulate
from body.synthetic.performer import walk
from stereomocap_base.arrays import Array

PAGE = "docs/refinement.md"
METHODS = ("adjust", "dlt", "robust", "explicit", "implicit", "ellipose")
COMPARED_SETUPS = ("apart", "unknown", "bumped", "blocked", "close")
WALKWAY_M = 6.0
# At a perfectly even pace, clocks that differ by a whole stride would explain the keypoints just as well.
PACE_CHANGE = 0.2


@dataclass(frozen=True)
class Walk:
    step_length_m: float
    step_width_m: float
    step_time_s: float

    @property
    def seconds(self) -> float:
        return WALKWAY_M / self.step_length_m * self.step_time_s

    def motion(self, time_s: Array) -> Array:
        """Past the origin, which it reaches halfway. `step_time_s` is a mean, since the pace rises and falls."""
        swell_s = PACE_CHANGE * self.seconds / (2 * np.pi) * np.sin(2 * np.pi * time_s / self.seconds)
        return walk(time_s + swell_s, self.step_length_m, self.step_width_m, self.step_time_s) - [WALKWAY_M / 2, 0, 0]


WALKS = (Walk(0.45, 0.16, 0.7), Walk(0.6, 0.12, 0.6), Walk(0.75, 0.09, 0.5))


def methods_table(scratch: Path, jobs: int) -> str:
    def measure(setup: str) -> list[str]:
        scene = simulate(setup, SEEDS[0])
        take = product.track_scene(scene, scratch / setup, SETUPS[setup].lenses_known)["take"]
        row = [SETUPS[setup].title]
        for method in METHODS:
            product.run("refine", take, "--method", method)
            motion = stereomocap.Take(take).motion("refined")
            figures = score_scene(scene, motion.time_s, motion.points)
            row.append(with_coverage(f"{figures.error_mm:.0f} mm", [figures.covered_pct]))
        return row

    rows = product.run_each(measure, COMPARED_SETUPS, jobs).values()
    return pages.table(["Set-up", *(f"`{method}`" for method in METHODS)], rows)


def gait_table(scratch: Path, jobs: int) -> str:
    def measure(true: Walk) -> list[str]:
        number = WALKS.index(true)
        scene = make_scene(SEEDS[number], true.seconds, motion=true.motion, distance_m=5.5)
        take = product.track_scene(scene, scratch / f"walk_{number}")["take"]
        gait = product.run("refine", take)["measures"]["gait"]
        if gait is None:
            raise RuntimeError(f"no step was found in {true}")
        return [
            f"{gait['steps']}",
            f"{1000 * gait['step_length_m']:.0f} ({1000 * true.step_length_m:.0f}) mm",
            f"{1000 * gait['step_width_m']:.0f} ({1000 * true.step_width_m:.0f}) mm",
        ]

    rows = product.run_each(measure, WALKS, jobs).values()
    return pages.table(["Steps measured", "Step length (true)", "Step width (true)"], rows)


def blocks(jobs: int) -> Iterator[Block]:
    with tempfile.TemporaryDirectory() as scratch:
        yield Block(PAGE, "gait", gait_table(Path(scratch), jobs))
        yield Block(PAGE, "methods", methods_table(Path(scratch), jobs))


if __name__ == "__main__":
    arguments = pages.parser(__doc__, has_jobs=True).parse_args()
    pages.publish(blocks(arguments.jobs), arguments.write)
