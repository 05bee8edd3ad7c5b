import tomllib
from dataclasses import replace

import numpy as np

from calib.geometry.camera import Camera
from calib.io.files import write_rig
from capture.serialisation import of_lens
from capture.take.reader import StoredTake
from stereomocap.cli import run
from stereomocap_base.rotations import rotation_matrices
from stereomocap_base.vectors import homogeneous
from tests.support import filmed
from tests.support.lenses import LENSES
from tests.support.scenes import errors_mm, make_scene


def test_a_person_at_the_side_of_a_fisheye_and_a_rational_lens_is_tracked_refined_and_exported(tmp_path):
    scene = make_scene(1, seconds=4, rates=(15, 15))
    turns = [rotation_matrices(np.radians([0, degrees, 0])) for degrees in (50, -35)]
    lenses = LENSES["fisheye"], LENSES["rational"]
    rig = tuple(replace(c.rotated(turn), lens=lens) for c, turn, lens in zip(scene.rig, turns, lenses, strict=True))
    write_rig(tmp_path / "rig.toml", rig, "ab")
    files = []
    for name, track, old, new, turn in zip("ab", scene.tracks, scene.rig, rig, turns, strict=True):
        pixels = Camera(new.lens, turn).project(homogeneous(old.lens.normalise(track.points)))
        files.append(str(filmed.write_keypoints(tmp_path / f"{name}.csv", replace(track, points=pixels))))
    folder = str(tmp_path / "take")

    assert run(["track", *files, "--calibration", str(tmp_path / "rig.toml"), "--out", folder]) == 0
    assert np.nanmean(errors_mm(StoredTake.open(folder).motion().points[15:], scene.truth[15:])) < 40
    assert run(["refine", folder]) == 0
    assert np.nanmean(errors_mm(StoredTake.open(folder).motion().points, scene.truth)) < 30
    for suffix in ("toml", "npz"):
        assert run(["export", folder, str(tmp_path / f"out.{suffix}")]) == 0
    tables = tomllib.loads((tmp_path / "out.toml").read_text())
    assert [tables[f"cam_{index}"].get("fisheye") for index in (0, 1)] == [True, None]
    with np.load(tmp_path / "out.npz") as arrays:
        assert arrays["camera_fisheye"].tolist() == [True, False]
        assert arrays["camera_distortions"].tolist() == [[*lenses[0].distortions, 0, 0, 0, 0], [*lenses[1].distortions]]
    assert list(of_lens(LENSES["barrel"])) == ["size", "matrix", "distortions", "focal_sd"]
