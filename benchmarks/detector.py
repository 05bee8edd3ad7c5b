"""The table in docs/speed.md that compares our detector with MediaPipe's own pipeline.

    python -m benchmarks.detector [--write]

MediaPipe is installed into an environment of its own in the user's cache.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import stereomocap
from benchmarks import pages, product
from benchmarks.pages import Block
from benchmarks.peer_environment import run_peer
from benchmarks.scoring.alignment import resample
from benchmarks.scoring.poses import SCORED
from benchmarks.studio import loops
from benchmarks.studio.fetch import cameras, fetch_studio
from benchmarks.studio.reference import reference_joints
from body.layouts import to_joints
from stereomocap_base.arrays import Array, is_known

FAR_PX = 100


def our_keypoints(video: Path) -> Array:
    """Pixels (frame, joint, xy) from this view alone, with no help from another camera."""
    with tempfile.TemporaryDirectory() as scratch:
        take = product.run("track", video, "--out", Path(scratch, "take"))["take"]
        (track,) = stereomocap.Take(take).keypoints()
    return resample(track.time_s, track.points, np.arange(loops.FRAMES) / loops.RATE)


def mediapipe_keypoints(video: Path) -> Array:
    return np.array([to_joints(np.array(views[0]), "blazepose") for views in run_peer(video)["landmarks"]])


def errors(pixels: Array, truth: Array) -> list[str]:
    """The median error, and the share of the keypoints that are far off or missing."""
    errors_px = np.nan_to_num(np.linalg.norm(pixels - truth, axis=-1), nan=np.inf)[SCORED & is_known(truth)]
    return [f"{np.median(errors_px):.0f} px", f"{(errors_px > FAR_PX).mean():.0%}"]


def blocks() -> Iterator[Block]:
    studio = fetch_studio()
    rows = []
    for number, (name, camera) in enumerate(cameras(studio).items(), 1):
        video = studio / "one_person" / f"{name}.mp4"
        truth = camera.project(reference_joints(studio))
        rows.append([str(number), *errors(our_keypoints(video), truth), *errors(mediapipe_keypoints(video), truth)])
    head = ["View", "Ours, median error", "Ours, lost", "MediaPipe, median error", "MediaPipe, lost"]
    yield Block("docs/speed.md", "detector", pages.table(head, rows))


if __name__ == "__main__":
    arguments = pages.parser(__doc__).parse_args()
    pages.publish(blocks(), arguments.write)
