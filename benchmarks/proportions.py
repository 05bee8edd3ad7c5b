"""Proportions from one camera that pans, tilts and zooms, with a detector's noise and a wrong focal length.

    python -m benchmarks.proportions

Each scene's motion is filmed from four sides: as it is, and on bodies whose segments differ by 12% (one deviation).
Errors are in percentage points. "bounds alone" is the paper's method; "usual adult" ignores the video.
"""

import numpy as np

from benchmarks.truth import SCENES, read_truth
from body.proportions import SEGMENTS, USUAL
from calib.geometry.camera import Intrinsics
from offline.proportions.skeleton import ProportionOptions, estimate
from tests.support.tripod import LENS, from_tripod, stretched, true_shares

BUILD_SD = 0.12


def errors(rng, path, build_sd):
    time_s, motion = read_truth(path)
    for bearing_rad in np.radians([20, 110, 200, 290]):
        points = stretched(motion, rng.normal(1, build_sd, len(SEGMENTS)))
        track, lens = from_tripod(rng, time_s, points, bearing_rad), Intrinsics.guess(LENS.size)
        found = [list(estimate(track, lens, ProportionOptions(remeasure=is_on)).shares.values()) for is_on in (1, 0)]
        yield 100 * (np.array([*found, USUAL / USUAL.sum()]) - true_shares(points))


def main():
    rng = np.random.default_rng(0)
    for title, build_sd in (("own build", 0), ("other builds", BUILD_SD)):
        print(f"{title:12}    mean   worst    bounds alone     usual adult")
        everything = []
        for path in sorted(SCENES.glob("*/truth.csv")):
            if np.isfinite(read_truth(path)[1][:, -5]).any():  # the feet are known
                everything.append(scene := np.array(list(errors(rng, path, build_sd))))
                report(path.parent.name, scene)
        report("all", np.concatenate(everything))


def report(name, found):
    methods = np.abs(found).swapaxes(0, 1)
    figures = "".join(f"{each.mean():8.2f}{each.max():8.2f}" for each in methods)
    within = (methods[0].max(1) < 2).sum()
    print(f"{name:12}{figures}   {within} of {len(found)} videos within 2 points throughout", flush=True)


if __name__ == "__main__":
    main()
