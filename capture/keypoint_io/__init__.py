"""Reads the keypoint files that other programs write, in place of pictures."""

from pathlib import Path

from body.keypoints import Person
from capture.detection import Detection
from capture.keypoint_io.keypoint_csv import read_table
from capture.keypoint_io.openpose import read_folder
from stereomocap_base.findings import Warn, warn_on_stderr

KEYPOINT_SUFFIXES = (".csv", ".tsv", ".txt")


def read_keypoints(
    path: Path,
    camera: int,
    fps: float | None = None,
    layout: str | None = None,
    size: tuple[int, int] | None = None,
    warn: Warn = warn_on_stderr,
) -> list[Detection]:
    """One detection a frame, in order of time, from a keypoint CSV or a folder of OpenPose JSON."""
    if path.is_dir():
        return read_folder(path, camera, fps, layout)
    track = read_table(path, fps)
    return [
        Detection(camera, float(time_s), (Person(points, confidence),) if confidence.any() else ())
        for time_s, points, confidence in zip(track.time_s, track.points, track.confidence, strict=True)
    ]
