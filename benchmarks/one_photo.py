"""One photo: the benchmark scenes' motion from uniformly random directions, with Akhter and Black's ablation and noise.

    python -m benchmarks.one_photo [POSES]

Errors are mean joint distances after alignment, as a percentage of the backbone's length.
"""

import sys

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.truth import SCENES, aligned_error, read_truth
from body.keypoints import Person
from body.priors.limits import is_valid
from body.torso import torso_frame
from calib.geometry.camera import Camera, Intrinsics
from calib.setup import Setup
from offline.stills.fit import from_one
from offline.stills.pursuit import PursuitOptions, lift_still
from stereomocap_base.arrays import is_known

STAGES = {
    "matching pursuit alone": PursuitOptions(False, False, False),
    "+ extended torso": PursuitOptions(True, False, False),
    "+ bone lengths": PursuitOptions(True, True, False),
    "+ joint limits": PursuitOptions(),
}
LENS, DISTANCE_M = Intrinsics.guess((3000, 3000), 2400), 4.0


def whole_command(pose):
    """What `stereomocap pose` does with the keypoints of a perspective photo, without the detector's own 3D guess."""
    pixels = Camera(LENS).project(pose + np.array([0, 0, DISTANCE_M]))
    return from_one([Person(pixels, is_known(pixels) * 0.9)], Setup((LENS,))).points


def report(name, lifted, truth):
    shares = np.array([aligned_error(a, b) for a, b in zip(lifted, truth, strict=True)]) / torso_frame(truth)[2]
    valid = is_valid(np.array(lifted)).mean()
    print(f"{name:34} {100 * shares.mean():6.1f} {100 * np.median(shares):7.1f} {100 * valid:6.1f}", flush=True)


def main(count):
    rng = np.random.default_rng(0)
    poses = np.concatenate([read_truth(path)[1] for path in sorted(SCENES.glob("*/truth.csv"))])
    poses = rng.choice(poses[is_known(poses).sum(1) >= 21], count, replace=False)
    poses = (poses - torso_frame(poses)[0][:, None]) @ Rotation.random(count, rng).as_matrix().mT
    print(f"{count} poses{'':25}   mean  median  valid")
    for name, options in STAGES.items():
        report(name, [lift_still(pose[:, :2], options) for pose in poses], poses)
    report("`pose`, in perspective", list(map(whole_command, poses)), poses)
    for percent in (5, 10, 15, 20):
        noisy = poses + rng.normal(size=poses.shape) * torso_frame(poses)[2][:, None, None] * percent / 100
        report(f"all stages, noise {percent}%", [lift_still(pose[:, :2]) for pose in noisy], poses)
        report(f"`pose`, noise {percent}%", list(map(whole_command, noisy)), poses)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
