"""The live tracker on scenes of our own: accuracy, what each filter earns, honesty, cost and memory.

python -m benchmarks.live accuracy|ablation|honesty|cost|memory
"""

import sys
import time
from dataclasses import replace

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.own_scenes import KINDS, own_scene
from body.motion import resample
from calib.geometry import triangulate
from capture.detection import Detection
from realtime.tracking.rig.rig_filter import RigOptions
from realtime.tracking.rig.self_calibrator import CalibratorOptions
from realtime.tracking.tracker import Tracker, TrackerOptions
from tests.support.scenes import Scene, detections, errors_mm, make_scene, rig_error_deg
from tests.support.tracking import lag_s, track

# No scene with these seeds was looked at while the tracker's constants were chosen.
SEEDS = range(100, 106)
WARM_UP_S = 5.0
FROZEN = TrackerOptions(calibrator=CalibratorOptions(rig=RigOptions(updates=False)))


def accuracy() -> None:
    print(f"Median (worst) of {len(SEEDS)} rigs and motions")
    print(f"{'':10}{'error mm':>14}{'rig deg':>14}{'lag ms':>14}{'first pose s':>14}")
    for kind in KINDS:
        figures = []
        for seed in SEEDS:
            scene = own_scene(kind, seed)
            run = track(scene, scene.setup(lenses_known=kind != "phones"))
            first_s = run.time_s[np.isfinite(run.points).any((1, 2)).argmax()]
            figures.append([run.error_mm(scene, WARM_UP_S), run.rig_error_deg(scene), 1e3 * lag_s(run, scene), first_s])
        cells = (f"{np.median(column):.1f} ({max(column):.1f})" for column in zip(*figures, strict=True))
        print(f"{kind:10}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def _frame_by_frame(scene: Scene) -> tuple[float, float]:
    """The error and coverage of triangulating each frame through the true cameras."""
    a, b = scene.tracks
    pixels = np.stack([a.points, resample(b.time_s + scene.rig[1].offset_s, b.points, a.time_s, 0.1)])
    points, late = triangulate.linear(scene.rig, pixels), a.time_s >= WARM_UP_S
    covered = np.isfinite(points[late]).sum() / (1.5 * np.isfinite(pixels[:, late]).any(0).sum())
    return float(np.nanmean(errors_mm(points[late], scene.truth[late]))), 100 * covered


def ablation() -> None:
    print("Median error in mm")
    for kind in ("shaky", "bump"):
        scenes = [own_scene(kind, seed) for seed in SEEDS]
        on, off = (
            np.median([track(s, options=each).error_mm(s, WARM_UP_S) for s in scenes]) for each in (None, FROZEN)
        )
        print(f"{kind:10}{on:6.1f}; with the rig filter's updates off {off:.1f}", flush=True)
    for kind in ("wide", "blocked"):
        scenes = [own_scene(kind, seed) for seed in SEEDS]
        ours = np.median([track(scene).error_mm(scene, WARM_UP_S) for scene in scenes])
        error_mm, covered = np.median([_frame_by_frame(scene) for scene in scenes], axis=0)
        print(
            f"{kind:10}{ours:6.1f}; frame by frame with true cameras {error_mm:.1f}, {covered:.0f}% covered", flush=True
        )


def honesty(rigs: int = 40) -> None:
    within: dict[int, list[bool]] = {2: [], 4: [], 8: []}
    for seed in range(200, 200 + rigs):
        scene = own_scene(("wide", "narrow", "phones", "desk")[seed % 4], seed, seconds=8.2)
        run = track(scene, scene.setup(lenses_known=seed % 4 != 2))
        for at_s, hits in within.items():
            status = run.statuses[30 * at_s]
            if status.rig:
                hits.append(rig_error_deg(status.rig, scene.rig) <= status.uncertainty_deg)
    for at_s, hits in within.items():
        print(f"after {at_s} s the rig is within its stated uncertainty in {sum(hits)} of {len(hits)} (claimed: 95%)")


def cost() -> None:
    """Processor time a camera frame, solves included, beside that of triangulating each pair of frames."""
    for seconds in (20, 120):
        scene = make_scene(300, seconds=seconds)
        frames, tracker = list(detections(scene.tracks)), Tracker(scene.setup(lenses_known=False))
        began_s = time.process_time()
        for frame in frames:
            tracker.feed(frame)
        ours_ms, began_s = 1e3 * (time.process_time() - began_s) / len(frames), time.process_time()
        for pixels in zip(*(each.points for each in scene.tracks), strict=True):
            triangulate.nonlinear(scene.rig, np.stack(pixels))
        plain_ms = 1e3 * (time.process_time() - began_s) / len(frames)
        print(f"{seconds} s: {ours_ms:.2f} ms a camera frame, {ours_ms / plain_ms:.1f} times nonlinear triangulation")


def memory(minutes: int = 60) -> None:
    """One minute of keypoints over and over, with the person away for the last second of each."""
    scene = make_scene(301, seconds=60).hide(0, 59, 60).hide(1, 59, 60)
    frames: list[Detection] = list(detections(scene.tracks))
    tracker = Tracker(scene.setup(lenses_known=False))
    for minute in range(minutes):
        began_s = time.process_time()
        rows = [row for frame in frames if (row := tracker.feed(replace(frame, time_s=frame.time_s + 60 * minute)))]
        if minute % 10 == 9 or minute == 1:
            print(
                f"minute {minute + 1}: {psutil.Process().memory_info().rss / 1e6:.0f} MB,",
                f"{1e3 * (time.process_time() - began_s) / len(frames):.2f} ms a frame,",
                f"error {np.nanmean(errors_mm(np.array([row.points for row in rows]), scene.truth)[:1770]):.0f} mm",
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, ablation, honesty, cost, memory)}
    with threadpool_limits(1, "blas"):  # as `track` and `live` run the tracker
        for name in sys.argv[1:] or parts:
            parts[name]()
