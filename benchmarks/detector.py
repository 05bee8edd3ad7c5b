"""Our detector and MediaPipe's own pipeline, against the studio's four-view reference projected into each view.

python -m benchmarks.detector
"""

import csv

import numpy as np

from benchmarks.footage import SHARED, STUDIO
from benchmarks.peer_environment import run_peer
from body.layouts import to_joints
from body.skeleton import BODY, JOINTS
from calib.io.files import read_rig
from capture.detect.detector import Detector, load_model
from capture.detect.models.weights import ModelChoice
from capture.detection import Hint
from capture.sources.video_file import VideoFile

FAR_PX = 100


def reference():
    """Times, and joints (frame, joint, xyz)."""
    with (SHARED / "bench/footage/studio_3_4/truth.csv").open() as file:
        rows = list(csv.DictReader(file))
    points = [[[float(row.get(f"{joint}_{axis}") or "nan") for axis in "xyz"] for joint in JOINTS] for row in rows]
    return np.array([float(row["time"]) for row in rows]), np.array(points)


def ours(video, model):
    """One view alone: the most prominent person is followed, with no help from another camera."""
    detector, hint, points = Detector(model), Hint(), []
    for frame in video.frames():
        people = detector.detect(frame.picture.rgb(), frame.time_s, hint).people
        hint = Hint(people[0].identity) if people else Hint()
        points.append(people[0].points if people else np.full((len(BODY), 2), np.nan))
    return np.array(points)


def figures(points, truth):
    known = np.isfinite(truth).all(-1)
    errors_px = np.nan_to_num(np.linalg.norm(points - truth, axis=-1), nan=np.inf)[known]
    return f"{np.median(errors_px):7.1f} {errors_px.clip(max=500).mean():7.1f} {100 * (errors_px > FAR_PX).mean():7.1f}"


def main():
    time_s, truth = reference()
    model = load_model(ModelChoice())
    print(f"Pixels: median, mean, and % over {FAR_PX}. A missing joint counts as 500 in the mean.")
    print(f"{'':6}{'ours':>24}{'MediaPipe':>24}")
    for path in sorted(STUDIO.glob("one_person/*.mp4")):
        video = VideoFile(path)
        size = next(video.frames()).picture.size
        (camera,) = read_rig(STUDIO / "calibration.toml", [size], [path.name])
        rows, projected = np.rint(time_s * video.rate).astype(int), camera.project(truth)
        peer = np.array([to_joints(np.array(views[0]), "blazepose") for views in run_peer(path)["landmarks"]])
        print(path.stem, "", figures(ours(video, model)[rows], projected), figures(peer[rows], projected))


if __name__ == "__main__":
    main()
