"""Two photos: single frames of real footage with no lens given, beside the plain eight-point method.

    python -m benchmarks.two_photos [EVERY_NTH_FRAME]

Figures are medians over frames. `within` is how often the stated uncertainty holds the rotation's error.
"""

import itertools
import sys

import numpy as np

from benchmarks.truth import SHARED, STUDIO, STUDIO_TRUTH, aligned_error, read_truth
from calib.geometry.camera import Camera, Intrinsics
from calib.geometry.triangulate import nonlinear
from calib.geometry.two_view import eight_point
from calib.io.files import read_rig
from calib.setup import Setup
from capture.detect.detector import load_model
from capture.detect.models.weights import ModelChoice
from capture.sources.video_file import VideoFile
from offline.stills.fit import from_one, from_two
from offline.stills.photos import look
from stereomocap_base.arrays import is_known
from tests.support.scenes import rig_error_deg

DESK = SHARED / "data/desk/gestures"
PAIRS = {
    "studio 3, 4": (STUDIO / "calibration.toml", STUDIO / "one_person/cam03.mp4", STUDIO / "one_person/cam04.mp4"),
    "studio 1, 4": (STUDIO / "calibration.toml", STUDIO / "one_person/cam01.mp4", STUDIO / "one_person/cam04.mp4"),
    "desk 2, 3": (DESK / "camera_array.toml", DESK / "cam_2.mp4", DESK / "cam_3.mp4"),
}


def plain(people, lenses):
    pixels = np.array([person.points for person in people])
    both = is_known(pixels).all(0)
    rays = [lens.normalise(seen[both]) for lens, seen in zip(lenses, pixels, strict=True)]
    rig = (Camera(lenses[0]), Camera(lenses[1], *eight_point(*rays)))
    return nonlinear(rig, pixels), rig


def measure(calibration, videos, every, model):
    truth = read_truth(STUDIO_TRUTH)[1]
    truth = truth if calibration.parent == STUDIO else itertools.repeat(np.full_like(truth[0], np.nan))
    frames = zip(truth, *(VideoFile(video).frames() for video in videos), strict=False)
    for joints, *pair in itertools.islice(frames, 0, None, every):
        setup = Setup(tuple(Intrinsics.guess(frame.picture.size) for frame in pair))
        reference = read_rig(calibration, [lens.size for lens in setup.lenses], [video.name for video in videos])
        people, room = look([frame.picture.rgb() for frame in pair], setup, model)
        if still := from_two(people, setup, room):
            points, rig = plain(still.chosen, setup.lenses)
            error_deg = rig_error_deg(still.rig, reference)
            errors_m = [
                aligned_error(each, joints) for each in (still.points, points, from_one(people[0], setup).points)
            ]
            rotations = [error_deg, rig_error_deg(rig, reference), still.uncertainty_deg]
            yield [
                *(1e3 * np.array(errors_m)),
                *rotations,
                still.matches,
                still.used_edges,
                error_deg < still.uncertainty_deg,
            ]


def main(every):
    model = load_model(ModelChoice())
    print("              aligned error, mm          rotation, degrees")
    print("                ours 8-point 1 photo    ours 8-point  stated matches   edges  within  frames")
    for name, (calibration, *videos) in PAIRS.items():
        rows = np.array(list(measure(calibration, videos, every, model)))
        medians = "".join(f"{value:8.1f}".replace("inf", "  -") for value in np.median(rows[:, :-2], 0))
        print(f"{name:12}{medians}{rows[:, -2].mean():8.0%}{rows[:, -1].mean():8.0%}{len(rows):8}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
