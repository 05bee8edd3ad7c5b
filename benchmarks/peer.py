"""What people run today: MediaPipe's pose pipeline on each video in one loop, then OpenCV's triangulation.

    python peer.py VIDEO...

Runs in an environment of its own (see peer_environment.py), and prints its time and its landmarks as JSON.
"""

import json
import sys
import time

import cv2
import mediapipe as mp
import numpy as np

# Any two cameras will do: the cost of triangulating does not depend on them.
PROJECTIONS = (np.eye(3, 4), np.column_stack([np.eye(3), [-1.0, 0, 0]]))


def landmarks(pose: mp.solutions.pose.Pose, bgr: np.ndarray) -> np.ndarray:
    found = pose.process(cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB)).pose_landmarks
    if not found:
        return np.full((33, 2), np.nan)
    return np.array([(each.x, each.y) for each in found.landmark]) * bgr.shape[1::-1] - 0.5


def main(paths: list[str]) -> None:
    videos = [cv2.VideoCapture(path) for path in paths]
    poses = [mp.solutions.pose.Pose(model_complexity=1) for _ in paths]
    frames = []
    began_s = None
    while True:
        pictures = [video.read()[1] for video in videos]
        if any(bgr is None for bgr in pictures):
            break
        frames.append([landmarks(pose, bgr) for pose, bgr in zip(poses, pictures, strict=True)])
        if len(paths) == 2:
            cv2.triangulatePoints(*PROJECTIONS, *(np.nan_to_num(view).T for view in frames[-1]))
        began_s = began_s or time.perf_counter()  # the first frame holds the start-up
    rate = (len(frames) - 1) / (time.perf_counter() - began_s)
    print(json.dumps({"rate": rate, "landmarks": np.array(frames).tolist()}))


if __name__ == "__main__":
    main(sys.argv[1:])
