"""The tables of docs/refinement.md.

    python -m benchmarks.refinement [methods] [gait] [speed] [scaling]

It needs the scenes in ../shared, and `speed` and `scaling` need a quiet machine. `speed` installs aniposelib into an
environment of its own.
"""

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.truth import SCENES, read_truth
from body import bones
from body.motion import Motion, resample
from body.skeleton import BODY
from capture.detect.models.weights import cache_folder
from capture.take.reader import Take
from offline.analysis import gait, measures
from offline.refine.problem import RefinementProblem
from offline.refine.published.samples import Samples
from offline.refine.refinement import METHODS, RefineSettings, refine
from stereomocap_base.arrays import is_known
from stereomocap_base.rotations import Similarity
from stereomocap_base.vectors import length
from tests.support.refining import unsolved_take
from tests.support.running import COMMAND
from tests.support.scenes import errors_mm, make_scene

NAMES = ("wide", "narrow", "phones", "bump", "shaky", "blocked", "walkway", "desk")
SCORED = np.array([0, *BODY.pair("shoulder", "elbow", "wrist", "hip", "knee", "ankle", "heel", "big_toe")])
PEER, PEER_FOLDER = "aniposelib==0.8.0", Path(os.environ.get("STEREOMOCAP_ANIPOSE") or cache_folder() / "anipose")
SAME_STEP_S = 0.2


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


@functools.cache
def tracked(name, scratch):
    scene = json.loads((SCENES / name / "scene.json").read_text())
    command = [*COMMAND, "track", *scene["sources"], *scene["args"], "--out", scratch / name]
    subprocess.run(command, cwd=SCENES / name, check=True, capture_output=True)
    return scratch / name


def against_truth(name, motion):
    """The motion after one similarity for the whole take, and the truth, both at the truth's times."""
    time_s, truth = read_truth(SCENES / name / "truth.csv")
    points = resample(motion.time_s, motion.points, time_s, 0.11)
    both = is_known(points + truth)[:, SCORED]
    to_truth = Similarity.fit(points[:, SCORED][both], truth[:, SCORED][both])
    return (Motion(time_s, each, 2 * is_known(each)) for each in (to_truth(points), truth))


def methods(scratch):
    head("Method", *NAMES, "Covered", "Within 5 px", "Limb spread", "Jitter")
    for method in METHODS:
        errors, others = [], []
        for name in NAMES:
            refine(tracked(name, scratch), RefineSettings(method))
            take = Take.open(tracked(name, scratch))
            ours, truth = against_truth(name, take.motion())
            wrong = (ours.points - truth.points)[:, SCORED]
            figures = measures.summarise(take.motion(), take.rigs(), take.tracks())
            errors.append(f"{1e3 * np.nanmean(length(wrong)):.0f}")
            covered = 100 * is_known(wrong).sum() / is_known(truth.points[:, SCORED]).sum()
            jitter_mm = 1e3 * np.nanmean(length(np.diff(wrong, 2, axis=0)))
            others.append((covered, figures["within_5px_pct"], figures["bone_spread_mm"], jitter_mm))
        row(method, *errors, *(f"{x:.0f}%" if i < 2 else f"{x:.1f}" for i, x in enumerate(np.mean(others, 0))))


def steps(scratch):
    refine(tracked("walkway", scratch))
    ours, truth = map(gait.find_steps, against_truth("walkway", Take.open(tracked("walkway", scratch)).motion()))
    same = [
        (a, b) for a in ours for b in truth if a.side == b.side and abs(a.heel_strike_s - b.heel_strike_s) < SAME_STEP_S
    ]
    head("Measure", "Found", "Bias", "0.7413 × IQR")
    for name in ("length_m", "width_m", "stride_m", "heel_strike_s", "toe_off_s"):
        residuals = 1e3 * np.array([getattr(a, name) - getattr(b, name) for a, b in same])
        low, median, high = np.nanpercentile(residuals, [25, 50, 75])
        found = f"{np.isfinite(residuals).sum()} of {sum(np.isfinite(getattr(step, name)) for step in truth)}"
        row(name[:-2], found, f"{median:.1f} m{name[-1]}", f"{0.7413 * (high - low):.1f} m{name[-1]}")


def timed(take):
    """The seconds that the whole command takes, and its peak memory in MB."""
    began_s, peak = time.perf_counter(), 0
    process = psutil.Popen([*COMMAND, "refine", take], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    assert process.returncode == 0
    return time.perf_counter() - began_s, peak / 1e6


def peer_s(name, scratch):
    python = PEER_FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists() or subprocess.run([python, "-c", "import aniposelib"], capture_output=True).returncode:
        subprocess.run([sys.executable, "-m", "venv", PEER_FOLDER], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", PEER], check=True)
    take = Take.open(tracked(name, scratch))
    pixels = Samples.of(RefinementProblem(take.setup, take.tracks(), take.rigs()[-1][1], take.row_times())).pixels
    used = np.flatnonzero(is_known(pixels).all(0).any(0))
    limbs = np.column_stack([bones.STARTS, bones.ENDS])[bones.LIMBS]
    limbs = np.searchsorted(used, limbs[np.isin(limbs, used).all(1)])
    np.savez(scratch / "peer.npz", pixels=pixels[:, :, used], bones=limbs)
    command = [python, "-I", Path(__file__).with_name("refinement_peer.py"), SCENES / name / "reference.toml"]
    return float(subprocess.run([*command, scratch / "peer.npz"], check=True, capture_output=True).stdout.split()[-1])


def speed(scratch):
    head("Scene", "Take", "`refine`", "Take / `refine`", "`optim_points`", "`optim_points` / `refine`")
    for name in NAMES:
        take_s, (ours_s, _) = np.ptp(Take.open(tracked(name, scratch)).row_times()), timed(tracked(name, scratch))
        theirs_s = peer_s(name, scratch)
        row(
            name,
            f"{take_s:.0f} s",
            f"{ours_s:.1f} s",
            f"{take_s / ours_s:.1f}",
            f"{theirs_s:.1f} s",
            f"{theirs_s / ours_s:.1f}",
        )


def scaling(scratch):
    head("Take", "`refine`", "Peak memory", "Error")
    for minutes in (1, 10):
        scene = make_scene(0, 60.0 * minutes)
        take = unsolved_take(scratch / f"{minutes}_minutes", scene)
        seconds, peak_mb = timed(take)
        error_mm = np.nanmean(errors_mm(Take.open(take).motion().points, scene.truth))
        row(f"{minutes} min", f"{seconds:.1f} s", f"{peak_mb:.0f} MB", f"{error_mm:.0f} mm")


TABLES = {"methods": methods, "gait": steps, "speed": speed, "scaling": scaling}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(TABLES), metavar="TABLE")
    with tempfile.TemporaryDirectory() as folder:
        for table in parser.parse_args().tables:
            TABLES[table](Path(folder))
