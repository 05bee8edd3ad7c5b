"""The tables of docs/hands.md: simulated hands, drawn ones, and real ones in a view that was not used.

python -m benchmarks.hands [--desk FOLDER] [--write] [--jobs N]
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from threading import Event

import av
import numpy as np

from benchmarks import pages, product
from benchmarks.files import write_keypoints
from benchmarks.pages import Block, span, table
from benchmarks.scoring.hands import bone_spread_mm, gesture_errors_deg
from benchmarks.simulation.hands import HandScene, make_hand_scene
from benchmarks.simulation.setups import SEEDS
from benchmarks.third_view import Desk, landmarks
from body.hands.skeleton import HAND_JOINTS
from body.skeleton import JOINTS
from body.synthetic.gestures import GESTURES
from capture.sources.demo.cameras import FINGER_FRAME_RATE, Demo
from capture.take.reader import StoredTake
from stereomocap_base.arrays import Array

PAGE = "docs/hands.md"
SECONDS = 20.0
STAGES = ("live", "refined")
# The demo's sizes before they are doubled for fingers. A hand is then about 70 and 140 pixels long.
DRAWN_SIZES = {"Drawn at 1080p": (960, 540), "Drawn at 2160p": (1920, 1080)}

Truth = Callable[[Array], Array]


def write_hand_scene(hands: HandScene, folder: Path) -> list[object]:
    """Keypoint tables with fingers, and the arguments with which `track` reads them."""
    sources = []
    for index, (track, keypoints) in enumerate(zip(hands.scene.tracks, hands.keypoints, strict=True)):
        fingers = keypoints[:, :, 1:, :2].reshape(len(keypoints), -1, 2)
        pixels = np.hstack([track.points, fingers])
        confidence = np.hstack([track.confidence, np.isfinite(fingers[..., 0])])
        sources.append(write_keypoints(folder / f"{index}.csv", track.time_s, pixels, confidence, JOINTS + HAND_JOINTS))
    sizes = ",".join("{}x{}".format(*camera.lens.size) for camera in hands.scene.rig)
    return [*sources, "--size", sizes, "--height", hands.scene.height_m]


def write_demo(demo: Demo, folder: Path, seconds: float) -> list[Path]:
    """A video of each of its cameras."""
    paths = []
    for index, source in enumerate(demo.sources(seconds)):
        paths.append(folder / f"{index}.mp4")
        with av.open(paths[-1], "w") as video:
            stream = video.add_stream("h264", FINGER_FRAME_RATE, {"crf": "18", "preset": "veryfast"})
            stream.width, stream.height = demo.picture_size
            for frame in source.frames(Event()):
                video.mux(stream.encode(av.VideoFrame.from_ndarray(frame.picture.rgb(), "rgb24")))
            video.mux(stream.encode())
    return paths


def _inputs(kind: str, seed: int, folder: Path) -> tuple[list[object], Truth]:
    if kind in DRAWN_SIZES:
        demo = Demo(seed, size=DRAWN_SIZES[kind], hands=True)
        return [*write_demo(demo, folder, SECONDS), "--height", demo.height_m], demo.hand_truth
    hands = make_hand_scene(seed, SECONDS)
    return write_hand_scene(hands, folder), hands.truth


def gestures_block(scratch: Path, jobs: int) -> Block:
    def measure(case: tuple[str, int]) -> dict[str, tuple[dict[str, Array], float]]:
        folder = Path(tempfile.mkdtemp(dir=scratch))
        arguments, truth = _inputs(*case, folder)
        product.run("track", *arguments, "--hands", "--out", folder / "take")
        product.run("refine", folder / "take")
        figures = {}
        for stage in STAGES:
            time_s, points, _ = landmarks(StoredTake.open(folder / "take"), stage)
            figures[stage] = gesture_errors_deg(time_s, points, truth(time_s)), bone_spread_mm(time_s, points)
        return figures

    seeds = {"Simulated keypoints": SEEDS} | dict.fromkeys(DRAWN_SIZES, SEEDS[:1])
    results = product.run_each(measure, [(kind, seed) for kind in seeds for seed in seeds[kind]], jobs)
    rows = []
    for kind, stage in ((kind, stage) for kind in seeds for stage in STAGES):
        errors, spreads_mm = zip(*(results[kind, seed][stage] for seed in seeds[kind]), strict=True)
        by_gesture = (np.array([each[name] for each in errors]) for name in GESTURES)
        cells = [f"{each.mean():.0f}° ({each.max():.0f}°)" for each in by_gesture]
        rows.append([f"{kind}, {stage}", *cells, span([max(spreads_mm)], " mm", 1)])
    return Block(PAGE, "gestures", table(["Hands", *map(str.capitalize, GESTURES), "Bones vary by"], rows))


def desk_block(folder: Path, scratch: Path, jobs: int) -> Block:
    desk = Desk.open(folder)
    plain = desk.triangulated(2)
    methods = {"MediaPipe Hands, triangulated from two views": (plain, np.nan)}
    methods |= {f"stereomocap from two views, {stage}": each for stage, each in desk.ours(scratch, jobs).items()}
    methods["MediaPipe Hands, triangulated from three views"] = desk.triangulated(3), np.nan
    baseline_px = desk.errors_px(plain)
    rows = []
    for title, (results, spread_mm) in methods.items():
        errors_px, stamped_px = desk.errors_px(results), desk.errors_px(results, [0.0])
        given = f"{np.isfinite(errors_px).sum()} of {len(errors_px)}"
        if errors_px.shape == baseline_px.shape:  # then on the hands that both give
            errors_px[np.isnan(baseline_px)] = stamped_px[np.isnan(baseline_px)] = np.nan
        figures = np.nanmean(errors_px), np.nanmedian(errors_px), np.nanmean(stamped_px)
        spread = span([spread_mm], " mm", 1).replace("none", "")
        rows.append([title, *(f"{each:.1f} px" for each in figures), given, spread])
    return Block(PAGE, "desk", table(["Hands", "Mean", "Median", "Mean as stamped", "Given", "Bones vary by"], rows))


def blocks(desk: Path | None, jobs: int) -> Iterator[Block]:
    with tempfile.TemporaryDirectory() as scratch:
        product.remember_lenses_in(Path(scratch))
        yield desk_block(desk, Path(scratch), jobs) if desk else gestures_block(Path(scratch), jobs)


if __name__ == "__main__":
    options = pages.parser(__doc__, has_jobs=True)
    options.add_argument("--desk", type=Path, help="measure on this footage instead: see docs/hands.md")
    arguments = options.parse_args()
    pages.publish(blocks(arguments.desk, arguments.jobs), arguments.write)
