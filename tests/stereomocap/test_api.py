import re
import subprocess
import sys
from pathlib import Path
from threading import Event

import av
import numpy as np
import pytest

import stereomocap
from body.animation.angles import joint_angles
from body.skeleton import JOINTS
from capture.sources.demo.cameras import Demo
from tests.support.group import group_take
from tests.support.scenes import charged_mean_mm, errors_mm, make_scene, rig_error_deg


def test_importing_it_loads_nothing_heavy_and_every_name_is_documented():
    code = "import sys, stereomocap; assert not {'numpy', 'cv2', 'PySide6'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
    assert all(getattr(stereomocap, name) and re.search(rf"`{name}\b", manual) for name in stereomocap.__all__)


def test_track_refine_read_and_export(tmp_path):
    scene = make_scene(1, seconds=5)
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    header = ",".join(["time", *(f"{joint}_{part}" for joint in JOINTS for part in ("x", "y", "confidence"))])
    for file, track in zip(files, scene.tracks, strict=True):
        cells = np.dstack([track.points, track.confidence]).reshape(len(track.time_s), -1)
        np.savetxt(file, np.column_stack([track.time_s, cells]), "%.4f", ",", header=header, comments="")

    take = stereomocap.track(*files, out=tmp_path / "take", size=(1280, 720), height_m=scene.height_m).refine()
    assert take.stages == stereomocap.Take(str(take.folder)).stages == ("live", "refined")
    assert charged_mean_mm(errors_mm(take.motion().points, scene.truth), scene.is_seen) < 60
    assert rig_error_deg(take.rig(), scene.rig) < 10
    assert take.angles()["knee_flexion_l"].shape == take.motion().time_s.shape == take.keypoints()[0].time_s.shape
    assert take.export(tmp_path / "x.bvh").read_text().startswith("HIERARCHY")
    with pytest.raises(stereomocap.UserError, match="already holds a take"):
        stereomocap.track(*files, out=take.folder, size=(1280, 720))


def test_each_person_of_a_take_is_read_and_exported(tmp_path, capsys):
    group = group_take(tmp_path / "take", 20)
    take = stereomocap.Take(group.take.folder)
    assert (take.people("live"), take.people()) == (2, 3)
    for person, truth in enumerate(group.truth):
        np.testing.assert_allclose(take.motion(person=person).points, truth, atol=1e-4)
        np.testing.assert_allclose(take.keypoints(person=person)[0].points, group.rig[0].project(truth), atol=0.01)
        knee_deg = joint_angles(truth, take.motion().time_s)["knee_flexion_l"]
        np.testing.assert_allclose(take.angles(person=person)["knee_flexion_l"], knee_deg, atol=0.1)
    with np.load(take.export(tmp_path / "x.npz", person=2)) as arrays:
        np.testing.assert_allclose(arrays["points"], group.truth[2], atol=1e-4)
    assert capsys.readouterr().err == ""
    take.export(tmp_path / "x.npz")
    assert "holds 3 people" in capsys.readouterr().err
    for wrong in (2, -1, "all", 1.0, None):
        with pytest.raises(stereomocap.UserError, match="from 0"):
            take.motion("live", person=wrong)
    with pytest.raises(stereomocap.UserError, match="from 0 to 2"):
        take.report(tmp_path / "x.html", person=3)
    with pytest.raises(stereomocap.UserError, match="1 to 4"):
        stereomocap.track("a.mp4", "b.mp4", people=5)
    with pytest.raises(stereomocap.UserError, match="1 to 4"):
        next(stereomocap.live("a.mp4", "b.mp4", people=5))


def test_leaving_the_loop_of_live_poses_finishes_the_take(tmp_path):
    picture = next(Demo(size=(320, 180)).sources()[0].frames(Event())).picture.rgb()
    with av.open(tmp_path / "a.mp4", "w") as film:
        stream = film.add_stream("mpeg4", 10, width=320, height=180)
        for frame in [*(av.VideoFrame.from_ndarray(picture, "rgb24") for _ in range(600)), None]:
            film.mux(stream.encode(frame))
    times_s = []
    for pose in stereomocap.live(tmp_path / "a.mp4", tmp_path / "a.mp4", record=tmp_path / "take"):
        times_s.append(pose.time_s)
        if len(times_s) == 3:
            break
    assert stereomocap.Take(tmp_path / "take").motion().time_s[:3] == pytest.approx(times_s)
    assert "details" in (tmp_path / "take" / "live.jsonl").read_text().splitlines()[-1]
