"""What people run today for fingers: MediaPipe Hands on each video by itself, with its default settings.

    python peer_hands.py VIDEO...

Runs in an environment of its own (see peer_environment.py), and prints what it finds as JSON.
"""

import json
import sys
from collections.abc import Iterator

import cv2
import mediapipe as mp
import numpy as np

# MediaPipe names a hand as it would be in a mirrored picture.
SIDES = {"Right": "left", "Left": "right"}


def frames(path: str) -> Iterator[list[dict]]:
    """Each frame's hands: their `side`, the `score` of that, and their `points` (landmark, xy) in pixels."""
    video = cv2.VideoCapture(path)
    with mp.solutions.hands.Hands(model_complexity=1) as pipeline:
        while (bgr := video.read()[1]) is not None:
            found = pipeline.process(cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB))
            hands = []
            for marks, named in zip(found.multi_hand_landmarks or (), found.multi_handedness or (), strict=True):
                points = np.array([(each.x, each.y) for each in marks.landmark]) * bgr.shape[1::-1] - 0.5
                label = named.classification[0]
                hands.append({"side": SIDES[label.label], "score": label.score, "points": points.tolist()})
            yield hands


if __name__ == "__main__":
    print(json.dumps({"videos": [list(frames(path)) for path in sys.argv[1:]]}))
