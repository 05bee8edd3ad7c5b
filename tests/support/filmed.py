"""The built-in performer as files and streams, with the truth that they were made from."""

import csv
import functools
import itertools
import threading

import cv2
import numpy as np

from body.skeleton import JOINTS
from capture.sources.demo.cameras import Demo
from tests.support.videos import write_video

DEMO = Demo(size=(640, 360))
SECONDS = 5
RATE = 15


@functools.cache
def frames(camera):
    return list(itertools.islice(DEMO.sources(SECONDS)[camera].frames(threading.Event()), 0, None, 30 // RATE))


def jpegs(camera, long_side=None):
    pictures = (cv2.cvtColor(frame.picture.rgb(long_side), cv2.COLOR_RGB2BGR) for frame in frames(camera))
    return [cv2.imencode(".jpg", picture)[1].tobytes() for picture in pictures]


def videos(folder, seconds=SECONDS):
    count = round(seconds * RATE)
    return [
        write_video(
            folder / f"caméra {camera}.mp4",
            [frame.picture.rgb() for frame in frames(camera)[:count]],
            np.arange(count) / RATE,
            options={"preset": "veryfast", "crf": "18"},
        )
        for camera in range(2)
    ]


def write_keypoints(path, track, from_s=0.0):
    """A keypoint CSV of what comes after `from_s`, with its times counted from there."""
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["time", *(f"{joint}_{part}" for joint in JOINTS for part in ("x", "y", "confidence"))])
        for time_s, points, confidence in zip(track.time_s, track.points, track.confidence, strict=True):
            if time_s >= from_s:
                cells = np.column_stack([points, confidence]).ravel().round(3)
                table.writerow([time_s - from_s, *("" if np.isnan(cell) else cell for cell in cells)])
    return path
