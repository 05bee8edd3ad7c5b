"""One video of the studio take through `track`, beside BlazePose's own 3D output for the same detections.

    python -m benchmarks.one_video

Errors are mean joint distances after aligning each frame, in millimetres.
"""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.truth import STUDIO, STUDIO_TRUTH, aligned_error, read_truth
from capture.take.reader import Take
from realtime.files.track import track_files


def main():
    truth = read_truth(STUDIO_TRUTH)[1]
    print("view     ours  BlazePose  lower by  frames")
    for video in sorted((STUDIO / "one_person").glob("*.mp4")):
        with tempfile.TemporaryDirectory() as folder:
            take = Take.open(track_files([video], Path(folder))["take"])
            frames = zip(take.motion().points, take.followed(0)[1], truth, strict=True)
        errors = np.array(
            [[aligned_error(a, known) for a in (pose, seen.pose_3d)] for pose, seen, known in frames if seen]
        )
        posed = errors[np.isfinite(errors[:, 0])]
        ours, theirs = 1e3 * posed.mean(0)
        print(f"{video.stem}{ours:8.1f}{theirs:11.1f}{1 - ours / theirs:10.0%}{len(posed):8}")


if __name__ == "__main__":
    main()
